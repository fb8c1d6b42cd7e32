"""Outcome families as functions of the linear predictor.

`eta` is (n, K, lanes) and `weights` (n, lanes); K is the number of classes for "multinomial", otherwise 1.
`outcome` is (n, K), one-hot for "multinomial"; for "cox" it is (n, 2), time and event.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

NULL_RIDGE = 1e-4  # keeps the fit finite when a confounder's level holds one class only


class Family(NamedTuple):
    """A negative log-likelihood: each subject's term, and the diagonal of its Hessian in eta."""

    terms: Callable[[Array, Array], Array]
    curvature: Callable[[Array, Array], Array]
    outputs: int

    def loss(self, eta: Array, weights: Array) -> Array:
        """The weighted sum for each lane."""
        return jnp.sum(weights * self.terms(eta, weights), axis=0)

    def gradient(self, eta: Array, weights: Array) -> Array:
        return jax.grad(lambda eta: self.loss(eta, weights).sum())(eta)


def bind(family: str, outcome: Array) -> Family:
    if family == "cox":
        return _cox(outcome[:, 0], outcome[:, 1:])
    y = outcome[:, :, None]
    terms, curvature = {
        "gaussian": (lambda eta: (y - eta) ** 2 / 2, jnp.ones_like),
        "binomial": (
            lambda eta: jax.nn.softplus(eta) - y * eta,
            lambda eta: _variance(jax.nn.sigmoid(eta)),
        ),
        "multinomial": (
            lambda eta: -y * jax.nn.log_softmax(eta, 1),
            lambda eta: _variance(jax.nn.softmax(eta, 1)),
        ),
        "poisson": (lambda eta: jnp.exp(eta) - y * eta, jnp.exp),
    }[family]
    return Family(
        lambda eta, _: terms(eta).sum(axis=1),
        lambda eta, weights: weights[:, None] * curvature(eta),
        outcome.shape[1],
    )


def null_fit(model: Family, basis: Array, train: Array) -> Array:
    """The linear predictor (n, K) of the unpenalised fit on `basis` alone, by Newton's method."""
    size, weights = len(basis) * model.outputs, train[:, None] / train.sum()

    def predictor(coefficients: Array) -> Array:
        return basis.T @ coefficients.reshape(len(basis), -1)

    def loss(coefficients: Array) -> Array:
        ridge = NULL_RIDGE / 2 * coefficients @ coefficients
        return model.loss(predictor(coefficients)[..., None], weights)[0] + ridge

    def step(_: Array, coefficients: Array) -> Array:
        hessian = jax.hessian(loss)(coefficients)
        damping = 1e-5 * jnp.trace(hessian) / size * jnp.eye(size, dtype=basis.dtype)
        move = jnp.linalg.solve(hessian + damping, jax.grad(loss)(coefficients))
        return coefficients - move / jnp.maximum(1, jnp.abs(predictor(move)).max() / 1.5)

    return predictor(jax.lax.fori_loop(0, 25, step, jnp.zeros(size, basis.dtype)))


def _variance(probability: Array) -> Array:
    return probability * (1 - probability)


def _cox(time: Array, event: Array) -> Family:
    """The partial likelihood with Breslow's ties, among the subjects of non-zero weight."""
    latest_first = jnp.argsort(-time)
    last_at_risk = jnp.searchsorted(-time[latest_first], -time, side="right") - 1

    def terms(eta: Array, weights: Array) -> Array:
        log_risk = eta[:, 0] - jax.lax.stop_gradient(eta[:, 0].max(axis=0))
        at_risk = jnp.cumsum((jnp.sign(weights) * jnp.exp(log_risk))[latest_first], axis=0)[
            last_at_risk
        ]
        return event * (jnp.log(jnp.maximum(at_risk, 1e-18)) - log_risk)

    def curvature(eta: Array, weights: Array) -> Array:
        # The gradient is expected minus observed events, and the expected ones bound the Hessian.
        return jnp.maximum(family.gradient(eta, weights) + (weights * event)[:, None], 0)

    family = Family(terms, curvature, 1)
    return family
