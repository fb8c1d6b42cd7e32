"""The minimax concave penalty path (Zhang 2010), and the fit on it with the least BIC.

The problem is not convex, so the order of the updates is part of the answer. It is cyclic with warm starts
(Breheny and Huang 2011), although a random order would converge sooner.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

CONCAVITY = 3.0  # gamma: a coefficient beyond gamma times the penalty is not shrunk
PENALTIES = 100
TOLERANCE = 1e-4
MOST_SWEEPS = 10_000  # over the whole path
LEAST_WEIGHT = 1e-4
SATURATED = 0.02  # share of the null deviance below which a logistic fit has separated the classes

Reader = Callable[[Array, Array], tuple[Array, Array]]  # (column, state) -> its slope and curvature


class ConcaveFit(NamedTuple):
    coefficients: Array
    penalty: Array
    sweeps: Array
    converged: Array  # false if the sweeps ran out before the path ended


class _Point(NamedTuple):
    coefficients: Array
    state: Array  # linear in the coefficients: the slopes for least squares, the predictor for logistic loss


class _Loss(NamedTuple):
    rows: Array  # a step in coefficient j takes step × rows[j] off the state
    approximate: Callable[[Array], Reader]  # the quadratic model at a state, kept for one sweep
    misfit: Callable[[_Point], Array]  # BIC without its k log n
    floor: Array  # no usable fit has less misfit
    tolerance: Array | float


@jax.jit
def gaussian_path(
    columns: Array, outcome: Array, penalised: Array, unexplained: Array
) -> ConcaveFit:
    """Minimise RSS / 2n + the penalty down a grid, and keep the least n log(RSS / n) + k log n.

    The path ends once its support is too large to win even with the RSS of least squares on all columns.

    Args:
        columns: (d, n), centred, with mean square 1.
        outcome: (n,), centred.
        penalised: (d,) booleans.
        unexplained: (n,), the outcome's residual on the unpenalised columns.
    """
    n = len(outcome)
    gram, moments, variance = columns @ columns.T / n, columns @ outcome / n, outcome @ outcome / n
    # A singular Gram matrix gives NaN, and then no bound. The margin covers rounding in the misfit.
    explained = solve_triangular(jnp.linalg.cholesky(gram), moments, lower=True)
    least = jnp.nan_to_num(0.999 * (variance - explained @ explained)).clip(min=0) * (
        len(gram) < n - 1
    )

    def read(j: Array, slopes: Array) -> tuple[Array, Array]:
        return slopes[j], jnp.ones_like(variance)

    def misfit(point: _Point) -> Array:
        remaining = variance - point.coefficients @ (moments + point.state)
        return n * jnp.log(jnp.maximum(remaining, jnp.finfo(variance.dtype).eps * variance))

    loss = _Loss(gram, lambda _: read, misfit, n * jnp.log(least), TOLERANCE * jnp.sqrt(variance))
    start = _Point(jnp.zeros_like(moments), moments)
    return _path(loss, start, _grid(columns, unexplained, penalised), penalised, n)


@jax.jit
def logistic_path(
    columns: Array, outcome: Array, penalised: Array, unexplained: Array
) -> ConcaveFit:
    """The same for a 0/1 outcome, with deviance + k log n. The intercept is fitted and not returned.

    Each sweep works on a fresh quadratic approximation, and the penalty is rescaled by its curvature.
    """
    design = jnp.concatenate([jnp.ones_like(columns[:1]), columns])

    def approximate(anchor: Array) -> Reader:
        fitted = jax.nn.sigmoid(anchor)
        weights = jnp.maximum(fitted * (1 - fitted), LEAST_WEIGHT)

        def read(j: Array, predictor: Array) -> tuple[Array, Array]:
            residual = outcome - fitted - weights * (predictor - anchor)
            return jnp.mean(design[j] * residual), jnp.mean(weights * design[j] ** 2)

        return read

    def deviance(point: _Point) -> Array:
        return 2 * jnp.sum(jax.nn.softplus(point.state) - outcome * point.state)

    intercept = jax.scipy.special.logit(outcome.mean())
    start = _Point(
        jnp.zeros_like(design[:, 0]).at[0].set(intercept), jnp.full_like(outcome, intercept)
    )
    loss = _Loss(-design, approximate, deviance, SATURATED * deviance(start), TOLERANCE)
    fit = _path(
        loss,
        start,
        _grid(columns, unexplained, penalised),
        jnp.pad(penalised, (1, 0)),
        len(outcome),
    )
    return fit._replace(coefficients=fit.coefficients[1:])


def _grid(columns: Array, unexplained: Array, penalised: Array) -> Array:
    d, n = columns.shape
    largest = jnp.max(jnp.abs(columns @ unexplained) * penalised) / n
    grid = largest * (0.001 if n > d else 0.05) ** jnp.linspace(
        0, 1, PENALTIES, dtype=columns.dtype
    )
    return grid.at[0].multiply(1.000001)  # so that rounding lets no column into the first fit


def _sweep(
    loss: _Loss, point: _Point, order: Array, count: Array, penalties: Array
) -> tuple[_Point, Array]:
    """Update the columns `order[:count]` in turn, and say whether every step was within the tolerance."""
    read = loss.approximate(point.state)

    def update(i: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        coefficients, state, largest = carry
        j = order[i]
        slope, curvature = read(j, state)
        z = slope + curvature * point.coefficients[j]
        size = jnp.clip((jnp.abs(z) - penalties[j]) / (1 - 1 / CONCAVITY), 0, jnp.abs(z))
        new = jnp.sign(z) * size / curvature
        step = new - point.coefficients[j]
        largest = jnp.maximum(largest, jnp.abs(step) * jnp.sqrt(curvature))
        return coefficients.at[j].set(new), state - step * loss.rows[j], largest

    coefficients, state, largest = lax.fori_loop(
        0, count, update, (*point, jnp.zeros_like(penalties[0]))
    )
    return _Point(coefficients, state), largest < loss.tolerance


class _Descent(NamedTuple):
    point: _Point
    active: Array  # the columns that have ever been non-zero
    sweeps: Array
    converged: Array


def _descend(loss: _Loss, start: _Descent, penalties: Array) -> _Descent:
    """Converge on the active columns, admit the others that move, and repeat until none does."""

    def listed(mask: Array) -> tuple[Array, Array]:
        return jnp.nonzero(mask, size=len(mask))[0], mask.sum()

    def unfinished(descent: _Descent) -> Array:
        return ~descent.converged & (descent.sweeps < MOST_SWEEPS)

    def one_round(descent: _Descent) -> _Descent:
        order, count = listed(descent.active)

        def sweep_active(descent: _Descent) -> _Descent:
            point, settled = _sweep(loss, descent.point, order, count, penalties)
            return _Descent(point, descent.active, descent.sweeps + 1, settled)

        point, active, sweeps, settled = lax.while_loop(unfinished, sweep_active, descent)
        point, _ = _sweep(loss, point, *listed(~active), penalties)
        admitted = ~active & (point.coefficients != 0)
        return _Descent(point, active | admitted, sweeps, settled & ~admitted.any())

    return lax.while_loop(unfinished, one_round, start._replace(converged=jnp.array(False)))


class _Walk(NamedTuple):
    position: Array
    descent: _Descent
    best: tuple[Array, Array, Array]  # BIC, coefficients, penalty
    ended: Array


def _path(loss: _Loss, start: _Point, grid: Array, penalised: Array, n: int) -> ConcaveFit:
    """Walk down `grid` until the misfit is below its floor, or this support could not win even there."""

    def advance(walk: _Walk) -> _Walk:
        penalty = grid[walk.position]
        descent = _descend(loss, walk.descent, penalty * penalised)
        misfit, coefficients = loss.misfit(descent.point), descent.point.coefficients
        complexity = jnp.sum(coefficients != 0, dtype=grid.dtype) * jnp.log(n)
        usable = descent.converged & (misfit >= loss.floor)
        here = (misfit + complexity, coefficients, penalty)
        best = lax.cond(usable & (here[0] < walk.best[0]), lambda: here, lambda: walk.best)
        return _Walk(
            walk.position + 1, descent, best, ~usable | (loss.floor + complexity > best[0])
        )

    zero, no = jnp.zeros((), jnp.int32), jnp.array(False)
    nothing = (jnp.array(jnp.inf, grid.dtype), start.coefficients, grid[0])
    first = _Walk(zero, _Descent(start, start.coefficients != 0, zero, no), nothing, no)
    last = lax.while_loop(lambda walk: ~walk.ended & (walk.position < len(grid)), advance, first)
    return ConcaveFit(*last.best[1:], last.descent.sweeps, last.descent.converged)
