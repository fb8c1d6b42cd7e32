"""The comparators' solvers against optimality conditions and scikit-learn."""

import jax
import numpy as np
import pytest
from lowering import assert_lowers_for_cuda
from scipy.special import expit
from sklearn.linear_model import Lasso, lasso_path

from gkms_jax.backend.runtime import numerics
from gkms_jax.comparators import debiased, penalised
from gkms_jax.comparators.regressions import standardised
from gkms_jax.kernels.models import concave, nodewise

N, D = 203, 32  # the folds are uneven


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    design = standardised(rng.normal(size=(N, D)) + 0.7 * rng.normal(size=(N, 1)))
    signal = design[:, :4] @ [1.0, -1.0, 0.8, 0.4] + 0.3 * design[:, -1]
    outcomes = {
        "gaussian": 3 + signal + rng.normal(size=N),
        "binomial": 1.0 * (rng.random(N) < expit(signal)),
    }
    with numerics():
        return design, outcomes, penalised.fold_masks(jax.random.key(0), N)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_concave_fit_is_stationary_and_finds_the_signal(problem, family):
    design, outcomes, _ = problem
    outcome = outcomes[family]
    fit = penalised.concave_fit(design, outcome, family, free=2)
    predictor, weights = design @ fit.coefficients, np.ones(N)
    fitted = predictor + outcome.mean()
    if family == "binomial":
        intercept = 0.0
        for _ in range(100):
            intercept += 4 * np.mean(outcome - expit(predictor + intercept))
        fitted = expit(predictor + intercept)
        weights = fitted * (1 - fitted)
    columns = standardised(design, ddof=0)
    slope, beta = (outcome - fitted) @ columns / N, fit.coefficients * np.sqrt((N - 1) / N)
    pull = np.maximum(fit.penalty - weights @ columns**2 / N * np.abs(beta) / 3, 0) * (
        np.arange(D) < D - 2
    )
    used = beta != 0
    np.testing.assert_allclose(slope[used], (np.sign(beta) * pull)[used], atol=1e-3)
    assert np.abs(slope[~used]).max() <= fit.penalty
    assert used[[0, 1, 2, -2, -1]].all() and used.sum() <= 8 and not fit.warnings


def test_ending_the_concave_path_early_keeps_the_least_bic():
    # On orthogonal columns every fit on the path is a firm threshold of the moments.
    rng = np.random.default_rng(1)
    columns = np.linalg.qr(standardised(rng.normal(size=(N, D))))[0].T * N**0.5
    outcome = standardised(np.linspace(1, 0.1, 12) @ columns[:12] + rng.normal(size=N))
    moments = columns @ outcome / N
    grid = np.abs(moments).max() * np.geomspace(1, 1e-3, 100)[:, None]
    path = np.sign(moments) * np.clip(1.5 * (np.abs(moments) - grid), 0, np.abs(moments))
    bic = N * np.log(np.mean((outcome - path @ columns) ** 2, axis=1)) + (path != 0).sum(
        axis=1
    ) * np.log(N)
    with numerics(float64=True):
        fit = jax.device_get(concave.gaussian_path(columns, outcome, np.ones(D, bool), outcome))
    np.testing.assert_allclose(fit.coefficients, path[bic.argmin()], atol=1e-10)
    assert fit.sweeps < 100  # the whole path takes at least one sweep a penalty


def test_a_concave_path_that_runs_out_of_sweeps_says_so():
    rng = np.random.default_rng(2)
    design = rng.normal(size=(N, D))
    hidden = design[:, -1].copy()
    design[:, -1] = design[:, -2] + 0.015 * hidden
    fit = penalised.concave_fit(
        standardised(design), hidden + 0.1 * rng.normal(size=N), "gaussian", free=2
    )
    assert "stopped after 10000 sweeps" in fit.warnings[0]


