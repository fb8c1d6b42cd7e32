from functools import cache

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, minimize
from scipy.special import expit, softmax
from sklearn import linear_model
from statsmodels.api import GLM, PHReg, families

from gkms_jax.backend.runtime import root_key
from gkms_jax.kernels.data import random_folds
from gkms_jax.kernels.models import lasso

D, N = 40, 200
NO_FOLDS = np.zeros((0, N), np.float32)
PENALTIES = np.array([0.1, 0.04, 0.02], np.float32)


def problem(seed=0, rho=0.5):
    """An intercept and correlated variables, and a linear predictor in them."""
    rng = np.random.default_rng(seed)
    x = np.sqrt(rho) * rng.normal(size=N) + np.sqrt(1 - rho) * rng.normal(size=(D, N))
    x[0] = 1
    return rng, x.astype(np.float32), 0.5 * (x[1:5].sum(axis=0) - x[5:8].sum(axis=0))


def path(x, outcome, family="gaussian", folds=NO_FOLDS, **options):
    outcome = np.asarray(outcome, np.float32).reshape(N, -1)
    # The working set is smaller than the problem, so it has to be chosen and changed.
    options = {"tolerance": 2e-4, "capacity": 15, "max_rounds": 1000, **options}
    return lasso.solve(x, outcome, PENALTIES, folds, family=family, free=1, **options)


def test_every_fold_agrees_with_scikit_learn():
    rng, x, eta = problem()
    y = eta + rng.normal(size=N)
    folds = np.asarray(random_folds(root_key(0), np.ones(N, np.float32), 4))
    assert folds.sum(axis=0).tolist() == [1] * N and folds.sum(axis=1).tolist() == [50] * 4
    found = path(x, y, folds=folds, fold_tolerance=2e-4)
    assert found.violation <= 1 and np.isfinite(found.fold_loss).all()
    for fold, held_out in enumerate([*(folds > 0), np.zeros(N, bool)]):
        for step, penalty in enumerate(PENALTIES):
            peer = linear_model.Lasso(float(penalty), tol=1e-10).fit(
                x[1:, ~held_out].T.astype(float), y[~held_out]
            )
            np.testing.assert_allclose(found.coefficients[1:, fold, step, 0], peer.coef_, atol=2e-4)
            if held_out.any():
                error = np.mean((y[held_out] - peer.predict(x[1:, held_out].T)) ** 2)
                assert found.fold_loss[fold, step] == pytest.approx(error / 2, rel=1e-3)
    assert found.best == found.fold_loss.mean(axis=0).argmin()


@pytest.mark.parametrize("noise", [1, 0.01])
def test_a_weighted_path_on_one_gram_matrix_agrees_with_scikit_learn(noise):
    rng, x, eta = problem()
    y = eta + noise * rng.normal(size=N)
    y = (y / y.std()).astype(np.float32)[:, None]
    train = (rng.uniform(0.5, 1.5, N) * (np.arange(N) >= 13)).astype(np.float32)
    folds = np.asarray(random_folds(root_key(0), train, 3))
    penalties = lasso.penalty_path(x, y / N)
    options = {"offset": 0 * y, "free": 1, "train": train, "max_rounds": 200}
    found = lasso.solve(x, y, penalties, folds, **options)
    assert found.violation <= 1
    assert found.best == found.fold_loss.mean(axis=0).argmin()

    def peer(weights):
        model = linear_model.Lasso(float(penalties[found.best]), tol=1e-12, max_iter=10**5)
        return model.fit(x[1:].T.astype(float), y[:, 0], weights)

    np.testing.assert_allclose(found.chosen[1:, 0], peer(train).coef_, atol=2e-4)
    np.testing.assert_allclose(found.eta[:, 0], peer(train).predict(x[1:].T), atol=2e-3)
    for fold, losses in zip(folds, found.fold_loss, strict=True):
        error = np.average((y[:, 0] - peer(train - fold).predict(x[1:].T)) ** 2, weights=fold)
        assert losses[found.best] == pytest.approx(error / 2, rel=0.05)


