"""Subjects who differ in overall spread, as with scan quality or library size.

Their mediators are a Gaussian times a scale of their own. Knockoffs with one scale for everyone
would not share it, and the size of any null mediator would then stand in for the true ones'.

Such a mixture has heavy tails, which normal scores squeeze away: the widest subjects are then no
longer scaled Gaussians. So the scores z are first stretched to sinh(cz) / c. If the log of the
scale has a small standard deviation τ, c = √3 τ gives them the mixture's kurtosis.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import polygamma

from gkms_jax.kernels.knockoffs.latent import Latent, split
from gkms_jax.kernels.linear import standardised
from gkms_jax.kernels.shapes import PerSubject, Rows

MOST = 128  # mediators measured: enough for a subject's scale to within about 6%
FEWEST = 5
PASSES = 4
MOST_STRETCH = 1.0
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
    measured = np.linspace(0, p - 1, count).round().astype(int)
    equal = jnp.ones_like(latent.rows[0])
    first = _log_spread(latent.rows[measured], equal)
    unchanged = latent._replace(spread=equal, stretch=jnp.zeros((), equal.dtype))
    return jax.lax.cond(first.any(), lambda: _divided(latent, measured, first), lambda: unchanged)


def _divided(latent: Latent, measured: np.ndarray, log_spread: PerSubject) -> Latent:
    scores = latent.coefficients @ latent.basis + latent.scale * latent.rows

    def stretched(scores: Rows, log_spread: PerSubject) -> Latent:
        stretch = jnp.clip(3**0.5 * log_spread.std(), 1e-3, MOST_STRETCH)
        parts = split(jnp.sinh(stretch * scores) / stretch, latent.basis, weights=latent.weights)
        return parts._replace(stretch=stretch)

    # The first estimate is too even: the scores were squeezed, and the widest subjects dominated
    # the covariance. As in Tyler's (1987) estimator, each pass corrects both by the one before.
    def refine(_: Array, log_spread: PerSubject) -> PerSubject:
        return _log_spread(stretched(scores[measured], log_spread).rows, jnp.exp(log_spread))

    log_spread = jax.lax.fori_loop(0, PASSES, refine, log_spread)
    whole = stretched(scores, log_spread)
    spread = jnp.exp(log_spread)
    spread *= jnp.sqrt(jnp.mean((whole.rows / spread) ** 2))
    return whole._replace(rows=whole.rows / spread, ordered=latent.ordered, spread=spread)


def _log_spread(rows: Rows, so_far: PerSubject) -> PerSubject:
    """Centred, and all 0 if the subjects differ no more than Gaussian ones."""
    count, n = rows.shape
    scaled = rows / so_far
    root = jnp.linalg.cholesky(scaled @ scaled.T / n + 1e-3 * jnp.eye(count, dtype=rows.dtype))
    whitened = jax.scipy.linalg.solve_triangular(root, rows, lower=True)
    log_square = jnp.log(jnp.mean(whitened**2, axis=0) + 1e-6)

    by_chance = float(polygamma(1, count / 2))  # the variance of a log χ²
    variance = log_square.var()
    differ = variance > by_chance * (1 + EVIDENCE * (3 / n) ** 0.5)
    reliability = 1 - by_chance / variance
    return jnp.where(differ, reliability * jnp.sqrt(variance) * standardised(log_square) / 2, 0)