def test_nodewise_residuals_and_penalty_match_a_full_search(problem):
    design, _, folds = problem
    with numerics():
        found = debiased.nodewise_residuals(design, folds)
    grid = debiased.penalty_grid(design.T @ design / N, N)[::-1]
    near = grid[np.abs(np.log(grid / found.penalty)) < 0.8]
    error = np.zeros(len(near))
    for held in folds:
        mean, scale = design[~held].mean(axis=0), design[~held].std(axis=0)
        train, test = design[~held] - mean, design[held] - mean
        for j in range(D):
            others = np.arange(D) != j
            path = lasso_path((train / scale)[:, others], train[:, j], alphas=near)[1]
            error += np.mean((test[:, [j]] - (test / scale)[:, others] @ path) ** 2, axis=0)
    assert found.converged
    assert found.penalty == pytest.approx(near[error.argmin()], rel=0.11)  # the grid's step is 10%
    for j in range(D):
        others = standardised(np.delete(design, j, axis=1), ddof=0)
        peer = Lasso(alpha=found.penalty, tol=1e-10).fit(others, design[:, j])
        np.testing.assert_allclose(
            found.residuals[j], design[:, j] - peer.predict(others), atol=3e-3
        )


@pytest.mark.parametrize("least", [0, 1, 4, 37, 50, 98, 99])
def test_the_valley_search_finds_the_least_point_from_anywhere(least):
    for start in (0, 48, 99):
        assert debiased.valley(lambda position: (position - least) ** 2, start, 100) == least


def test_the_valley_search_crosses_a_ridge_to_a_lower_valley():
    assert (
        debiased.valley(
            lambda position: min((position - 40) ** 2, (position - 51) ** 2 - 9), 38, 100
        )
        == 51
    )


@pytest.mark.parametrize("free", [0, 2])
def test_the_one_error_lasso_matches_a_full_search(problem, free):
    design, outcomes, folds = problem
    outcome = outcomes["gaussian"]
    if free:  # as wide as MediationFDR's design in test_comparators.py, so that it compiles once
        design = np.hstack([standardised(np.random.default_rng(3).normal(size=(N, D - 2))), design])
    width = design.shape[1] - free
    with numerics():
        fit = penalised.one_error_lasso(design, outcome, "gaussian", free, folds)
    fixed, rest = np.column_stack([np.ones(N), design[:, width:]]), design[:, :width]

    def partial_out(rows):
        both = np.column_stack([outcome, rest])
        both -= fixed @ np.linalg.lstsq(fixed[rows], both[rows])[0]
        return both[:, 1:], both[:, 0]

    x, y = partial_out(slice(None))
    grid = np.abs(y @ x).max() / N * np.geomspace(1, 1e-4, 100)
    losses = []
    for held in folds:
        fold_x, fold_y = partial_out(~held)
        path = lasso_path(fold_x[~held], fold_y[~held], alphas=grid)[1]
        losses.append(np.mean((fold_y[held, None] - fold_x[held] @ path) ** 2, axis=0))
    mean, error = np.mean(losses, axis=0), np.std(losses, axis=0, ddof=1) / np.sqrt(10)
    assert fit.penalty == pytest.approx(grid[mean <= (mean + error)[mean.argmin()]].max(), rel=0.11)
    np.testing.assert_allclose(
        fit.coefficients, Lasso(fit.penalty, tol=1e-10).fit(x, y).coef_, atol=5e-3
    )


def test_the_kernels_lower_for_cuda():
    columns, outcome, square = np.ones((4, 20)), np.ones(20), np.eye(4)
    for path in (concave.gaussian_path, concave.logistic_path):
        assert_lowers_for_cuda(path, columns, outcome, np.ones(4, bool), outcome, float64=True)
    assert_lowers_for_cuda(nodewise.split, columns, square, np.arange(2))
    assert_lowers_for_cuda(nodewise.solve, square, 0.1, square, 1e-3)
    assert_lowers_for_cuda(nodewise.squared_error, square, columns)
