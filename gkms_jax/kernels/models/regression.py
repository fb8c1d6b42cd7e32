"""Unpenalised regressions with row weights, which survive a loss of rank.

A resample may miss a rare site or level, so every solve uses the sweep operator (Goodnight 1979),
which passes over dependent columns. It makes no LAPACK call, and is therefore safe to vmap. Use
float64.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from gkms_jax.kernels.models import cox
from gkms_jax.kernels.models.families import LIKELIHOODS

PIVOT = 1e-11  # relative to the largest diagonal entry; columns must be standardised
DECREMENT = 1e-7  # twice the log-likelihood that a Newton step is expected to gain
MOST_STEPS = 60
DRIFT = 1e-2  # a coefficient whose last step is larger has no finite estimate


class Response(NamedTuple):
    """An outcome.

    For Cox, `values` marks events, rows are in order of time, and the rows that share a row's time
    run from `first_tied` to `last_tied`.
    """

    values: Float[Array, " n"]
    first_tied: Int[Array, " n"]
    last_tied: Int[Array, " n"]

    @property
    def risk_sets(self) -> cox.RiskSets:
        return cox.RiskSets(self.first_tied)


class Swept(NamedTuple):
    """A symmetric matrix after sweeping the columns marked in `pivots`.

    The block of swept rows and columns is minus the inverse. Any other column holds its regression
    on the swept ones, and the rest are residual cross-products.
    """

    matrix: Float[Array, "d d"]
    pivots: Bool[Array, " d"]

    def regression(self) -> Float[Array, "d d"]:
        """Column j holds the coefficients of unswept column j."""
        return jnp.where(self.pivots[:, None], self.matrix, 0)

    def inverse(self) -> Float[Array, "d d"]:
        return jnp.where(self.pivots[None, :], -self.regression(), 0)


class Fit(NamedTuple):
    coefficients: Float[Array, " d"]
    covariance: Float[Array, "d d"]  # for unit dispersion
    finite: Bool[Array, " d"]  # false where the likelihood has no maximum


class _Newton(NamedTuple):
    fit: Fit
    decrement: Float[Array, ""]
    steps: Int[Array, ""]


def sweep(matrix: Float[Array, "d d"], count: int) -> Swept:
    """Sweep the first `count` columns, passing over each one that depends on those before it."""
    index = jnp.arange(len(matrix))
    least = PIVOT * jnp.diag(matrix)[:count].max()

    def step(k: Array, state: Swept) -> Swept:
        own = index == k
        pivot = state.matrix[k, k]
        usable = pivot > least
        column = jnp.where(own, -1, state.matrix[k])
        cleared = jnp.where(own[:, None] | own[None, :], 0, state.matrix)
        swept = cleared - jnp.outer(column, column / jnp.where(usable, pivot, 1))
        return Swept(jnp.where(usable, swept, state.matrix), state.pivots | (own & usable))

    return lax.fori_loop(0, count, step, Swept(matrix, jnp.zeros(len(matrix), bool)))


def gram(variables: Float[Array, "d n"], weights: Float[Array, " n"]) -> Float[Array, "d d"]:
    return (variables * weights) @ variables.T


def loss(
    family: str, response: Response, weights: Float[Array, " n"], predictor: Float[Array, " n"]
) -> Float[Array, ""]:
    """The negative log-likelihood up to a constant; for Cox the partial one."""
    if family == "cox":
        terms = cox.terms(response.risk_sets, response.values, predictor, counts=weights)
    else:
        terms = LIKELIHOODS[family].loss(response.values, predictor)
    return jnp.where(weights > 0, weights * terms, 0).sum()


def moments(
    family: str, response: Response, weights: Float[Array, " n"], predictor: Float[Array, " n"]
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Each row's expected outcome and its variance. For Cox, both are its cumulative hazard."""
    if family in ("poisson", "cox"):
        predictor = jnp.where(weights > 0, predictor, -jnp.inf)  # an absent row must not overflow
    if family != "cox":
        likelihood = LIKELIHOODS[family]
        return likelihood.mean(predictor), likelihood.variance(predictor)
    risk = jnp.exp(predictor - predictor.max())
    jumps = weights * response.values / response.risk_sets.total_risk(weights * risk)
    hazard = risk * jnp.cumsum(jumps)[response.last_tied]
    return hazard, hazard


def regress(
    family: str,
    design: Float[Array, "d n"],
    response: Response,
    weights: Float[Array, " n"],
    tolerance: float = DECREMENT,
) -> Fit:
    """Maximum likelihood by Newton's method with step halving, down to a decrement of `tolerance`.

    The first row of `design` is the intercept. A row that depends on earlier ones gets zero.
    """
    d = len(design)
    start = jnp.zeros(d, design.dtype)
    if family == "gaussian":  # one step is exact
        score, information = _derivatives(family, design, response, weights, start)
        return Fit(information.inverse() @ score, information.inverse(), jnp.ones(d, bool))
    if family == "poisson":
        mean_count = jnp.maximum(weights @ response.values, 1) / weights.sum()
        start = start.at[0].set(jnp.log(mean_count))

    def unfinished(state: _Newton) -> Array:
        return (state.steps < MOST_STEPS) & (state.decrement > tolerance)

    def advance(state: _Newton) -> _Newton:
        fit, decrement = _newton_step(family, design, response, weights, state.fit.coefficients)
        return _Newton(fit, decrement, state.steps + 1)

    unfitted = Fit(start, jnp.zeros((d, d), design.dtype), jnp.zeros(d, bool))
    first = _Newton(unfitted, decrement=jnp.array(jnp.inf, design.dtype), steps=jnp.asarray(0))
    return lax.while_loop(unfinished, advance, first).fit


def _newton_step(
    family: str, design: Array, response: Response, weights: Array, coefficients: Array
) -> tuple[Fit, Float[Array, ""]]:
    """The fit after one step, halved until the loss does not rise, and the Newton decrement."""
    score, information = _derivatives(family, design, response, weights, coefficients)
    covariance = information.inverse()
    step = covariance @ score
    ceiling = loss(family, response, weights, coefficients @ design) + DECREMENT

    def overshoots(size: Array) -> Array:
        reached = loss(family, response, weights, (coefficients + size * step) @ design)
        return ~(reached <= ceiling) & (size > 1e-9)  # NaN overshoots too

    size = lax.while_loop(overshoots, lambda size: size / 2, jnp.ones((), design.dtype))
    # Under separation the likelihood levels off while the coefficient keeps growing.
    finite = information.pivots & (jnp.abs(step) < DRIFT)
    return Fit(coefficients + size * step, covariance, finite), score @ step


def _derivatives(
    family: str, design: Array, response: Response, weights: Array, coefficients: Array
) -> tuple[Float[Array, " d"], Swept]:
    """The score, and the information matrix swept on every column."""
    predictor = coefficients @ design
    mean, variance = moments(family, response, weights, predictor)
    score = design @ (weights * (response.values - mean))
    information = gram(design, weights * variance)
    if family == "cox":
        sets = response.risk_sets
        risk = weights * jnp.exp(predictor - predictor.max())
        means_at_risk = jax.vmap(sets.total)(design * risk) / sets.total_risk(risk)
        information -= gram(means_at_risk, weights * response.values)
    return score, sweep(information, len(design))