def test_a_site_of_one_subject_does_not_upset_the_folds():
    for seed in range(10):
        rng, x, eta = problem(seed)
        x[-3:] = np.eye(N)[:3] * N**0.5
        free = np.linalg.qr(x[[0, -3, -2, -1]].T)[0].T
        x = np.vstack([free * N**0.5, x[1:-3] - x[1:-3] @ free.T @ free])
        y = (eta + rng.normal(size=N)).astype(np.float32)
        y = ((y - y @ free.T @ free) / y.std())[:, None]
        options = {"offset": 0 * y, "free": 4, "train": np.ones(N, np.float32), "max_rounds": 200}
        folds = np.asarray(random_folds(root_key(seed), options["train"], 3))
        penalties = lasso.penalty_path(x, y / N)
        found = lasso.solve(x.astype(np.float32), y.astype(np.float32), penalties, folds, **options)
        splits = [(np.flatnonzero(fold == 0), np.flatnonzero(fold)) for fold in folds]
        peer = linear_model.LassoCV(alphas=np.asarray(penalties, float), cv=splits)
        without_sites = peer.fit(x[4:].T, y[:, 0]).mse_path_.mean(axis=1).min() / 2
        assert found.fold_loss.mean(axis=0).min() < 1.1 * without_sites


@given(st.integers(0, 10_000), st.floats(0, 0.9))
def test_the_optimality_conditions_hold(seed, rho):
    rng, x, eta = problem(seed, rho)
    y = eta + rng.normal(size=N)
    beta = np.asarray(path(x, y).coefficients[:, 0, :, 0], float)
    pull = x @ (y[:, None] - x.T @ beta) / N / PENALTIES
    assert np.abs(pull[0]).max() < 1e-3 and np.abs(pull).max() < 1 + 1e-3
    active = np.abs(beta[1:]) > 1e-5
    assert active.any()
    np.testing.assert_allclose(pull[1:][active], np.sign(beta[1:][active]), atol=1e-3)


def test_running_out_of_rounds_is_reported():
    rng, x, eta = problem(rho=0.9)
    assert path(x, eta + rng.normal(size=N), max_rounds=1).violation > 1


def penalised_maximum(model, weights):
    """L-BFGS-B on a statsmodels likelihood, in the coefficients' positive and negative parts."""

    def objective(parts):
        beta = np.subtract(*parts.reshape(2, -1))
        slope, penalty = -model.score(beta) / N, np.tile(weights, 2)
        return -model.loglike(beta) / N + penalty @ parts, np.concatenate([slope, -slope]) + penalty

    found = minimize(objective, np.zeros(2 * len(weights)), jac=True, bounds=Bounds(0), tol=1e-12)
    return np.subtract(*found.x.reshape(2, -1))


DISPERSION = 0.5
QUANTILE = 0.3
ENTRY = 1.0
EDGES = np.array([-1e3, -1, 0.5, 1e3])
#: Of two fits. In the second, one real effect is left out and two are hardly penalised.
FACTORS = np.ones((D, 2), np.float32)
FACTORS[1:4, 1] = lasso.EXCLUDED, 0.2, 0.5


def outcome_of(family):
    rng, x, eta = problem()
    outcomes = {
        "gaussian": eta + rng.normal(size=N),
        "binomial": rng.random(N) < expit(eta),
        "poisson": rng.poisson(np.exp(eta / 2)),
        "negative binomial": rng.poisson(np.exp(eta) * rng.gamma(1 / DISPERSION, DISPERSION, N)),
        "multinomial": np.eye(3)[(np.c_[eta, -eta, x[9]] + rng.gumbel(size=(N, 3))).argmax(axis=1)],
        "cox": np.c_[np.ceil(20 * rng.exponential(np.exp(-eta))), rng.random(N) < 0.75],  # ties
        "ordinal": EDGES[np.digitize(eta + rng.logistic(size=N), EDGES)[:, None] + [-1, 0]],
        "quantile": np.c_[2 * eta + 2 * rng.normal(size=N), np.full(N, QUANTILE)],
    }
    return np.asarray(outcomes[family], np.float32).reshape(N, -1)


