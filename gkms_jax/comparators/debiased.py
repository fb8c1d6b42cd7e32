"""The debiased lasso (van de Geer et al. 2014), with one nodewise penalty for all columns."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from gkms_jax.comparators.penalised import GRID, fold_masks, one_error_lasso
from gkms_jax.errors import InputError
from gkms_jax.kernels.models import nodewise
from gkms_jax.study.least_squares import Coefficients

STRIDE = 3  # grid points between the penalties that are cross-validated
LEAP = 3 * STRIDE
FOLD_TOLERANCE = 4e-4
FINAL_TOLERANCE = 3e-5


class Nodewise(NamedTuple):
    residuals: np.ndarray  # (d, n)
    penalty: float
    converged: bool


class Debiased(NamedTuple):
    estimates: Coefficients
    penalty: float
    nodewise_penalty: float
    warnings: tuple[str, ...]


def debiased_lasso(key: jax.Array, design: np.ndarray, outcome: np.ndarray) -> Debiased:
    """Coefficients with normal errors for every standardised column of `design` (n, d)."""
    n = len(design)
    nodewise_key, outcome_key = jax.random.split(key)
    nodes = nodewise_residuals(design, fold_masks(nodewise_key, n))
    fit = one_error_lasso(design, outcome, "gaussian", 0, fold_masks(outcome_key, n))
    residual = outcome - outcome.mean() - design @ fit.coefficients
    freedom = n - 1 - np.count_nonzero(fit.coefficients)
    if freedom < 1:
        raise InputError(
            f"hima2's lasso fits all {n} rows exactly and leaves no error to test by. Use mcp."
        )
    overlap = np.einsum("jn,nj->j", nodes.residuals, design)
    value = fit.coefficients + nodes.residuals @ residual / overlap
    noise = np.sqrt(residual @ residual / freedom)
    error = noise * np.linalg.norm(nodes.residuals, axis=1) / np.abs(overlap)
    warning = (
        "The nodewise lassos did not converge, so the path-b p-values are approximate. Nearly "
        "collinear mediators cause this: merge them or leave some out."
    )
    warnings = fit.warnings + (() if nodes.converged else (warning,))
    return Debiased(Coefficients(value, error, np.inf), fit.penalty, nodes.penalty, warnings)


def nodewise_residuals(design: np.ndarray, folds: np.ndarray) -> Nodewise:
    """Each column's lasso residual on the others, at the penalty of least held-out error."""
    n, d = design.shape
    columns = jax.device_put(design.T.astype(np.float32))
    gram = columns @ columns.T
    whole = gram / n
    converged = []

    def solve(
        covariance: jax.Array, penalty: float, start: jax.Array, tolerance: float
    ) -> nodewise.NodewiseFit:
        fit = nodewise.solve(covariance, float(penalty), start, tolerance)
        converged.append(fit.converged)
        return fit

    identity = jax.device_put(np.eye(d, dtype=np.float32))
    pilot = solve(whole, n**-0.5, identity, 10 * FOLD_TOLERANCE)
    # The best penalty is about twice the noise in a score: the residual variance over √n.
    guess = 2 * float(nodewise.squared_error(pilot.weights, columns)) / n**1.5
    grid = penalty_grid(np.asarray(whole, float), n)
    sizes = folds.sum(axis=1)
    held_rows = (
        np.pad(np.flatnonzero(mask), (0, sizes.max() - mask.sum()), constant_values=n)
        for mask in folds
    )
    splits = [nodewise.split(columns, gram, rows) for rows in held_rows]
    states: dict[int, list[jax.Array]] = {}

    def held_out_error(position: int) -> float:
        nearest = min(states, key=lambda solved: abs(solved - position), default=None)
        starts = [pilot.state] * len(splits) if nearest is None else states[nearest]
        fits = [
            solve(fold.covariance, grid[position], start, FOLD_TOLERANCE)
            for fold, start in zip(splits, starts, strict=True)
        ]
        states[position] = [fit.state for fit in fits]
        errors = [
            nodewise.squared_error(fit.weights, fold.held_out)
            for fit, fold in zip(fits, splits, strict=True)
        ]
        return float(np.mean(np.array(errors, float) / sizes))

    nearest_guess = int(np.abs(np.log(grid / guess)).argmin())
    penalty = grid[valley(held_out_error, nearest_guess, len(grid))]
    final = solve(whole, penalty, pilot.state, FINAL_TOLERANCE)
    return Nodewise(np.asarray(final.weights @ columns, float), float(penalty), all(converged))


def penalty_grid(covariance: np.ndarray, n: int) -> np.ndarray:
    """Evenly spaced quantiles of the penalties on every column's own path, ascending."""
    tops = np.abs(covariance - np.diag(np.diag(covariance))).max(axis=1).clip(min=1e-6)
    paths = np.outer(tops, np.geomspace(1, 1e-4 if n >= len(tops) - 1 else 1e-2, GRID))
    return np.quantile(paths, np.linspace(0, 1, GRID))


def valley(error: Callable[[int], float], start: int, size: int) -> int:
    """Where a smooth curve on 0..size-1 is least: walk downhill in strides, then fit a parabola.

    A confounder that carries the mediators' common factor makes a second valley, at penalties large
    enough to keep it alone. So the walk also looks one leap above the first valley that it reaches.
    """
    error = cache(error)
    centre = min(max(start, STRIDE), size - 1 - STRIDE)
    leapt = False
    while True:
        here = error(centre)
        below = error(centre - STRIDE)
        above = error(centre + STRIDE)
        if here > min(below, above):
            centre += STRIDE if above < below else -STRIDE
        elif not leapt and centre + LEAP < size and error(centre + LEAP) < here:
            centre += LEAP
            leapt = True
        else:
            bend = below - 2 * here + above
            return centre + (round(STRIDE * (below - above) / (2 * bend)) if bend > 0 else 0)
        if not STRIDE <= centre < size - STRIDE:
            return min(range(max(centre - STRIDE, 0), min(centre + STRIDE + 1, size)), key=error)
