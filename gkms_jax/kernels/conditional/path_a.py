"""Path a: a score test of each mediator's mean against the exposure, given the confounders."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from gkms_jax.kernels.clusters import independent_sums, kept_share, unit_count
from gkms_jax.kernels.conditional import tails
from gkms_jax.kernels.data import Data
from gkms_jax.kernels.linear import orthonormalised, residual, unit_scale
from gkms_jax.kernels.padding import Count, mean, real_count
from gkms_jax.kernels.path_a import weighted_bases
from gkms_jax.kernels.program import program
from gkms_jax.kernels.shapes import PerMediator, PerSubject, Scalar

CHUNK = 1024  # mediators at a time


@program("spline")
def log_p_values(data: Data, spline: bool) -> PerMediator:
    """The generalised covariance test (Shah and Peters 2020), with a cautious variance.

    The scores' own squares allow for unequal spread and for clusters. They are too small when a
    skewed mediator meets a rare exposure, so the variance under independence is a floor, and so is
    a correction for the scores' skewness.
    """
    root_weights, confounders, exposure = weighted_bases(data, spline)
    n = real_count(data.real.n, len(root_weights))
    units = unit_count(data.clusters, data.real.n, len(root_weights))
    kept = kept_share(confounders, data.clusters, data.real.n)
    exposure_skewness = _skewness(exposure, data.real.n)

    def statistic(mediator: PerSubject) -> Scalar:
        own = unit_scale(residual(mediator * root_weights, confounders))
        scores = exposure * own
        if_independent = n * jnp.sum(scores.mean(axis=1) ** 2)
        robust = _robust(independent_sums(scores, data.clusters))
        skewness = exposure_skewness * _skewness(own, data.real.n) / jnp.sqrt(units)
        z = jnp.sign(scores.sum(axis=1)) * jnp.sqrt(robust)
        return kept * jnp.minimum(if_independent, robust * _for_skewness(z, skewness))

    statistics = jax.lax.map(statistic, data.mediators, batch_size=CHUNK)
    return tails.chi_square(statistics, len(exposure))


def _robust(scores: Float[Array, "k units"]) -> Scalar:
    """uᵀ(Σ u uᵀ)⁻¹u for the total u: the squared length of a row of ones, fitted on the scores."""
    return jnp.sum(orthonormalised(scores).sum(axis=1) ** 2) / scores.shape[1]


def _skewness(rows: Float[Array, "*k n"], n: Count) -> Float[Array, " *k"]:
    return mean(unit_scale(rows, n) ** 3, n)[..., 0]


def _for_skewness(z: Float[Array, " k"], skewness: Float[Array, " k"]) -> Scalar:
    """What Hall's (1992) transformation multiplies a χ² by, where that makes it smaller.

    A small group that lacks a skewed mediator's long tail has both a shifted mean and a small
    variance. Its own scores cannot show that, so their skewness is taken from all subjects.
    """
    # The correction is for the tail of a null score, and would only bend a far larger one.
    bend = jnp.clip(z, -5, 5) * skewness / 3
    return jnp.minimum(1 + bend + bend**2 / 3, 1).min() ** 2
