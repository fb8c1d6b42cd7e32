"""Unpenalised regressions with row weights, which survive a loss of rank.

A resample may miss a rare site or level, so every solve uses the sweep operator (Goodnight 1979),
which passes over dependent columns. It makes no LAPACK call, and is therefore safe to vmap. Use
float64.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import logit
from jaxtyping import Array, Bool, Float, Int

from gkms_jax.kernels.models import cox
from gkms_jax.kernels.models.families import FAR, LIKELIHOODS, proportional_odds, smoothed_check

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
    classes: Float[Array, "classes n"] | None = None  # indicators, if ordinal or multinomial
    quantile: Float[Array, ""] | None = None
    bandwidth: Float[Array, ""] | None = None  # by which a quantile's loss is smoothed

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
    """A coefficient for each row of the design.

    A multinomial fit has such a set for each class after the first. An ordinal fit's thresholds
    follow its coefficients, but for the first, which is 0.
    """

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
    elif family == "quantile":
        assert response.quantile is not None
        assert response.bandwidth is not None
        width = response.bandwidth
        terms = smoothed_check(response.values / width, response.quantile, predictor / width)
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
    start = _start(family, design, response, weights)
    size = len(start)
    if family == "gaussian":  # one step is exact
        slope, information = derivatives(family, design, response, weights, start)
        covariance = sweep(information, size).inverse()
        return Fit(covariance @ slope, covariance, jnp.ones(size, bool))

    def unfinished(state: _Newton) -> Array:
        return (state.steps < MOST_STEPS) & (state.decrement > tolerance)

    def advance(state: _Newton) -> _Newton:
        fit, decrement = _newton_step(family, design, response, weights, state.fit.coefficients)
        return _Newton(fit, decrement, state.steps + 1)

    unfitted = Fit(start, jnp.zeros((size, size), design.dtype), jnp.zeros(size, bool))
    first = _Newton(unfitted, decrement=jnp.array(jnp.inf, design.dtype), steps=jnp.asarray(0))
    return lax.while_loop(unfinished, advance, first).fit


def by_class(family: str, coefficients: Array, d: int) -> Float[Array, "predictors d"]:
    """What multiplies the design: one row, or one for each class after the first."""
    return coefficients.reshape(-1, d) if family == "multinomial" else coefficients[None, :d]


def class_logits(coefficients: Array, design: Float[Array, "d n"]) -> Float[Array, "classes n"]:
    """A multinomial fit's log odds against the first class."""
    return jnp.pad(coefficients.reshape(-1, len(design)) @ design, ((1, 0), (0, 0)))


def score(
    family: str, design: Array, response: Response, weights: Array, coefficients: Array
) -> Float[Array, " size"]:
    """The log-likelihood's gradient. Its derivative in a row's weight is that row's own score."""
    return -jax.grad(partial(_objective, family, design, response, weights))(coefficients)


def derivatives(
    family: str, design: Array, response: Response, weights: Array, coefficients: Array
) -> tuple[Float[Array, " size"], Float[Array, "size size"]]:
    """The score and the information matrix."""
    if family in ("ordinal", "multinomial", "quantile"):
        at = partial(score, family, design, response, weights)
        return at(coefficients), -jax.jacfwd(at)(coefficients)
    predictor = coefficients @ design
    mean, variance = moments(family, response, weights, predictor)
    information = gram(design, weights * variance)
    if family == "cox":
        sets = response.risk_sets
        risk = weights * jnp.exp(predictor - predictor.max())
        means_at_risk = jax.vmap(sets.total)(design * risk) / sets.total_risk(risk)
        information -= gram(means_at_risk, weights * response.values)
    return design @ (weights * (response.values - mean)), information


def _start(family: str, design: Array, response: Response, weights: Array) -> Array:
    zeros = jnp.zeros(len(design), design.dtype)
    if family == "poisson":
        mean_count = jnp.maximum(weights @ response.values, 1) / weights.sum()
        return zeros.at[0].set(jnp.log(mean_count))
    if family == "quantile":
        return regress("gaussian", design, response, weights).coefficients
    if response.classes is None:
        return zeros
    if family == "multinomial":
        return jnp.tile(zeros, len(response.classes) - 1)
    codes, _ = _classes_present(response.classes, weights)
    at_most = codes <= jnp.arange(len(response.classes) - 1)[:, None]
    thresholds = logit(jnp.minimum(at_most @ weights / weights.sum(), 1 - 1e-9))
    return jnp.concatenate([zeros.at[0].set(-thresholds[0]), thresholds[1:] - thresholds[0]])


def _classes_present(classes: Array, weights: Array) -> tuple[Int[Array, " n"], Int[Array, ""]]:
    """Each row's class, counting only those that have weight, and their number.

    A resample may miss a rare class, whose two thresholds would then cross.
    """
    count = jnp.cumsum(classes @ weights > 0)
    return jnp.maximum(count - 1, 0)[classes.argmax(axis=0)], count[-1]


def _objective(
    family: str, design: Array, response: Response, weights: Array, coefficients: Array
) -> Float[Array, ""]:
    if response.classes is None:
        return loss(family, response, weights, coefficients @ design)
    if family == "multinomial":
        logits = class_logits(coefficients, design)
        return weights @ LIKELIHOODS[family].loss(response.classes.T, logits.T).sum(axis=1)
    slopes, inner = jnp.split(coefficients, [len(design)])
    codes, count = _classes_present(response.classes, weights)
    thresholds = jnp.concatenate([jnp.array([-FAR, 0]), inner, jnp.array([FAR])])
    thresholds = jnp.where(jnp.arange(len(thresholds)) < count, thresholds, FAR)
    return weights @ proportional_odds(thresholds[codes], thresholds[codes + 1], slopes @ design)


def _newton_step(
    family: str, design: Array, response: Response, weights: Array, coefficients: Array
) -> tuple[Fit, Float[Array, ""]]:
    """The fit after one step, halved until the loss does not rise, and the Newton decrement."""
    slope, information = derivatives(family, design, response, weights, coefficients)
    swept = sweep(information, len(information))
    covariance = swept.inverse()
    step = covariance @ slope
    objective = partial(_objective, family, design, response, weights)
    ceiling = objective(coefficients) + DECREMENT

    def overshoots(size: Array) -> Array:
        reached = objective(coefficients + size * step)
        return ~(reached <= ceiling) & (size > 1e-9)  # NaN overshoots too

    size = lax.while_loop(overshoots, lambda size: size / 2, jnp.ones((), design.dtype))
    # Under separation the likelihood levels off while the coefficient keeps growing.
    finite = swept.pivots & (jnp.abs(step) < DRIFT)
    return Fit(coefficients + size * step, covariance, finite), slope @ step
