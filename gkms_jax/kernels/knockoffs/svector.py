"""The s-vector: how far each knockoff lies from its original.

For a correlation matrix Σ, any s > 0 with 2Σ − diag(s) positive definite gives valid knockoffs, and a
knockoff's correlation with its original is 1 − s. The methods differ in power alone. Q = (2Σ − diag s)⁻¹.
Each takes Σ and its inverse. A failed factorisation gives NaN, which the host layer checks for.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from gkms_jax.kernels.linear import inverse_from_root, largest_eigenvalue

INSIDE = 0.999  # keeps a boundary solution strictly feasible
ASDP_BLOCK = 100
NEWTON_STEPS = 60


class _Objective(NamedTuple):
    """A convex loss of s and the Cholesky factor of 2Σ − diag s; its gradient and Hessian given s and Q."""

    loss: Callable[[Array, Array], Array]
    derivatives: Callable[[Array, Array], tuple[Array, Array]]


def maximum_entropy(sigma: Array, precision: Array) -> Array:
    """Maximise log det of the joint covariance: Σ log s + log det(2Σ − diag s)."""
    objective = _Objective(
        lambda s, root: -jnp.log(s).sum() - _log_det(root),
        lambda s, q: (jnp.diag(q) - 1 / s, q * q + jnp.diag(s**-2)),
    )
    # A decrement of 1e-4 a variable leaves s within about 1%, and the step that follows squares that.
    return _minimise(objective, sigma, _start(precision), 1e-4 * len(sigma))


def mvr(sigma: Array, precision: Array) -> Array:
    """Minimise the trace of the joint precision, Σ 1/s + trace Q (Spector and Janson 2022)."""

    def loss(s: Array, root: Array) -> Array:
        inverse = solve_triangular(root, jnp.eye(len(s), dtype=s.dtype), lower=True)
        return jnp.where(s.min() > 0, (1 / s).sum() + (inverse**2).sum(), jnp.nan)

    def derivatives(s: Array, q: Array) -> tuple[Array, Array]:
        square = q @ q
        return jnp.diag(square) - s**-2, 2 * q * square + jnp.diag(2 * s**-3)

    return _minimise(
        _Objective(loss, derivatives), sigma, _start(precision), 1e-5 * jnp.trace(precision)
    )


def equicorrelated(sigma: Array, precision: Array) -> Array:
    """The largest s that is the same for all: min(1, 2 λmin)."""
    return _largest_multiple(jnp.ones_like(sigma[0]), precision)


def sdp(sigma: Array, precision: Array) -> Array:
    """Maximise Σ s with s ≤ 1, by a barrier method. Needs float64."""

    def centre(s: Array, weight: Array) -> tuple[Array, None]:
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


def asdp(sigma: Array, precision: Array) -> Array:
    """The SDP within runs of consecutive variables, scaled down until it is feasible for the whole."""
    p = len(sigma)
    count = -(-p // ASDP_BLOCK)
    size = -(-p // count)
    padded = jnp.eye(count * size, dtype=sigma.dtype).at[:p, :p].set(sigma)
    blocks = jnp.einsum("aiaj->aij", padded.reshape(count, size, count, size))
    s = jax.lax.map(lambda block: sdp(block, inverse_from_root(jnp.linalg.cholesky(block))), blocks)
    return _largest_multiple(s.ravel()[:p], precision)


SOLVERS = {
    "maximum-entropy": maximum_entropy,
    "mvr": mvr,
    "equicorrelated": equicorrelated,
    "sdp": sdp,
    "asdp": asdp,
}


def _largest_multiple(s: Array, precision: Array) -> Array:
    root = jnp.sqrt(s)
    return s * jnp.minimum(
        1, 2 * INSIDE / jnp.linalg.eigvalsh(root[:, None] * precision * root)[-1]
    )


def _start(precision: Array) -> Array:
    """A feasible multiple of each variable's variance given the others, which is close to the optimum."""
    scale = jnp.diag(precision) ** -0.5
    top = largest_eigenvalue(lambda vector: scale * (precision @ (scale * vector)), scale, steps=20)
    return scale**2 * jnp.minimum(1, 1.5 / top)


def _log_det(root: Array) -> Array:
    return 2 * jnp.log(jnp.diag(root)).sum()


def _minimise(objective: _Objective, sigma: Array, start: Array, tolerance: float | Array) -> Array:
    """Newton's method with backtracking. An infeasible point has a NaN loss, so it is never accepted."""

    def backtrack(s: Array, direction: Array, ceiling: Array) -> tuple[Array, Array, Array]:
        def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            step = state[0] / 2
            point = s + step * direction
            root = jax.lax.linalg.cholesky(2 * sigma - jnp.diag(point), symmetrize_input=False)
            return step, root, objective.loss(point, root)

        untried = (jnp.asarray(2, s.dtype), jnp.zeros_like(sigma), jnp.asarray(jnp.nan, s.dtype))
        step, root, loss = jax.lax.while_loop(
            lambda t: ~(t[2] <= ceiling) & (t[0] > 1e-6), attempt, untried
        )
        return jnp.where(loss <= ceiling, s + step * direction, s), root, loss

    def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
        s, direction, ceiling, decrement, count, _ = state
        s, root, loss = backtrack(s, direction, ceiling)
        done = (decrement < tolerance) | ~(loss <= ceiling) | (count >= NEWTON_STEPS)

        def newton() -> tuple[Array, Array]:
            gradient, hessian = objective.derivatives(s, inverse_from_root(root))
            scaled = jax.lax.linalg.cholesky(s[:, None] * hessian * s, symmetrize_input=False)
            step = -s * cho_solve((scaled, True), s * gradient)
            return step, -gradient @ step

        direction, decrement = jax.lax.cond(done, lambda: (direction, decrement), newton)
        return s, direction, loss, decrement, count + 1, done

    # The first "step" goes from 0 to the start, and so also backs off a start that is not feasible.
    infinity = jnp.asarray(jnp.inf, start.dtype)
    first: tuple[Array, ...] = (
        jnp.zeros_like(start),
        start,
        infinity,
        infinity,
        jnp.asarray(0),
        jnp.asarray(False),
    )
    s = jax.lax.while_loop(lambda state: ~state[-1], iterate, first)[0]
    return jnp.where(s > 0, s, jnp.nan)
