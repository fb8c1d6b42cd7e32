"""The s-vector: how far each knockoff lies from its original.

For a correlation matrix Σ, any s > 0 with 2Σ − diag(s) positive definite gives valid knockoffs, and
a knockoff's correlation with its original is 1 − s. The methods differ in power alone. Q = (2Σ −
diag s)⁻¹. Each takes Σ and its inverse. A failed factorisation gives NaN, which the host layer
checks for.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from gkms_jax.kernels.linear import inverse_from_root, largest_eigenvalue
from gkms_jax.kernels.shapes import PerMediator, Scalar, Square

INSIDE = 0.999  # keeps a boundary solution strictly feasible
ASDP_BLOCK = 100
NEWTON_STEPS = 60
SHORTEST = 1e-6  # share of a Newton step that is still tried

SMethod = Literal["maximum-entropy", "mvr", "equicorrelated", "sdp", "asdp"]


class _Objective(NamedTuple):
    """A convex loss of s and the Cholesky factor of 2Σ − diag s, and its derivatives given Q."""

    loss: Callable[[Array, Array], Array]
    derivatives: Callable[[Array, Array], tuple[Array, Array]]


def maximum_entropy(sigma: Square, precision: Square) -> PerMediator:
    """Maximise Σ log s + log det(2Σ − diag s) (Gimenez and Zou 2019)."""
    objective = _Objective(
        lambda s, root: -jnp.log(s).sum() - _log_det(root),
        lambda s, q: (jnp.diag(q) - 1 / s, q * q + jnp.diag(s**-2)),
    )
    # A decrement of 1e-4 a variable leaves s within about 1%, and the next step squares that.
    return _minimise(objective, sigma, _start(precision), 1e-4 * len(sigma))


def mvr(sigma: Square, precision: Square) -> PerMediator:
    """Minimise the trace of the joint precision, Σ 1/s + trace Q (Spector and Janson 2022)."""

    def loss(s: PerMediator, root: Square) -> Array:
        inverse = solve_triangular(root, jnp.eye(len(s), dtype=s.dtype), lower=True)
        return jnp.where(s.min() > 0, (1 / s).sum() + (inverse**2).sum(), jnp.nan)

    def derivatives(s: PerMediator, q: Array) -> tuple[Array, Array]:
        square = q @ q
        return jnp.diag(square) - s**-2, 2 * q * square + jnp.diag(2 * s**-3)

    tolerance = 1e-5 * jnp.trace(precision)
    return _minimise(_Objective(loss, derivatives), sigma, _start(precision), tolerance)


def equicorrelated(sigma: Square, precision: Square) -> PerMediator:
    """The largest s that is the same for all: min(1, 2 λmin)."""
    return _largest_multiple(jnp.ones_like(sigma[0]), precision)


def sdp(sigma: Square, precision: Square) -> PerMediator:
    """Maximise Σ s with s ≤ 1, by a barrier method. Needs float64."""

    def centre(s: PerMediator, weight: Array) -> tuple[Array, None]:
        objective = _Objective(
            lambda s, root: (
                -weight * s.sum() - jnp.log(s).sum() - jnp.log1p(-s).sum() - _log_det(root)
            ),
            lambda s, q: (
                jnp.diag(q) - weight - 1 / s + 1 / (1 - s),
                q * q + jnp.diag(s**-2 + (1 - s) ** -2),
            ),
        )
        return _minimise(objective, sigma, s, 0.5), None

    # The duality gap is 3 / weight for each variable.
    weights = jnp.geomspace(10, 1e5, 4, dtype=sigma.dtype)
    return INSIDE * jax.lax.scan(centre, _start(precision) / 2, weights)[0]


def asdp(sigma: Square, precision: Square) -> PerMediator:
    """The SDP within runs of consecutive variables, scaled down until the whole is feasible."""
    p = len(sigma)
    count = -(-p // ASDP_BLOCK)
    size = -(-p // count)
    padded = jnp.eye(count * size, dtype=sigma.dtype).at[:p, :p].set(sigma)
    blocks = jnp.einsum("aiaj->aij", padded.reshape(count, size, count, size))
    s = jax.lax.map(lambda block: sdp(block, inverse_from_root(jnp.linalg.cholesky(block))), blocks)
    return _largest_multiple(s.ravel()[:p], precision)


SOLVERS: dict[SMethod, Callable[[Square, Square], PerMediator]] = {
    "maximum-entropy": maximum_entropy,
    "mvr": mvr,
    "equicorrelated": equicorrelated,
    "sdp": sdp,
    "asdp": asdp,
}


def _largest_multiple(s: PerMediator, precision: Square) -> PerMediator:
    root = jnp.sqrt(s)
    top = jnp.linalg.eigvalsh(root[:, None] * precision * root)[-1]
    return s * jnp.minimum(1, 2 * INSIDE / top)


def _start(precision: Square) -> PerMediator:
    """A feasible multiple of each variable's variance given the others, close to the optimum."""
    variances = 1 / jnp.diag(precision)
    is_alone = jnp.count_nonzero(precision, axis=1) == 1  # as padding is; that is at its optimum
    scale = jnp.where(is_alone, 0, jnp.sqrt(variances))
    top = largest_eigenvalue(lambda vector: scale * (precision @ (scale * vector)), scale, steps=20)
    return variances * jnp.where(is_alone, 1, jnp.minimum(1, 1.5 / top))


