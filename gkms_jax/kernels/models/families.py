"""Outcome families as functions of the linear predictor `eta`.

K is the number of classes for "multinomial", otherwise 1. `outcome` is (n, K), one-hot for
"multinomial". It is (n, 2) for "cox": time and event; for "ordinal": the thresholds below and above
each subject's class; and for "quantile": the outcome in bandwidths, and the quantile.

A family whose subjects are independent is one entry of `LIKELIHOODS` or `LOCATION_LOSSES`. The
lasso, the other statistics and the unpenalised regressions all read it there.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gkms_jax.kernels.models import cox

NULL_RIDGE = 1e-4  # keeps the fit finite when a confounder's level holds one class only
NULL_STEPS = 25
NULL_LARGEST_STEP = 1.5  # in the linear predictor
LOGISTIC_SD = math.pi / math.sqrt(3)
FAR = 1e3  # stands for the infinite threshold beyond an ordinal outcome's first and last class


class Likelihood(NamedTuple):
    """A generalised linear model with its canonical link (Nelder and Wedderburn 1972)."""

    loss: Callable[[Array, Array], Array]  # of y and eta: minus the log-likelihood, less a constant
    mean: Callable[[Array], Array]  # of eta
    variance: Callable[[Array], Array]  # of eta; also the loss's second derivative


def _bernoulli_variance(probability: Array) -> Array:
    return probability * (1 - probability)


LIKELIHOODS = {
    "gaussian": Likelihood(
        loss=lambda y, eta: (y - eta) ** 2 / 2,
        mean=lambda eta: eta,
        variance=jnp.ones_like,
    ),
    "binomial": Likelihood(
        loss=lambda y, eta: jax.nn.softplus(eta) - y * eta,
        mean=jax.nn.sigmoid,
        variance=lambda eta: _bernoulli_variance(jax.nn.sigmoid(eta)),
    ),
    "multinomial": Likelihood(
        loss=lambda y, eta: -y * jax.nn.log_softmax(eta, axis=1),
        mean=lambda eta: jax.nn.softmax(eta, axis=1),
        variance=lambda eta: _bernoulli_variance(jax.nn.softmax(eta, axis=1)),
    ),
    "poisson": Likelihood(
        loss=lambda y, eta: jnp.exp(eta) - y * eta,
        mean=jnp.exp,
        variance=jnp.exp,
    ),
}


def proportional_odds(lower: Array, upper: Array, eta: Array) -> Array:
    """Minus the log chance that eta plus logistic noise is between the two (McCullagh 1980)."""
    outside = jax.nn.softplus(lower - eta) + jax.nn.softplus(eta - upper)
    return outside - jnp.log(-jnp.expm1(lower - upper))


def smoothed_check(y: Array, quantile: Array, eta: Array) -> Array:
    """The check loss of Koenker and Bassett (1978), smoothed by a logistic kernel of scale 1.

    Smoothing gives it a curvature (Fernandes, Guerre and Horta 2021).
    """
    return jax.nn.softplus(eta - y) - quantile * (eta - y)


def negative_binomial(y: Array, dispersion: Array, eta: Array) -> Array:
    """For counts of mean μ = exp(eta) and variance μ + dispersion × μ²."""
    return (y + 1 / dispersion) * jax.nn.softplus(eta + jnp.log(dispersion)) - y * eta


#: Of the outcome's two columns and eta, which is the outcome's location and not its mean.
LOCATION_LOSSES: dict[str, Callable[[Array, Array, Array], Array]] = {
    "ordinal": proportional_odds,
    "quantile": smoothed_check,
}


class Family(NamedTuple):
    """The negative log-likelihood of one outcome, for many fits at once.

    Both functions take `eta` (n, K, fits) and `weights` (n, fits).
    """

    terms: Callable[[Array, Array], Float[Array, "n fits"]]  # each subject's, not yet weighted
    curvature: Callable[[Array, Array], Float[Array, "n K fits"]]  # the Hessian's diagonal in eta
    outputs: int  # K

    def loss(
        self, eta: Float[Array, "n K fits"], weights: Float[Array, "n fits"]
    ) -> Float[Array, " fits"]:
        return jnp.sum(weights * self.terms(eta, weights), axis=0)

    def gradient(
        self, eta: Float[Array, "n K fits"], weights: Float[Array, "n fits"]
    ) -> Float[Array, "n K fits"]:
        return jax.grad(lambda eta: self.loss(eta, weights).sum())(eta)


def bind(family: str, outcome: Float[Array, "n m"], dispersion: Array | None = None) -> Family:
    """The family's loss for this outcome. Counts with a `dispersion` are negative binomial."""
    if dispersion is not None:
        return _bind_location(partial(negative_binomial, outcome[..., None], dispersion))
    if family == "cox":
        return _bind_cox(time=outcome[:, 0], event=outcome[:, 1:])
    if family in LOCATION_LOSSES:
        columns = outcome.T[:, :, None, None]
        return _bind_location(partial(LOCATION_LOSSES[family], *columns))
    likelihood = LIKELIHOODS[family]
    y = outcome[:, :, None]
    return Family(
        terms=lambda eta, _: likelihood.loss(y, eta).sum(axis=1),
        curvature=lambda eta, weights: weights[:, None] * likelihood.variance(eta),
        outputs=outcome.shape[1],
    )


