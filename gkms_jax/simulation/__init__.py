"""The paper's simulated settings, and Monte Carlo sweeps over them."""
