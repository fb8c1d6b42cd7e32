"""Minimising a quadratic plus an L1 penalty, for many fits that share one Gram matrix.

The updates are the covariance updates of Friedman, Hastie and Tibshirani (2010), taken in blocks.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float, Int

BLOCK = 16  # coordinates that share one matrix product
SCHEDULES = 8  # lists of random orders, which the rounds take in turn


class _Quadratic(NamedTuple):
    """The problem, scaled so that each coordinate's own curvature is 1."""

    coupling: Float[Array, "d d"]  # the Gram matrix without its diagonal
    start: Float[Array, "d fits"]
    target: Float[Array, "d fits"]  # where a coordinate would go alone, without a penalty
    thresholds: Float[Array, "d fits"]


def soft_threshold(value: Array, threshold: Array) -> Array:
    return value - jnp.clip(value, -threshold, threshold)


def descend(
    gram: Float[Array, "d d"],
    gradient: Float[Array, "d fits"],
    start: Float[Array, "d fits"],
    thresholds: Float[Array, "d fits"],
    round_index: Int[Array, ""],
    sweeps: int,
) -> Float[Array, "d fits"]:
    """Coordinate descent on gradientᵀδ + δᵀ gram δ / 2 + Σ thresholds |start + δ|, for each fit.

    Every sweep takes another order: variables that share a factor need hundreds of sweeps in a
    fixed one.
    """
    quadratic = _scaled(gram, gradient, start, thresholds)
    random = np.random.default_rng(0)
    orders = [random.permutation(len(quadratic.start)) for _ in range(SCHEDULES * sweeps)]
    schedules = jnp.asarray(np.array(orders, np.int32)).reshape(SCHEDULES, -1)
    # The same updates in the same order. A GPU pays for every turn of a loop, so it gets wide,
    # unrolled blocks.
    moved = jax.lax.platform_dependent(
        schedules[round_index % SCHEDULES],
        cpu=partial(_sweep, quadratic, width=BLOCK // 2, unroll=False),
        default=partial(_sweep, quadratic, width=BLOCK, unroll=True),
    )
    return (quadratic.start + moved)[: len(gram)]


def newton_on_support(
    gram: Float[Array, "d d"],
    gradient: Float[Array, " d"],
    beta: Float[Array, " d"],
    thresholds: Float[Array, " d"],
) -> Float[Array, " d"]:
    """Move towards the optimum on the present support, as far as the first change of sign.

    Coordinate descent crawls when two variables in use are nearly the same; this step does not.
    It is the active-set step of Osborne, Presnell and Turlach (2000).
    """
    active = beta != 0
    ridge = jnp.where(active, 1e-5 * jnp.diag(gram), 1)
    system = gram * active * active[:, None] + jnp.diag(ridge)
    root = jax.lax.linalg.cholesky(system, symmetrize_input=False)
    move = -cho_solve((root, True), active * (gradient + thresholds * jnp.sign(beta)))
    crossing = jnp.where((beta * move < 0) & (thresholds > 0), -beta / move, jnp.inf)
    step = jnp.minimum(1, crossing.min())
    moved = jnp.where(crossing <= step, 0, beta + step * move)
    return jnp.where(jnp.isfinite(move).all(), moved, beta)


def _scaled(gram: Array, gradient: Array, start: Array, thresholds: Array) -> _Quadratic:
    """Pad to whole blocks with rows of zeros, which never move, and divide by the curvatures."""
    padding = -len(gram) % BLOCK
    pad_rows = partial(jnp.pad, pad_width=((0, padding), (0, 0)))
    gram = jnp.pad(gram, (0, padding))
    start = pad_rows(start)
    inverse = jnp.where(jnp.diag(gram) > 1e-10, 1 / jnp.diag(gram), 0)[:, None]
    return _Quadratic(
        coupling=gram * inverse * (1 - jnp.eye(len(gram), dtype=gram.dtype)),
        start=start,
        target=start - pad_rows(gradient) * inverse,
        thresholds=pad_rows(thresholds) * inverse,
    )


def _sweep(quadratic: _Quadratic, order: Array, *, width: int, unroll: bool) -> Array:
    """How far the coordinates move when they are updated in `order`, `width` at a time."""

    def update(moved: Array, block: Array) -> tuple[Array, None]:
        return _update_block(quadratic, moved, block, unroll), None

    return jax.lax.scan(update, jnp.zeros_like(quadratic.start), order.reshape(-1, width))[0]


def _update_block(quadratic: _Quadratic, moved: Array, block: Array, unroll: bool) -> Array:
    rows = quadratic.coupling[block]
    effect_on_later = jnp.triu(rows[:, block].T, 1)
    before = quadratic.start[block] + moved[block]
    thresholds = quadratic.thresholds[block]

    def pass_on(index: Array, targets: Array) -> Array:
        change = soft_threshold(targets[index], thresholds[index]) - before[index]
        return targets - effect_on_later[index][:, None] * change

    targets = quadratic.target[block] - rows @ moved
    targets = jax.lax.fori_loop(0, len(block) - 1, pass_on, targets, unroll=unroll)
    after = soft_threshold(targets, thresholds)
    return moved.at[block].set(after - quadratic.start[block], unique_indices=True)
