"""Subjects who differ in overall spread, as with scan quality or library size.

Their mediators are a Gaussian times a scale of their own. Knockoffs with one scale for everyone
would not share it, and the size of any null mediator would then stand in for the true ones'.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import polygamma

from gkms_jax.kernels.knockoffs.latent import Latent
from gkms_jax.kernels.linear import standardised

MOST = 128  # mediators measured: enough for a subject's scale to within about 6%
FEWEST = 5
SUBJECTS_A_MEDIATOR = 4  # with fewer, every subject is as far from the sample's centre
EVIDENCE = 4  # standard errors by which subjects must differ more than Gaussian ones


@jax.jit
def without_spread(latent: Latent) -> Latent:
    """Divide each subject by their Mahalanobis radius, shrunk by how little it tells.

    Nothing changes unless the radii vary beyond chance.
    """
    p, n = latent.rows.shape
    count = min(p, MOST, n // SUBJECTS_A_MEDIATOR)
    if count < FEWEST:
        return latent
    rows = latent.rows[np.linspace(0, p - 1, count).round().astype(int)]
    root = jnp.linalg.cholesky(rows @ rows.T / n + 1e-3 * jnp.eye(count, dtype=rows.dtype))
    whitened = jax.scipy.linalg.solve_triangular(root, rows, lower=True)
    log_square = jnp.log(jnp.mean(whitened**2, axis=0) + 1e-6)

    by_chance = float(polygamma(1, count / 2))  # the variance of a log χ²
    variance = log_square.var()
    differ = variance > by_chance * (1 + EVIDENCE * (3 / n) ** 0.5)
    reliability = 1 - by_chance / variance
    spread = jnp.exp(reliability * jnp.sqrt(variance) * standardised(log_square) / 2)
    spread = jnp.where(differ, spread / jnp.sqrt(jnp.mean(spread**2)), 1)
    return latent._replace(rows=latent.rows / spread, spread=spread)
