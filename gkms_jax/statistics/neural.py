"""A small network whose inputs are made sparse by a group penalty (Feng and Simon 2017)."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float

from gkms_jax.errors import InputError, check_count
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.linear import orthonormal_basis, residual, unit_scale
from gkms_jax.kernels.padding import mean
from gkms_jax.kernels.program import program
from gkms_jax.statistics.protocol import Importance

INPUT_LIMIT = 5.0
LEARNING_RATE = 0.02


class _Weights(NamedTuple):
    inputs: Float[Array, "d width"]
    bias: Float[Array, " width"]
    outputs: Float[Array, "width outputs"]
    covariates: Float[Array, "terms outputs"]  # a linear bypass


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
    takes_padding: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("width", self.width)
        check_count("steps", self.steps)
        if not isinstance(self.penalty, Real) or not 0 <= self.penalty < jnp.inf:
            raise InputError(f"penalty={self.penalty!r} must be a number of at least 0.")

    @program("self")
    def measure(self, problem: Problem, key: Array) -> Importance:
        import optax  # here, because importing it takes a third of a second

        # What the covariates explain is taken out, or a strong path a would leave a mediator's own
        # part so small that the penalty hid it. The first layer can put it back.
        n = problem.real.n
        own = unit_scale(residual(problem.variables, orthonormal_basis(problem.covariates, n)), n)
        problem = replace(problem, basis=unit_scale(problem.basis, n))
        x = jnp.clip(jnp.concatenate([own, problem.covariates]).T, -INPUT_LIMIT, INPUT_LIMIT)
        optimiser = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, self.steps), b2=0.99)
        predict = partial(_predict, problem, x)

        def step(
            _: Array, state: tuple[_Weights, optax.OptState]
        ) -> tuple[_Weights, optax.OptState]:
            weights, moments = state
            eta, pull_back = jax.vjp(predict, weights)
            slope = problem.slope(eta)
            (of_loss,) = pull_back(slope)
            # As in the square-root lasso, the penalty follows the residual's size, so it needs no
            # tuning.
            strength = self.penalty * jnp.linalg.norm(slope)
            of_penalty = jax.grad(_size)(weights)
            gradient = jax.tree.map(lambda a, b: a + strength * b, of_loss, of_penalty)
            updates, moments = optimiser.update(gradient, moments)
            return optax.apply_updates(weights, updates), moments

        weights = self._initial(key, problem, x.shape[1])
        weights, _ = jax.lax.fori_loop(0, self.steps, step, (weights, optimiser.init(weights)))
        reach = jnp.linalg.norm(weights.outputs, axis=1)
        values = jnp.linalg.norm(weights.inputs * reach, axis=1)
        replaced = None
        if problem.copies == 1:
            hidden = x @ weights.inputs + weights.bias
            replaced = Partial(_predict_replaced, problem, weights, own, hidden)
        return Importance(values[: len(problem.variables)], predict(weights), predict=replaced)

    def _initial(self, key: Array, problem: Problem, d: int) -> _Weights:
        outputs = problem.offset.shape[1]
        dtype = problem.variables.dtype
        input_key, bias_key, output_key = jax.random.split(key, 3)
        is_real = problem.is_real
        normal = jax.random.normal(input_key, (d, self.width), dtype)[jnp.cumsum(is_real) - 1]
        return _Weights(
            normal * is_real[:, None] * 0.3 / jnp.sqrt(is_real.sum(dtype=dtype)),
            jax.random.normal(bias_key, (self.width,), dtype) * 0.3,
            jax.random.normal(output_key, (self.width, outputs), dtype) * 0.1,
            jnp.zeros((len(problem.basis), outputs), dtype),
        )


def _predict(problem: Problem, x: Float[Array, "n d"], weights: _Weights) -> Array:
    return _output(problem, weights, x @ weights.inputs + weights.bias)


def _output(problem: Problem, weights: _Weights, hidden: Float[Array, "*draws n width"]) -> Array:
    hidden = (hidden + jnp.sqrt(hidden**2 + 0.25)) / 2  # a smooth ReLU that needs no exponential
    return problem.offset + hidden @ weights.outputs + problem.basis.T @ weights.covariates


@program()
def _predict_replaced(
    problem: Problem, weights: _Weights, own: Array, hidden: Array, rows: Array, values: Array
) -> Array:
    size = mean(own[rows] * problem.variables[rows], problem.real.n)
    moved = own[rows] + (values - problem.variables[rows]) * jnp.where(size > 1e-5, 1 / size, 0)
    before = jnp.clip(own[rows], -INPUT_LIMIT, INPUT_LIMIT)
    change = jnp.clip(moved, -INPUT_LIMIT, INPUT_LIMIT) - before
    return _output(
        problem, weights, hidden + jnp.einsum("dgn,gw->dnw", change, weights.inputs[rows])
    )


def _size(weights: _Weights) -> Array:
    """A group lasso on each input's weights, and a ridge on the outputs'."""
    by_input = jnp.sqrt(jnp.sum(weights.inputs**2, axis=1) + 1e-8)
    return by_input.sum() + jnp.sum(weights.outputs**2)
