"""Subjects who differ in overall spread, as with scan quality or library size.

Their mediators are a Gaussian times a scale of their own. Knockoffs with one scale for everyone
would not share it, and the size of any null mediator would then stand in for the true ones'.

Such a mixture has heavy tails, which normal scores squeeze away: the widest subjects are then no
longer scaled Gaussians. So the scores z are first stretched to sinh(cz) / c. If the log of the
scale has a small standard deviation τ, c = √3 τ gives them the mixture's kurtosis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int
from scipy.special import polygamma

from gkms_jax.kernels.knockoffs.latent import Latent, split
from gkms_jax.kernels.padding import Count, cleared, mean, real_count
from gkms_jax.kernels.program import maybe, program
from gkms_jax.kernels.shapes import PerSubject, Rows

MOST = 128  # mediators measured: enough for a subject's scale to within about 6%
FEWEST = 5
PASSES = 4
MOST_STRETCH = 1.0
SUBJECTS_A_MEDIATOR = 4  # with fewer, every subject is as far from the sample's centre
EVIDENCE = 4  # standard errors by which subjects must differ more than Gaussian ones


class _Measured(NamedTuple):
    """The mediators that show the subjects' scales."""

    rows: Int[np.ndarray, " slots"]  # a spare slot points beyond the last row
    size: int
    by_chance: float  # the variance of a log χ²


def without_spread(latent: Latent) -> Latent:
    """Divide each subject by their Mahalanobis radius, shrunk by how little it tells.

    Nothing changes unless the radii vary beyond chance.
    """
    measured = _measured(latent)
    if measured.size < FEWEST:
        return latent
    first = _first_look(latent.rows, measured, latent.real.n)
    return _divided_if_any(latent, measured, first) if maybe(first) else latent


def _measured(latent: Latent) -> _Measured:
    size, length = latent.rows.shape
    p = int(real_count(latent.real.p, size))
    n = int(real_count(latent.real.n, length))
    count = min(p, MOST, n // SUBJECTS_A_MEDIATOR)
    rows = np.full(min(size, MOST, length // SUBJECTS_A_MEDIATOR), size, np.int32)
    rows[:count] = np.linspace(0, p - 1, count).round()
    return _Measured(rows, count, float(polygamma(1, count / 2)))


@program()
def _divided_if_any(latent: Latent, measured: _Measured, log_spread: PerSubject) -> Latent:
    equal = jnp.ones_like(log_spread)
    unchanged = latent._replace(spread=equal, stretch=jnp.zeros((), equal.dtype))
    return jax.lax.cond(
        log_spread.any(), lambda: _divided(latent, measured, log_spread), lambda: unchanged
    )


def _divided(latent: Latent, measured: _Measured, log_spread: PerSubject) -> Latent:
    p, n = latent.real
    scores = latent.coefficients @ latent.basis + latent.scale * latent.rows

    def stretched(scores: Rows, log_spread: PerSubject) -> Latent:
        stretch = jnp.clip(jnp.sqrt(3 * mean(log_spread**2, n)[0]), 1e-3, MOST_STRETCH)
        parts = split(jnp.sinh(stretch * scores) / stretch, latent.basis, weights=latent.weights)
        return parts._replace(stretch=stretch, real=latent.real)

    # The first estimate is too even: the scores were squeezed, and the widest subjects dominated
    # the covariance. As in Tyler's (1987) estimator, each pass corrects both by the one before.
    def refine(_: Array, log_spread: PerSubject) -> PerSubject:
        rows = stretched(_taken(scores, measured), log_spread).rows
        return _log_spread(rows, measured, jnp.exp(log_spread), n)

    log_spread = jax.lax.fori_loop(0, PASSES, refine, log_spread)
    whole = stretched(scores, log_spread)
    spread = jnp.exp(log_spread)
    spread *= jnp.sqrt(mean(jnp.mean((whole.rows / spread) ** 2, axis=1), p))
    return whole._replace(rows=whole.rows / spread, ordered=latent.ordered, spread=spread)


def _taken(rows: Rows, measured: _Measured) -> Rows:
    return rows.at[measured.rows].get(mode="fill", fill_value=0)


@program()
def _first_look(rows: Rows, measured: _Measured, n: Count) -> PerSubject:
    return _log_spread(_taken(rows, measured), measured, jnp.ones_like(rows[0]), n)


def _log_spread(rows: Rows, measured: _Measured, so_far: PerSubject, n: Count) -> PerSubject:
    """Centred, and all 0 if the subjects differ no more than Gaussian ones."""
    slots, length = rows.shape
    scaled = rows / so_far
    root = jnp.linalg.cholesky(scaled @ scaled.T / length + 1e-3 * jnp.eye(slots, dtype=rows.dtype))
    whitened = jax.scipy.linalg.solve_triangular(root, rows, lower=True)
    log_square = jnp.log(jnp.sum(whitened**2, axis=0) / measured.size + 1e-6)

    centred = cleared(log_square - mean(log_square, n), n)
    variance = mean(centred**2, n)
    differ = variance > measured.by_chance * (1 + EVIDENCE * (3 / real_count(n, length)) ** 0.5)
    reliability = 1 - measured.by_chance / variance
    return jnp.where(differ, reliability * centred / 2, 0)
