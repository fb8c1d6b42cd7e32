"""The figures, by subject. gkms_jax/plot.py makes them public."""
