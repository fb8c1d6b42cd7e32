"""Mediation effects when both paths are linear predictors, and their normal-theory variance.

With exposure x (k columns), p mediators M and background v (intercept and confounders),

    M = α x + (terms in v) + error,        link(E y) = γ x + β M + (terms in v).

The effects are the natural ones of Pearl (2001), for several mediators as in VanderWeele and
Vansteelandt (2014). Every subject keeps their own errors under both exposures, so the mediators
keep their joint dependence. A contrast's effects are laid out as α (p), β (p), each mediator's
indirect effect (p), then the direct, indirect and total effects. Use float64.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from gkms_jax.kernels.models.families import LIKELIHOODS
from gkms_jax.kernels.models.regression import Fit, Response, Swept, gram, moments, regress, sweep

# Their effects are differences in the mean, which vary by subject. Others are on the link scale.
ON_MEAN_SCALE = ("binomial", "poisson")


class Sample(NamedTuple):
    """Standardised variables. Contrast i moves exposure i from `reference` by `steps[i]`."""

    background: Float[Array, "1+c n"]  # the intercept first
    exposure: Float[Array, "k n"]
    mediators: Float[Array, "p n"]
    response: Response
    reference: Float[Array, " k"]
    steps: Float[Array, " k"]

    @property
    def exposure_rows(self) -> slice:
        """Where the exposure lies in the design."""
        return slice(len(self.background), len(self.background) + len(self.exposure))

    @property
    def mediator_rows(self) -> slice:
        return slice(self.exposure_rows.stop, self.exposure_rows.stop + len(self.mediators))

    def design(self) -> Float[Array, "d n"]:
        return jnp.concatenate([self.background, self.exposure, self.mediators])


class PathA(NamedTuple):
    alpha: Float[Array, "k p"]
    swept: Swept  # the design's Gram matrix, swept on background and exposure
    identified: Bool[Array, " k"]  # whether the rows determine this contrast and every β


def fit_path_a(sample: Sample, weights: Float[Array, " n"]) -> PathA:
    products = gram(sample.design(), weights)
    swept = sweep(products, sample.exposure_rows.stop)
    whole = sweep(products, len(products))
    # A coefficient is lost if its column is dependent, or helps to explain one that is.
    entangled = ((jnp.abs(whole.regression()) > 1e-6) & ~whole.pivots[None, :]).any(axis=1)
    known = whole.pivots & ~entangled
    return PathA(
        swept.regression()[sample.exposure_rows, sample.mediator_rows],
        swept,
        known[sample.exposure_rows] & known[sample.mediator_rows].all(),
    )


def linear_effects(
    sample: Sample, weights: Float[Array, " n"], *, family: str
) -> Float[Array, "k 3*p+3"]:
    """Effects on weighted rows; NaN for a contrast that these rows do not determine."""
    path_a = fit_path_a(sample, weights)
    path_b = regress(family, sample.design(), sample.response, weights)
    effects = _averaged(_by_subject(family, sample, path_a.alpha, path_b.coefficients), weights)
    return jnp.where(path_a.identified[:, None], effects, jnp.nan)


@partial(jax.jit, static_argnames="family")
def normal_theory(
    sample: Sample, *, family: str
) -> tuple[Float[Array, "k 3*p+3"], Float[Array, "k 3*p+3"], Bool[Array, ""]]:
    """Effects, their standard errors, and whether γ and β have finite estimates.

    The errors are by the delta method (Sobel 1982). Variances are maximum likelihood (divisor n)
    and the mediators' errors may covary freely, as in a saturated structural equation model.
    """
    weights = jnp.ones_like(sample.response.values)
    n = len(weights)
    exposure = sample.exposure_rows
    mediators = sample.mediator_rows
    path_a = fit_path_a(sample, weights)
    path_b = regress(family, sample.design(), sample.response, weights)
    across_exposure = path_a.swept.inverse()[exposure, exposure]
    across_mediators = path_a.swept.matrix[mediators, mediators] / n
    covariance = path_b.covariance * _dispersion(family, sample, path_b)

    def averaged(alpha: Array, coefficients: Array) -> Array:
        return _averaged(_by_subject(family, sample, alpha, coefficients), weights)

    effects, pull_back = jax.vjp(averaged, path_a.alpha, path_b.coefficients)

    def variance(position: Array) -> Array:
        chosen = jax.nn.one_hot(position, effects.size, dtype=effects.dtype)
        by_alpha, by_path_b = pull_back(chosen.reshape(effects.shape))
        from_path_a = jnp.vdot(across_exposure @ by_alpha, by_alpha @ across_mediators)
        return from_path_a + by_path_b @ covariance @ by_path_b

    from_paths = lax.map(variance, jnp.arange(effects.size)).reshape(effects.shape)
    from_subjects = _by_subject(family, sample, path_a.alpha, path_b.coefficients).var(axis=-1) / n
    return effects, jnp.sqrt(from_paths + from_subjects), path_b.finite[exposure.start :].all()


def _by_subject(family: str, sample: Sample, alpha: Array, coefficients: Array) -> Array:
    """Effects (k, 3p + 3, n), or (k, 3p + 3, 1) where they are the same for every subject."""
    gamma = coefficients[sample.exposure_rows]
    beta = coefficients[sample.mediator_rows]
    shifts = (alpha * sample.steps[:, None])[..., None]
    each = shifts * beta[None, :, None]
    direct = (gamma * sample.steps)[:, None, None]
    indirect = each.sum(axis=1, keepdims=True)
    if family in ON_MEAN_SCALE:
        mean = LIKELIHOODS[family].mean
        to_reference = (gamma + alpha @ beta) @ (sample.reference[:, None] - sample.exposure)
        base = (coefficients @ sample.design() + to_reference)[None, None, :]
        each = mean(base + each) - mean(base)
        indirect = mean(base + direct + indirect) - mean(base + direct)
        direct = mean(base + direct) - mean(base)
    paths = jnp.broadcast_arrays(shifts, beta[None, :, None], each)
    return jnp.concatenate([*paths, direct, indirect, direct + indirect], axis=1)


def _averaged(by_subject: Array, weights: Array) -> Array:
    if by_subject.shape[-1] == 1:
        return by_subject[..., 0]
    return by_subject @ weights / weights.sum()


def _dispersion(family: str, sample: Sample, fit: Fit) -> Array | float:
    if family in ("binomial", "cox"):
        return 1.0
    y = sample.response.values
    predictor = fit.coefficients @ sample.design()
    mean, variance = moments(family, sample.response, jnp.ones_like(y), predictor)
    pearson = ((y - mean) ** 2 / variance).mean()
    if family == "gaussian":
        return pearson
    return jnp.maximum(pearson, 1)  # real counts are overdispersed
