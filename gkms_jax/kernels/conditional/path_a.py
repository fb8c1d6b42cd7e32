"""Path a: a score test of each mediator's mean against the exposure, given the confounders."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from gkms_jax.kernels.clusters import Clusters, independent_sums, kept_share, unit_count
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
    skewed mediator meets a rare exposure, so the pooled variance is a floor, and they are
    corrected for skewness.
    """
    root_weights, confounders, exposure = weighted_bases(data, spline)
    n = real_count(data.real.n, len(root_weights))
    units = unit_count(data.clusters, data.real.n, len(root_weights))
    kept = kept_share(confounders, data.clusters, data.real.n)
    exposure_skewness = _skewness(exposure, data.real.n)

    def pooled_variance(own: PerSubject) -> Float[Array, " k"]:
        """Of each score, if all subjects have one spread: between clusters, and within them."""
        if data.clusters is None:
            return jnp.sum(exposure**2, axis=1) * (own @ own) / n + 1e-10
        x_between, x_within = _squares(exposure, data.clusters)
        between, within = _squares(own, data.clusters)
        return x_between * between / units + x_within * within / jnp.maximum(n - units, 1) + 1e-10

    def statistic(mediator: PerSubject) -> Scalar:
        own = unit_scale(residual(mediator * root_weights, confounders))
        scores = exposure * own
        pooled = jnp.sum(scores.sum(axis=1) ** 2 / pooled_variance(own))
        robust = _robust(independent_sums(scores, data.clusters))
        skewness = exposure_skewness * _skewness(own, data.real.n) / jnp.sqrt(units)
        z = jnp.sign(scores.sum(axis=1)) * jnp.sqrt(robust)
        return kept * jnp.minimum(pooled, robust * _for_skewness(z, skewness))

    statistics = jax.lax.map(statistic, data.mediators, batch_size=CHUNK)
    return tails.chi_square(statistics, len(exposure))


def _squares(rows: Float[Array, "*k n"], clusters: Clusters) -> tuple[Array, Array]:
    """The sums of squares between the clusters and within them."""
    between = jnp.sum(clusters.sums(rows) ** 2 / jnp.maximum(clusters.sizes, 1), axis=-1)
    return between, jnp.maximum(jnp.sum(rows**2, axis=-1) - between, 0)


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
