"""Standard errors of the linear model's effects, and the scores that test it. Use float64."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from gkms_jax.kernels.clusters import independent_sums
from gkms_jax.kernels.effects.mediation import Paths, fit_paths, is_finite, natural_effects
from gkms_jax.kernels.effects.path_a import levels_of
from gkms_jax.kernels.effects.sample import Sample, Weights
from gkms_jax.kernels.models.regression import (
    Fit,
    Response,
    by_class,
    derivatives,
    moments,
    regress,
    score,
)


class Theory(NamedTuple):
    effects: Float[Array, "rows size"]
    errors: Float[Array, "rows size"]
    finite: Bool[Array, ""]  # whether γ and β have finite estimates
    freedom: Float[Array, "rows size"] | None = None  # of a sandwich's errors


def needs_sandwich(family: str, sample: Sample) -> bool:
    """Whether the rows or the model go beyond what `normal_theory` assumes."""
    extras = (sample.weights, sample.clusters, sample.prevalence, sample.interacting)
    has_extras = any(extra is not None for extra in extras)
    return has_extras or bool(sample.discrete) or family == "quantile"


@partial(jax.jit, static_argnames="family")
def normal_theory(sample: Sample, *, family: str) -> Theory:
    """The delta method (Sobel 1982).

    Variances are maximum likelihood (divisor n) and the mediators' errors may covary freely, as in
    a saturated structural equation model.
    """
    ones = jnp.ones_like(sample.response.values)
    paths = fit_paths(family, sample, sample.weighted(ones))
    count = sample.exposure_rows.stop
    across_covariates = paths.a.swept.inverse()[:count, :count]
    across_mediators = paths.a.swept.matrix[sample.mediator_rows, sample.mediator_rows] / len(ones)
    covariance = paths.b.covariance * _dispersion(family, sample, paths.b)

    def effects(of_a: Array, of_b: Array, counts: Array) -> Array:
        moved = Paths(paths.a._replace(coefficients=of_a), paths.b._replace(coefficients=of_b))
        return natural_effects(family, sample, moved, sample.weighted(counts))

    def variance(by_path_a: Array, by_path_b: Array, by_subject: Array) -> Array:
        from_path_a = jnp.vdot(across_covariates @ by_path_a, by_path_a @ across_mediators)
        return from_path_a + by_path_b @ covariance @ by_path_b + by_subject @ by_subject

    fitted = paths.a.coefficients, paths.b.coefficients
    values, variances = _delta_method(effects, variance, *fitted, ones)
    return Theory(values, jnp.sqrt(variances), is_finite(family, sample, paths.b))


@partial(jax.jit, static_argnames="family")
def sandwich(sample: Sample, *, family: str) -> Theory:
    """The sandwich of Liang and Zeger (1986), without a correction for small samples.

    A row's influence on an effect is the effect's derivative in the row's weight (Efron 1982), and
    the variance is the sum of the squared influences of the independent units. Where a few of
    them make up most of it, it has few degrees of freedom (Satterthwaite 1946; Pan and Wall 2002).
    """
    ones = jnp.ones_like(sample.response.values)
    paths = fit_paths(family, sample, sample.weighted(ones))

    def effects(counts: Array) -> Array:
        weights = sample.weighted(counts)
        return natural_effects(family, sample, _refitted(family, sample, paths, weights), weights)

    def mean_and_spread(influence: Array) -> Array:
        squares = independent_sums(influence, sample.clusters) ** 2
        return jnp.stack([squares.mean(), squares.var()])

    values, of_squares = _delta_method(effects, mean_and_spread, ones)
    mean = of_squares[..., 0]
    freedom = 2 * sample.units * mean**2 / of_squares[..., 1]
    freedom = jnp.fmin(freedom, sample.units - 1)  # an effect that is exactly 0 gives NaN
    finite = is_finite(family, sample, paths.b)
    return Theory(values, jnp.sqrt(sample.units * mean), finite, freedom)


@partial(jax.jit, static_argnames="family")
def interaction_scores(sample: Sample, *, family: str) -> Float[Array, "predictors k*p units"]:
    """Each unit's efficient score for the products of exposure and mediators, where θ is 0."""
    ones = jnp.ones_like(sample.response.values)
    weights = sample.weighted(ones).path_b
    design = sample.design()
    without = regress(family, design.at[sample.product_rows].set(0), sample.response, weights)
    _, information = derivatives(family, design, sample.response, weights, without.coefficients)

    def efficient(counts: Array) -> Array:
        plain = score(family, design, sample.response, counts * weights, without.coefficients)
        rest = plain - information @ (without.covariance @ plain)
        return by_class(family, rest, len(design))[:, sample.product_rows]

    return independent_sums(jax.jacrev(efficient)(ones), sample.clusters)


def _delta_method(
    function: Callable[..., Array], summarise: Callable[..., Array], *at: Array
) -> tuple[Array, Array]:
    """The function's values, and for each what `summarise` makes of its gradients."""
    values, pull_back = jax.vjp(function, *at)

    def one(position: Array) -> Array:
        chosen = jax.nn.one_hot(position, values.size, dtype=values.dtype)
        return summarise(*pull_back(chosen.reshape(values.shape)))

    summaries = lax.map(one, jnp.arange(values.size))
    return values, summaries.reshape(*values.shape, *summaries.shape[1:])


def _refitted(family: str, sample: Sample, paths: Paths, weights: Weights) -> Paths:
    """One Newton step towards the fits under other weights, which has those fits' derivative."""
    covariates = sample.covariates()
    count = len(covariates)
    errors = sample.mediators - paths.a.coefficients.T @ covariates
    duals = paths.a.swept.inverse()[:count, :count] @ covariates
    coefficients = paths.a.coefficients + (duals * weights.population[None]) @ errors.T

    def of_levels(rows: Array, fit: Fit) -> Fit:
        return _stepped("multinomial", covariates, levels_of(sample, rows), weights.population, fit)

    logits = tuple(map(jax.vmap(of_levels), sample.discrete, paths.a.logits))
    path_b = _stepped(family, sample.design(), sample.response, weights.path_b, paths.b)
    return Paths(paths.a._replace(coefficients=coefficients, logits=logits), path_b)


def _stepped(family: str, design: Array, response: Response, weights: Array, fit: Fit) -> Fit:
    step = fit.covariance @ score(family, design, response, weights, fit.coefficients)
    return fit._replace(coefficients=fit.coefficients + step)


def _dispersion(family: str, sample: Sample, fit: Fit) -> Array | float:
    if family not in ("gaussian", "poisson"):
        return 1.0
    y = sample.response.values
    predictor = fit.coefficients @ sample.design()
    mean, variance = moments(family, sample.response, jnp.ones_like(y), predictor)
    pearson = ((y - mean) ** 2 / variance).mean()
    if family == "gaussian":
        return pearson
    return jnp.maximum(pearson, 1)  # real counts are overdispersed