def _log_det(root: Square) -> Scalar:
    return 2 * jnp.log(jnp.diag(root)).sum()


class _Newton(NamedTuple):
    s: PerMediator
    direction: PerMediator
    length: Scalar  # the share of `direction` to try next
    loss: Scalar
    decrement: Scalar  # twice the gain that the step along `direction` promises
    steps: Array
    done: Array


def _minimise(
    objective: _Objective, sigma: Square, start: PerMediator, tolerance: float | Scalar
) -> PerMediator:
    """Newton's method with backtracking, as one loop: a GPU waits for the host at each test."""

    def attempt(state: _Newton) -> _Newton:
        point = state.s + state.length * state.direction
        root = jax.lax.linalg.cholesky(2 * sigma - jnp.diag(point), symmetrize_input=False)
        loss = objective.loss(point, root)
        improved = loss <= state.loss  # an infeasible point has a NaN loss
        is_last = (state.decrement < tolerance) | (state.steps >= NEWTON_STEPS)
        direction, decrement = jax.lax.cond(
            improved & ~is_last,
            lambda: _newton_direction(objective, point, root),
            lambda: (state.direction, state.decrement),
        )
        return _Newton(
            s=jnp.where(improved, point, state.s),
            direction=direction,
            length=jnp.where(improved, 1, state.length / 2),
            loss=jnp.where(improved, loss, state.loss),
            decrement=decrement,
            steps=state.steps + improved,
            done=jnp.where(improved, is_last, state.length <= SHORTEST),
        )

    # The first "step" goes from 0 to the start, and so also backs off a start that is not feasible.
    whole, infinity = jnp.asarray([1, jnp.inf], start.dtype)
    origin = jnp.zeros_like(start)
    first = _Newton(origin, start, whole, infinity, infinity, jnp.asarray(0), jnp.asarray(False))
    s = jax.lax.while_loop(lambda state: ~state.done, attempt, first).s
    return jnp.where(s > 0, s, jnp.nan)


def _newton_direction(
    objective: _Objective, s: PerMediator, root: Square
) -> tuple[PerMediator, Scalar]:
    gradient, hessian = objective.derivatives(s, inverse_from_root(root))
    scaled = jax.lax.linalg.cholesky(s[:, None] * hessian * s, symmetrize_input=False)
    direction = -s * cho_solve((scaled, True), s * gradient)
    return direction, -gradient @ direction
