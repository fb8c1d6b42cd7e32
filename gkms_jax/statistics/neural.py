"""A small network whose inputs are made sparse by a group penalty."""

from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.errors import InputError, check_count
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.models.families import bind
from gkms_jax.statistics.protocol import Importance

INPUT_LIMIT = 5.0
LEARNING_RATE = 0.02


class _Weights(NamedTuple):
    inputs: Array  # (d, width)
    bias: Array
    outputs: Array  # (width, K)
    covariates: Array  # (len(basis), K), a linear bypass


@dataclass(frozen=True)
class Neural:
    """One hidden layer, trained by Adam. A variable's importance is the norm of its weights.

    Attributes:
        width: hidden units.
        steps: full-batch gradient steps.
        penalty: multiplies the group penalty, which is scaled to the noise in the gradient.
    """

    width: int = 32
    steps: int = 300
    penalty: float = 1.0

    name: ClassVar[str] = "neural"
    description: ClassVar[str] = "a neural network"
    traceable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("width", self.width)
        check_count("steps", self.steps)
        if not isinstance(self.penalty, Real) or not 0 <= self.penalty < jnp.inf:
            raise InputError(f"penalty={self.penalty!r} must be a number of at least 0.")

    @partial(jax.jit, static_argnums=0)
    def measure(self, problem: Problem, key: Array) -> Importance:
        import optax  # here, because importing it takes a third of a second

        x = jnp.clip(problem.features, -INPUT_LIMIT, INPUT_LIMIT)
        d, outputs = x.shape[1], bind(problem.family, problem.outcome).outputs
        input_key, bias_key, output_key = jax.random.split(key, 3)
        weights = _Weights(
            jax.random.normal(input_key, (d, self.width), x.dtype) * 0.3 / d**0.5,
            jax.random.normal(bias_key, (self.width,), x.dtype) * 0.3,
            jax.random.normal(output_key, (self.width, outputs), x.dtype) * 0.1,
            jnp.zeros((len(problem.basis), outputs), x.dtype),
        )

        def predict(weights: _Weights) -> Array:
            hidden = x @ weights.inputs + weights.bias
            hidden = (
                hidden + jnp.sqrt(hidden**2 + 0.25)
            ) / 2  # a smooth ReLU that needs no exponential
            return problem.offset + hidden @ weights.outputs + problem.basis.T @ weights.covariates

        def size(weights: _Weights) -> Array:
            return jnp.sqrt(jnp.sum(weights.inputs**2, axis=1) + 1e-8).sum() + jnp.sum(
                weights.outputs**2
            )

        optimiser = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, self.steps), b2=0.99)

        def step(_: Array, state: tuple[_Weights, Any]) -> tuple[_Weights, Any]:
            weights, moments = state
            eta, pull_back = jax.vjp(predict, weights)
            slope = problem.slope(eta)
            # As in the square-root lasso, the penalty follows the residual's size and so needs no tuning.
            strength = self.penalty * jnp.linalg.norm(slope)
            gradient = jax.tree.map(
                lambda a, b: a + strength * b, pull_back(slope)[0], jax.grad(size)(weights)
            )
            updates, moments = optimiser.update(gradient, moments)
            return optax.apply_updates(weights, updates), moments

        weights, _ = jax.lax.fori_loop(0, self.steps, step, (weights, optimiser.init(weights)))
        reach = jnp.linalg.norm(weights.outputs, axis=1)
        return Importance(
            jnp.linalg.norm(weights.inputs * reach, axis=1)[: len(problem.variables)],
            predict(weights),
        )