def null_fit(
    model: Family, basis: Float[Array, "c n"], train: Float[Array, " n"]
) -> Float[Array, "n K"]:
    """The linear predictor of the fit on `basis` alone, by damped Newton steps.

    Where `regression.regress` finds the exact maximum in float64, this gives any `Family` a finite
    offset in float32, in a fixed number of steps.
    """
    size = len(basis) * model.outputs
    weights = train[:, None] / train.sum()

    def predictor(coefficients: Array) -> Array:
        return basis.T @ coefficients.reshape(len(basis), -1)

    def loss(coefficients: Array) -> Array:
        ridge = NULL_RIDGE / 2 * coefficients @ coefficients
        return model.loss(predictor(coefficients)[..., None], weights)[0] + ridge

    def step(_: Array, coefficients: Array) -> Array:
        hessian = jax.hessian(loss)(coefficients)
        damping = 1e-5 * jnp.trace(hessian) / size * jnp.eye(size, dtype=basis.dtype)
        move = jnp.linalg.solve(hessian + damping, jax.grad(loss)(coefficients))
        excess = jnp.abs(predictor(move)).max() / NULL_LARGEST_STEP
        return coefficients - move / jnp.maximum(1, excess)

    return predictor(jax.lax.fori_loop(0, NULL_STEPS, step, jnp.zeros(size, basis.dtype)))


def _bind_location(loss: Callable[[Array], Array]) -> Family:
    slope = jax.grad(lambda eta: loss(eta).sum())
    curvature = jax.grad(lambda eta: slope(eta).sum())
    return Family(
        terms=lambda eta, _: loss(eta)[:, 0],
        curvature=lambda eta, weights: weights[:, None] * jnp.maximum(curvature(eta), 0),
        outputs=1,
    )


def _bind_cox(time: Float[Array, " n"], event: Float[Array, "n 1"]) -> Family:
    """Subjects count in the risk sets by their weight (Binder 1992)."""
    sets = cox.risk_sets(time)

    def terms(eta: Array, weights: Array) -> Array:
        total = jnp.maximum(weights.sum(axis=0), 1e-12)
        counts = weights * (jnp.sign(weights).sum(axis=0) / total)  # 1 where weights are equal
        return cox.terms(sets, event, eta[:, 0], counts)

    def curvature(eta: Array, weights: Array) -> Array:
        # The gradient is expected minus observed events, and the expected ones bound the Hessian.
        return jnp.maximum(family.gradient(eta, weights) + (weights * event)[:, None], 0)

    family = Family(terms, curvature, outputs=1)
    return family
