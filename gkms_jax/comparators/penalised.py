"""The comparators' penalised fits. Designs are NumPy arrays of subjects by variables."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.interpolate import CubicSpline

from gkms_jax.backend.runtime import numerics
from gkms_jax.comparators.regressions import logistic, standardised
from gkms_jax.kernels.models import concave, lasso
from gkms_jax.study.least_squares import least_squares, orthonormal_columns, rest

FOLDS = 10
GRID = 100  # penalties that the one-standard-error rule chooses from
KNOTS = 16  # penalties at which the held-out loss is computed; it is interpolated between them
TOLERANCE = 0.01  # allowed KKT violation, as a share of the penalty
FOLD_TOLERANCE = 0.1


class Fit(NamedTuple):
    coefficients: np.ndarray
    penalty: float
    warnings: tuple[str, ...]


def concave_fit(design: np.ndarray, outcome: np.ndarray, family: str, free: int) -> Fit:
    """The minimax concave fit of least BIC on standardised columns, the last `free` unpenalised."""
    n, d = design.shape
    scale = np.sqrt(n / (n - 1))
    columns = design.T * scale
    penalised = np.arange(d) < d - free
    unexplained = _null_residual(design[:, d - free :], outcome, family)
    with numerics(float64=True):
        if family == "binomial":
            fit = concave.logistic_path(columns, outcome, penalised, unexplained)
        else:
            fit = concave.gaussian_path(columns, outcome - outcome.mean(), penalised, unexplained)
        fit = jax.device_get(fit)
    warning = (
        f"The minimax concave path stopped after {concave.MOST_SWEEPS} sweeps, so BIC chose among "
        "its larger penalties only. Look for mediators that are nearly collinear or that "
        "separate a binary outcome."
    )
    return Fit(fit.coefficients * scale, float(fit.penalty), () if fit.converged else (warning,))


def fold_masks(key: jax.Array, n: int) -> np.ndarray:
    """A balanced random split, as held-out masks (FOLDS, n)."""
    return np.asarray(jax.random.permutation(key, n)) % FOLDS == np.arange(FOLDS)[:, None]


def one_error_lasso(
    design: np.ndarray, outcome: np.ndarray, family: str, free: int, folds: np.ndarray
) -> Fit:
    """The lasso at the largest penalty whose held-out loss is within one error of the least.

    This is the one-standard-error rule of Breiman et al. (1984). The columns are centred with a
    mean square near 1. The last `free` and an intercept are not penalised, and their coefficients
    are not returned.
    """
    n, d = design.shape
    spread = 1.0 if family == "binomial" else outcome.std()
    response = outcome if family == "binomial" else standardised(outcome, ddof=0)
    unexplained = _null_residual(design[:, d - free :], response, family)
    # Taking the free columns out of the others, and of a continuous outcome, changes the free
    # coefficients alone. It removes their factor from the Gram matrix, which saves most of the
    # solver's rounds.
    basis = orthonormal_columns(design[:, d - free :])
    penalised = rest(design[:, : d - free], basis)
    variables = jax.device_put(np.vstack([basis.T * n**0.5, penalised.T], dtype=np.float32))
    response = response if family == "binomial" else unexplained
    top = max(np.abs(unexplained @ penalised).max() / n, 1e-6)
    knots = top * np.geomspace(1, 1e-4 if n >= d else 1e-2, KNOTS)

    def solve(
        penalties: np.ndarray, masks: np.ndarray, tolerance: float, start: np.ndarray | None = None
    ) -> lasso.Path:
        arrays = (array.astype(np.float32) for array in (response[:, None], penalties, masks))
        return lasso.solve(
            variables,
            *arrays,
            family=family,
            free=free + 1,
            start=start,
            tolerance=tolerance,
            fold_tolerance=tolerance,
        )

    path = solve(knots, folds, FOLD_TOLERANCE)
    penalty = _one_error_penalty(knots, np.asarray(path.fold_loss, float), folds.sum(axis=1))
    nearest = np.abs(np.log(knots / penalty)).argmin()
    start = np.asarray(path.coefficients)[:, -1:, nearest : nearest + 1]
    no_folds = folds[:0]
    final = solve(np.array([penalty]), no_folds, TOLERANCE, start)
    warning = (
        "The cross-validated lasso did not converge, so its coefficients are approximate. Nearly "
        "collinear mediators cause this: merge them or leave some out."
    )
    converged = float(path.violation) <= 1 and float(final.violation) <= 1
    coefficients = np.asarray(final.coefficients, float).ravel()[free + 1 :]
    return Fit(coefficients * spread, float(penalty * spread), () if converged else (warning,))


def _null_residual(free: np.ndarray, outcome: np.ndarray, family: str) -> np.ndarray:
    return logistic(free, outcome)[1] if family == "binomial" else least_squares(free, outcome)[1]


def _one_error_penalty(knots: np.ndarray, fold_loss: np.ndarray, sizes: np.ndarray) -> float:
    """Apply the rule on a fine grid, with each fold's loss interpolated between the knots."""
    solved = np.isfinite(fold_loss).all(axis=0)
    if solved.sum() < 2:
        return float(knots[0])
    grid = np.geomspace(knots[0], knots[-1], GRID)
    grid = grid[grid >= knots[solved][-1]]
    log_loss = np.log(np.maximum(fold_loss[:, solved], 1e-12))
    loss = np.exp(CubicSpline(-np.log(knots[solved]), log_loss, axis=1)(-np.log(grid)))
    mean = np.average(loss, weights=sizes, axis=0)
    best = mean.argmin()
    error = np.sqrt(np.average((loss[:, best] - mean[best]) ** 2, weights=sizes) / (len(sizes) - 1))
    return float(grid[np.argmax(mean <= mean[best] + error)])
