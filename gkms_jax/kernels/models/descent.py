"""Minimising a quadratic plus an L1 penalty, for many fits that share one Gram matrix.

The updates are the covariance updates of Friedman, Hastie and Tibshirani (2010), taken in blocks.
A GPU launches a kernel for every few coordinates, so it sweeps only once, from a better start.
"""

from functools import partial
from math import ceil
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float, Int

from gkms_jax.kernels.linear import inverse_from_root

BLOCK = 8  # coordinates that share one matrix product
GPU_BLOCK = 96  # at most
SCHEDULES = 8  # lists of random orders, which the rounds take in turn
STEPS_A_SWEEP = 8  # of the splitting, for each sweep that a CPU would take
STIFFNESS = 0.5  # of the tie between a step's two halves, as a share of a coordinate's curvature
RELAXATION = 1.7
FLAT = 1e-10  # a coordinate with less curvature, such as padding, is not fitted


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
    """Coordinate descent on gradientᵀδ + δᵀ gram δ / 2 + Σ thresholds |start + δ|, for each fit."""
    sweep = partial(by_coordinates, gram, thresholds=thresholds, round_index=round_index)

    def on_gpu() -> Array:
        nearer = by_splitting(gram, gradient, start, thresholds, STEPS_A_SWEEP * sweeps)
        width = ceil(len(gram) / ceil(len(gram) / GPU_BLOCK))
        return sweep(gradient + gram @ (nearer - start), nearer, sweeps=1, width=width)

    return jax.lax.platform_dependent(
        cpu=lambda: sweep(gradient, start, sweeps=sweeps, width=BLOCK), default=on_gpu
    )


def by_coordinates(
    gram: Array,
    gradient: Array,
    start: Array,
    thresholds: Array,
    round_index: Array,
    sweeps: int,
    width: int,
) -> Array:
    """Each sweep has its own order: variables that share a factor need hundreds in a fixed one."""
    quadratic = _scaled(gram, gradient, start, thresholds, width)
    random = np.random.default_rng(0)
    orders = [random.permutation(len(quadratic.start)) for _ in range(SCHEDULES * sweeps)]
    schedules = jnp.asarray(np.array(orders, np.int32)).reshape(SCHEDULES, -1, width)
    moved = _sweep(quadratic, schedules[round_index % SCHEDULES])
    return (quadratic.start + moved)[: len(gram)]


def by_splitting(
    gram: Array, gradient: Array, start: Array, thresholds: Array, steps: int
) -> Array:
    """A start, by Douglas-Rachford splitting: each step thresholds, then fits a ridge."""
    is_used = jnp.diag(gram)[:, None] > FLAT
    stiffness = jnp.where(is_used, STIFFNESS * jnp.diag(gram)[:, None], 1)
    gradient = is_used * gradient
    thresholds = is_used * thresholds
    root = jax.lax.linalg.cholesky(gram + jnp.diag(stiffness[:, 0]), symmetrize_input=False)
    inverse = inverse_from_root(root)
    reach = thresholds / stiffness

    def step(_: Array, shift: Array) -> Array:
        pull = jnp.clip(start + shift, -reach, reach)
        smooth = inverse @ (stiffness * (shift - 2 * pull) - gradient)
        return shift + RELAXATION * (smooth - shift + pull)

    # Thresholding `start` plus this shift gives `start` again, and at the optimum it stays put.
    resting = jnp.clip(-gradient / stiffness, -reach, reach)
    first = jnp.where(start == 0, resting, jnp.sign(start) * reach)
    shift = jax.lax.fori_loop(0, steps, step, first, unroll=STEPS_A_SWEEP)
    end = soft_threshold(start + shift, reach)

    # Those steps need not go downhill, and are dropped if they did not.
    move = end - start
    rise = move * (gradient + gram @ move / 2) + thresholds * (jnp.abs(end) - jnp.abs(start))
    return jnp.where(rise.sum(axis=0) < 0, end, start)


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


def _scaled(
    gram: Array, gradient: Array, start: Array, thresholds: Array, width: int
) -> _Quadratic:
    """Pad to whole blocks with rows of zeros, which never move, and divide by the curvatures."""
    padding = -len(gram) % width
    pad_rows = partial(jnp.pad, pad_width=((0, padding), (0, 0)))
    gram = jnp.pad(gram, (0, padding))
    start = pad_rows(start)
    inverse = jnp.where(jnp.diag(gram) > FLAT, 1 / jnp.diag(gram), 0)[:, None]
    return _Quadratic(
        coupling=gram * inverse * (1 - jnp.eye(len(gram), dtype=gram.dtype)),
        start=start,
        target=start - pad_rows(gradient) * inverse,
        thresholds=pad_rows(thresholds) * inverse,
    )


def _sweep(quadratic: _Quadratic, blocks: Array) -> Array:
    """How far the coordinates move when they are updated in this order, a block at a time."""

    def update(moved: Array, block: Array) -> tuple[Array, None]:
        return _update_block(quadratic, moved, block), None

    return jax.lax.scan(update, jnp.zeros_like(quadratic.start), blocks)[0]


def _update_block(quadratic: _Quadratic, moved: Array, block: Array) -> Array:
    rows = quadratic.coupling[block]
    effect_on_later = jnp.triu(rows[:, block].T, 1)
    before = quadratic.start[block] + moved[block]
    thresholds = quadratic.thresholds[block]

    def pass_on(index: Array, targets: Array) -> Array:
        change = soft_threshold(targets[index], thresholds[index]) - before[index]
        return targets - effect_on_later[index][:, None] * change

    targets = quadratic.target[block] - rows @ moved
    # Unrolled, several updates share a launch on a GPU. A CPU would only compile for longer.
    targets = jax.lax.fori_loop(0, len(block) - 1, pass_on, targets, unroll=len(block) > BLOCK)
    after = soft_threshold(targets, thresholds)
    return moved.at[block].set(after - quadratic.start[block], unique_indices=True)