@cache
def scaled_fits(family):
    options = {"family": family}
    if family == "negative binomial":
        options = {"family": "poisson", "dispersion": np.float32(DISPERSION)}
    options |= {"free": 1, "tolerance": 1e-3, "capacity": 15, "max_rounds": 1000}
    entries = np.full(2, ENTRY, np.float32)
    found = lasso.solve(
        problem()[1], outcome_of(family), entries, scaled=True, factors=FACTORS, **options
    )
    return jax.device_get(found)


def martingale_residuals(y, eta):
    time, event = y.T
    at_risk = time[:, None] >= time
    hazard = at_risk @ (event / (np.exp(eta[:, 0]) @ at_risk))
    return event[:, None] - np.exp(eta) * hazard[:, None]


#: Minus each subject's derivative of the loss in the linear predictor.
RESIDUALS = {
    "gaussian": lambda y, eta: y - eta,
    "binomial": lambda y, eta: y - expit(eta),
    "poisson": lambda y, eta: y - np.exp(eta),
    "negative binomial": lambda y, eta: (y - np.exp(eta)) / (1 + DISPERSION * np.exp(eta)),
    "multinomial": lambda y, eta: y - softmax(eta, axis=1),
    "cox": martingale_residuals,
    "ordinal": lambda y, eta: expit(y - eta).sum(axis=1, keepdims=True) - 1,
    "quantile": lambda y, eta: QUANTILE - expit(eta - y[:, :1]),
}


@pytest.mark.parametrize("fit", [0, 1], ids=["even", "factors"])
@pytest.mark.parametrize("family", RESIDUALS)
def test_a_scaled_fit_is_optimal_at_a_penalty_that_follows_its_noise(family, fit):
    x, found = problem()[1].astype(float), scaled_fits(family)
    beta, penalty = found.coefficients[:, 0, fit].astype(float), found.penalties[fit]
    residuals = RESIDUALS[family](outcome_of(family), x.T @ beta)
    pull = x @ residuals / N / penalty
    bound = np.broadcast_to((FACTORS[:, fit] * (np.arange(D) > 0))[:, None], beta.shape)
    active = np.abs(beta) > 1e-4
    assert found.violation <= 1
    assert active.sum() >= 5
    assert (np.abs(pull) <= bound + 2e-3).all()
    np.testing.assert_allclose(pull[active], (bound * np.sign(beta))[active], atol=2e-3)

    freedom = N - beta.any(axis=1).sum()
    noise = np.sqrt(np.mean(residuals**2) / freedom)
    assert np.log(penalty / (ENTRY * noise)) == pytest.approx(0, abs=lasso.NOISE_STEP + 1e-3)


def test_an_excluded_variable_stays_out_and_a_favoured_one_grows():
    even, uneven = scaled_fits("gaussian").coefficients[:, 0, :, 0].T
    assert even[1] > 0.2
    assert uneven[1] == 0
    assert uneven[2] > even[2]


# The successor of C is not in scikit-learn for Python 3.11.
@pytest.mark.filterwarnings("ignore:'C' was deprecated")
@pytest.mark.parametrize(
    "family", ["binomial", "poisson", "negative binomial", "multinomial", "cox"]
)
def test_each_family_agrees_with_an_independent_solver(family):
    found, outcome = scaled_fits(family), outcome_of(family).astype(float)
    design, penalty = problem()[1].T.astype(float), float(found.penalties[0])
    weights = penalty * (np.arange(D) > 0)
    if family == "multinomial":
        peer = linear_model.LogisticRegression(
            C=1 / (N * penalty), l1_ratio=1, solver="saga", tol=1e-7, max_iter=20_000
        )
        expected = peer.fit(design[:, 1:], outcome.argmax(axis=1)).coef_.T
    elif family == "cox":
        peer = PHReg(outcome[:, 0], design[:, 1:], outcome[:, 1], ties="breslow")
        expected = penalised_maximum(peer, weights[1:])[:, None]
    else:
        laws = {
            "binomial": families.Binomial(),
            "poisson": families.Poisson(),
            "negative binomial": families.NegativeBinomial(alpha=DISPERSION),
        }
        expected = penalised_maximum(GLM(outcome[:, 0], design, laws[family]), weights)[1:, None]
    assert found.violation <= 1
    assert np.count_nonzero(expected) >= 5
    np.testing.assert_allclose(found.coefficients[1:, 0, 0], expected, atol=1e-3)
