"""Unpenalised regressions with row weights, which survive a loss of rank.

A resample may miss a rare site or level, so every solve is a sweep that passes over dependent columns. It
makes no LAPACK call, and is therefore safe to vmap. Use float64.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

PIVOT = 1e-11  # relative to the largest diagonal entry; columns must be standardised
DECREMENT = 1e-7  # twice the log-likelihood that a Newton step is expected to gain
MOST_STEPS = 60
DRIFT = 1e-2


class Response(NamedTuple):
    """An outcome. For Cox, `values` marks events, rows are in order of time, and a row's tied rows run
    from `first_tied` to `last_tied`."""

    values: Array
    first_tied: Array
    last_tied: Array


class Swept(NamedTuple):
    """A symmetric matrix after sweeping the columns marked in `pivots`.

    The block of swept rows and columns is minus the inverse. Any other column holds its regression on the
    swept ones, and the rest are residual cross-products.
    """

    matrix: Array
    pivots: Array

    def regression(self) -> Array:
        """Column j holds the coefficients of unswept column j."""
        return jnp.where(self.pivots[:, None], self.matrix, 0)

    def inverse(self) -> Array:
        return jnp.where(self.pivots[None, :], -self.regression(), 0)


class Fit(NamedTuple):
    """`covariance` is for unit dispersion. `finite` is false where the likelihood has no maximum."""

    coefficients: Array
    covariance: Array
    finite: Array


def sweep(matrix: Array, count: int) -> Swept:
    """Sweep the first `count` columns, passing over each one that depends on those before it."""
    index = jnp.arange(len(matrix))
    least = PIVOT * jnp.diag(matrix)[:count].max()

    def step(k: Array, state: Swept) -> Swept:
        own, pivot = index == k, state.matrix[k, k]
        usable = pivot > least
        column = jnp.where(own, -1, state.matrix[k])
        cleared = jnp.where(own[:, None] | own[None, :], 0, state.matrix)
        swept = cleared - jnp.outer(column, column / jnp.where(usable, pivot, 1))
        return Swept(jnp.where(usable, swept, state.matrix), state.pivots | (own & usable))

    return lax.fori_loop(0, count, step, Swept(matrix, jnp.zeros(len(matrix), bool)))


def gram(variables: Array, weights: Array) -> Array:
    return (variables * weights) @ variables.T


def loss(family: str, response: Response, weights: Array, predictor: Array) -> Array:
    """The negative log-likelihood up to a constant; for Cox the partial one, with Breslow's ties."""
    y = response.values
    if family == "gaussian":
        return weights @ (y - predictor) ** 2 / 2
    if family == "cox":
        predictor = predictor - predictor.max()
        cumulant = y * jnp.log(_at_risk(response, weights * jnp.exp(predictor)))
    else:
        cumulant = jax.nn.softplus(predictor) if family == "binomial" else jnp.exp(predictor)
    return jnp.where(weights > 0, weights * (cumulant - y * predictor), 0).sum()


def moments(
    family: str, response: Response, weights: Array, predictor: Array
) -> tuple[Array, Array]:
    """Each row's expected outcome and its variance. For Cox, both are its cumulative hazard."""
    if family == "gaussian":
        return predictor, jnp.ones_like(predictor)
    if family == "binomial":
        return jax.nn.sigmoid(predictor), jax.nn.sigmoid(predictor) * jax.nn.sigmoid(-predictor)
    predictor = jnp.where(weights > 0, predictor, -jnp.inf)  # an absent row must not overflow
    if family == "poisson":
        return jnp.exp(predictor), jnp.exp(predictor)
    risk = jnp.exp(predictor - predictor.max())
    jumps = weights * response.values / _at_risk(response, weights * risk)
    hazard = risk * jnp.cumsum(jumps)[response.last_tied]
    return hazard, hazard


def regress(family: str, design: Array, response: Response, weights: Array) -> Fit:
    """Maximum likelihood on `design` (d, n), whose first row is the intercept. Dependent rows get zero."""
    d = len(design)

    def newton(coefficients: Array) -> tuple[Array, Swept]:
        predictor = coefficients @ design
        mean, variance = moments(family, response, weights, predictor)
        information = gram(design, weights * variance)
        if family == "cox":
            risk = weights * jnp.exp(predictor - predictor.max())
            totals = lax.cumsum(design * risk, axis=1, reverse=True)[:, response.first_tied]
            information -= gram(totals / _at_risk(response, risk), weights * response.values)
        return design @ (weights * (response.values - mean)), sweep(information, d)

    start = jnp.zeros(d, design.dtype)
    if family == "gaussian":
        score, swept = newton(start)
        return Fit(swept.inverse() @ score, swept.inverse(), jnp.ones(d, bool))
    if family == "poisson":
        start = start.at[0].set(jnp.log(jnp.maximum(weights @ response.values, 1) / weights.sum()))

    def improve(state: tuple[int, Array, Fit]) -> tuple[int, Array, Fit]:
        count, _, fit = state
        score, swept = newton(fit.coefficients)
        step = swept.inverse() @ score
        ceiling = loss(family, response, weights, fit.coefficients @ design) + DECREMENT

        def overshoots(size: Array) -> Array:
            reached = loss(family, response, weights, (fit.coefficients + size * step) @ design)
            return ~(reached <= ceiling) & (size > 1e-9)

        size = lax.while_loop(overshoots, lambda size: size / 2, jnp.ones((), design.dtype))
        # Under separation the likelihood levels off while the coefficient keeps marching.
        finite = swept.pivots & (jnp.abs(step) < DRIFT)
        return count + 1, score @ step, Fit(fit.coefficients + size * step, swept.inverse(), finite)

    unfitted = Fit(start, jnp.zeros((d, d), design.dtype), jnp.zeros(d, bool))
    return lax.while_loop(
        lambda state: (state[0] < MOST_STEPS) & (state[1] > DECREMENT),
        improve,
        (0, jnp.array(jnp.inf, design.dtype), unfitted),
    )[2]


def _at_risk(response: Response, risk: Array) -> Array:
    """The total risk of the rows that reach each row's time; 1 where a resample has none."""
    total = lax.cumsum(risk, reverse=True)[response.first_tied]
    return jnp.where(total > 0, total, 1)
