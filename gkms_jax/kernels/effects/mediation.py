"""Mediation effects when both paths are linear predictors, and their normal-theory variance.

With exposure x (k columns), p mediators M and background v (intercept and confounders),

    M = α x + (terms in v) + error,        link(E y) = γ x + β M + (terms in v).

Every subject keeps their own errors under both exposures, so the mediators keep their joint dependence.
A contrast's effects are laid out as α (p), β (p), each mediator's indirect effect (p), then the direct,
indirect and total effects. Use float64.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gkms_jax.kernels.models.regression import Fit, Response, Swept, gram, moments, regress, sweep


class Sample(NamedTuple):
    """Standardised variables. Contrast i moves the exposure from `reference` by `steps[i]` in column i."""

    background: Array  # (1 + c, n), the intercept first
    exposure: Array  # (k, n)
    mediators: Array  # (p, n)
    response: Response
    reference: Array  # (k,)
    steps: Array  # (k,)

    @property
    def exposure_rows(self) -> slice:
        """Where the exposure lies in the design."""
        return slice(len(self.background), len(self.background) + len(self.exposure))

    @property
    def mediator_rows(self) -> slice:
        return slice(self.exposure_rows.stop, self.exposure_rows.stop + len(self.mediators))

    def design(self) -> Array:
        return jnp.concatenate([self.background, self.exposure, self.mediators])


class PathA(NamedTuple):
    alpha: Array  # (k, p)
    swept: Swept  # the design's Gram matrix, swept on background and exposure
    identified: Array  # (k,): whether the rows determine this contrast and every β


def fit_path_a(sample: Sample, weights: Array) -> PathA:
    products = gram(sample.design(), weights)
    swept, whole = sweep(products, sample.exposure_rows.stop), sweep(products, len(products))
    # A coefficient is lost if its column is dependent, or helps to explain one that is.
    entangled = ((jnp.abs(whole.regression()) > 1e-6) & ~whole.pivots[None, :]).any(axis=1)
    known = whole.pivots & ~entangled
    return PathA(
        swept.regression()[sample.exposure_rows, sample.mediator_rows],
        swept,
        known[sample.exposure_rows] & known[sample.mediator_rows].all(),
    )


def linear_effects(sample: Sample, weights: Array, *, family: str) -> Array:
    """Effects (k, 3p + 3) on weighted rows; NaN for a contrast that these rows do not determine."""
    path_a = fit_path_a(sample, weights)
    path_b = regress(family, sample.design(), sample.response, weights)
    effects = _averaged(_by_subject(family, sample, path_a.alpha, path_b.coefficients), weights)
    return jnp.where(path_a.identified[:, None], effects, jnp.nan)


@partial(jax.jit, static_argnames="family")
def normal_theory(sample: Sample, *, family: str) -> tuple[Array, Array, Array]:
    """Effects, their standard errors by the delta method, and whether γ and β have finite estimates.

    Variances are maximum likelihood (divisor n) and the mediators' errors may covary freely, as in a
    saturated structural equation model.
    """
    weights = jnp.ones_like(sample.response.values)
    n, exposure, mediators = len(weights), sample.exposure_rows, sample.mediator_rows
    path_a = fit_path_a(sample, weights)
    path_b = regress(family, sample.design(), sample.response, weights)
    across_exposure = path_a.swept.inverse()[exposure, exposure]
    across_mediators = path_a.swept.matrix[mediators, mediators] / n
    covariance = path_b.covariance * _dispersion(family, sample, path_b)

    by_subject = partial(_by_subject, family, sample)
    effects, pull_back = jax.vjp(
        lambda *paths: _averaged(by_subject(*paths), weights), path_a.alpha, path_b.coefficients
    )

    def variance(position: Array) -> Array:
        chosen = jax.nn.one_hot(position, effects.size, dtype=effects.dtype)
        by_alpha, by_path_b = pull_back(chosen.reshape(effects.shape))
        from_path_a = jnp.vdot(across_exposure @ by_alpha, by_alpha @ across_mediators)
        return from_path_a + by_path_b @ covariance @ by_path_b

    from_paths = lax.map(variance, jnp.arange(effects.size)).reshape(effects.shape)
    from_subjects = by_subject(path_a.alpha, path_b.coefficients).var(axis=-1) / n
    return effects, jnp.sqrt(from_paths + from_subjects), path_b.finite[exposure.start :].all()


def _by_subject(family: str, sample: Sample, alpha: Array, coefficients: Array) -> Array:
    """Effects (k, 3p + 3, n), or (k, 3p + 3, 1) where they are the same for every subject."""
    gamma, beta = coefficients[sample.exposure_rows], coefficients[sample.mediator_rows]
    shifts = (alpha * sample.steps[:, None])[..., None]
    each = shifts * beta[None, :, None]
    direct, indirect = (gamma * sample.steps)[:, None, None], each.sum(axis=1, keepdims=True)
    if family in ("binomial", "poisson"):
        mean = jax.nn.sigmoid if family == "binomial" else jnp.exp
        to_reference = (gamma + alpha @ beta) @ (sample.reference[:, None] - sample.exposure)
        base = (coefficients @ sample.design() + to_reference)[None, None, :]
        each = mean(base + each) - mean(base)
        indirect = mean(base + direct + indirect) - mean(base + direct)
        direct = mean(base + direct) - mean(base)
    paths = jnp.broadcast_arrays(shifts, beta[None, :, None], each)
    return jnp.concatenate([*paths, direct, indirect, direct + indirect], axis=1)


def _averaged(by_subject: Array, weights: Array) -> Array:
    return by_subject[..., 0] if by_subject.shape[-1] == 1 else by_subject @ weights / weights.sum()


def _dispersion(family: str, sample: Sample, fit: Fit) -> Array | float:
    if family in ("binomial", "cox"):
        return 1.0
    y = sample.response.values
    mean, variance = moments(
        family, sample.response, jnp.ones_like(y), fit.coefficients @ sample.design()
    )
    pearson = ((y - mean) ** 2 / variance).mean()
    return (
        pearson if family == "gaussian" else jnp.maximum(pearson, 1)
    )  # real counts are overdispersed
