from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xgboost
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.neighbors import KNeighborsRegressor
from studies import N, P, assert_fdr_held, exposed, scores

import gkms_jax as gkms
from gkms_jax.backend.runtime import root_key
from gkms_jax.kernels import path_a
from gkms_jax.kernels.linear import standardised
from gkms_jax.kernels.models import lasso, permutation
from gkms_jax.statistics import auto, screen
from gkms_jax.statistics.trees import tree_arrays

TRUE = range(8)
filtered = partial(gkms.select, rule="knockoffs")


def straight(x, m):
    return 0.6 * (m[:, :4].sum(axis=1) - m[:, 4:8].sum(axis=1))


def bent(x, m):
    return m[:, 0] * m[:, 1] - m[:, 2] * m[:, 3] + x * m[:, 4] + np.cos(1.5 * m[:, 5:8]).sum(axis=1)


STATISTICS = {
    "lasso": "lasso",
    "entry": gkms.Lasso(importance="entry"),
    "basis": "basis",
    "neural": "neural",
    "forest": gkms.Forest(trees=30),
    "forest-gain": gkms.Forest(trees=30, importance="gain"),
    "boosting": gkms.Boosting(trees=60),
    "boosting-shap": gkms.Boosting(trees=60, importance="shap"),
    "auto": "auto",
    "estimator": RidgeCV(),
}


def null_imbalance(statistic, knockoffs):
    """The excess of positive over negative null W, as a z-score. It checks power and FDR too."""
    signs, found = [], []
    for seed in range(16):
        result = filtered(
            **exposed(seed, straight), statistic=statistic, knockoffs=knockoffs, seed=seed
        )
        signs += np.sign(result.table["w"][8:]).tolist()
        found.append(scores(result.selected, TRUE))
    power, fdp = np.transpose(found)
    assert np.count_nonzero(signs) > 30
    assert power.mean() > 0.7
    assert_fdr_held(fdp)
    return sum(signs) / np.sqrt(np.count_nonzero(signs))


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.usefixtures("no_chance_terms")
def test_null_signs_are_balanced_and_signals_are_found(name):
    exact = gkms.ModelX(covariance=0.16 + 0.64 * np.eye(P))
    assert abs(null_imbalance(STATISTICS[name], exact)) < 3
    # Knockoffs from an estimated covariance are not exact. They may lean to the cautious side, but
    # not the other.
    assert null_imbalance(STATISTICS[name], "model-x") < 3


def test_auto_follows_the_shape_and_says_so():
    assert filtered(**exposed(0, straight)).settings["statistic"] == "lasso"
    result = filtered(**exposed(0, bent))
    losses = result.settings["held_out_loss"]
    assert result.settings["statistic"] == "basis" and losses["basis"] < losses["lasso"] / 2
    assert set(TRUE) <= set(result.selected)


OUTCOMES = {
    "binomial": lambda rng, eta: np.where(2 * eta > rng.logistic(size=N), "case", "control"),
    "multinomial": lambda rng, eta: np.array(list("abc"))[
        (np.outer(eta, [-2, 0, 2]) + rng.gumbel(size=(N, 3))).argmax(1)
    ],
    "poisson": lambda rng, eta: rng.poisson(np.exp(0.5 + eta / 2)),
    "cox": lambda rng, eta: np.column_stack([rng.exponential(np.exp(-eta)), rng.random(N) < 0.8]),
}


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.usefixtures("no_chance_terms")
def test_each_family_holds_the_fdr_with_power(family):
    asked = "poisson" if family == "poisson" else "auto"
    for statistic, replicates, least in (("lasso", 40, 0.9), (gkms.Boosting(trees=60), 10, 0.5)):
        found = []
        for seed in range(replicates):
            study = exposed(seed, straight, OUTCOMES[family])
            result = filtered(**study, statistic=statistic, family=asked, seed=seed)
            found.append(scores(result.selected, TRUE))
        power, fdp = np.transpose(found)
        assert result.settings["family"] == family
        assert power.mean() > least
        assert_fdr_held(fdp)


def test_the_lasso_converges_where_a_confounders_curve_separates_classes():
    study = exposed(62, straight, OUTCOMES["multinomial"])
    result = filtered(**study, statistic="lasso", seed=62)
    assert result.settings["confounder_terms"]
    assert not any("converge" in warning for warning in result.warnings)


def test_the_default_runs_every_candidate_on_several_classes():
    result = filtered(**exposed(0, straight, OUTCOMES["multinomial"]))
    assert len(result.settings["held_out_loss"]) == 4
    assert result.devices == {"jax": "cpu", "xgboost": "cpu"}
    assert max(result.settings["held_out_loss"].values()) < np.log(3)
    assert set(TRUE) <= set(result.selected)


def small_problem(seed=0):
    rng = np.random.default_rng(seed)
    variables = standardised(jnp.asarray(rng.normal(size=(2 * P, N)), jnp.float32))
    outcome = standardised(
        variables[3] - variables[P + 7] + jnp.cos(2 * variables[11]) + 0.3 * rng.normal(size=N)
    )[:, None]
    return gkms.Problem(
        variables, variables[:0], jnp.ones((1, N)), outcome, 0 * outcome, jnp.ones(N), "gaussian"
    )


def test_swapping_pairs_swaps_their_lasso_importances():
    problem, statistic = small_problem(), gkms.Lasso(penalty=0.03)
    order = np.arange(2 * P).reshape(2, P)
    order[:, ::3] = order[::-1, ::3].copy()
    before = statistic.measure(problem, root_key(0)).values
    after = statistic.measure(
        replace(problem, variables=problem.variables[order.ravel()]), root_key(0)
    ).values
    assert np.count_nonzero(before) > 10
    np.testing.assert_allclose(after, before[order.ravel()], atol=3e-4)


@pytest.mark.parametrize(
    ("options", "folds"), [({}, 0), ({"penalty": "cv"}, 5), ({"folds": 5}, 5), ({"folds": 3}, 3)]
)
def test_the_lasso_cross_validates_only_when_asked(options, folds):
    problem = small_problem()
    variables = lasso.with_covariates(problem, problem.variables)
    path = gkms.Lasso(**options)._path(problem, variables, root_key(0))
    assert path.fold_loss.shape == (folds, lasso.PATH_LENGTH if folds else 1)
    assert set(np.argsort(-np.abs(path.chosen[1:, 0]))[:2].tolist()) == {3, P + 7}
    if folds:
        assert path.best == np.mean(path.fold_loss, axis=0).argmin()


def test_a_statistic_is_screened_only_once():
    screened = auto.for_width(gkms.Basis(), 10**6)
    assert screened == screen.Screened(gkms.Basis())
    assert auto.for_width(screened, 10**6) == screened


def test_the_screen_keeps_curves_and_ignores_swaps(monkeypatch):
    monkeypatch.setattr(screen, "KEPT", 5)
    problem = small_problem()
    swapped = replace(problem, variables=jnp.roll(problem.variables, P, axis=0))
    kept = [screen.strongest_pairs(each) for each in (problem, swapped)]
    assert {3, 7, 11} <= set(kept[0].tolist())
    assert kept[0].tolist() == kept[1].tolist()


def test_position_favours_neither_even_when_the_statistic_does():
    class FirstHalf:
        def measure(self, problem, key):
            return np.arange(2 * P) < P

    signs = [
        np.sign(filtered(**exposed(0, straight), statistic=FirstHalf(), seed=seed).table["w"])
        for seed in range(10)
    ]
    assert abs(np.sum(signs)) < 3 * np.sqrt(10 * P)


def test_permutation_importance_equals_predicting_again():
    problem = small_problem()
    features, y = np.asarray(problem.features), np.asarray(problem.outcome)
    booster = xgboost.train({"max_depth": 4, "nthread": 1}, xgboost.DMatrix(features, y), 10)
    eta = booster.inplace_predict(features)[:, None]
    found = permutation.importance(root_key(0), tree_arrays(booster, 4), features, eta, problem, 4)
    donor = np.asarray(jax.random.permutation(root_key(0), N))
    expected = []
    for column in range(2 * P):
        permuted = features.copy()
        permuted[:, column] = features[donor, column]
        expected.append(
            np.mean((y[:, 0] - booster.inplace_predict(permuted)) ** 2 - (y - eta)[:, 0] ** 2) / 2
        )
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_tuning_deepens_stumps_for_an_interaction():
    study = exposed(0, lambda x, m: 2 * np.sign(m[:, 0] + 0.5) * np.sign(m[:, 1] + 0.5))
    assert (
        filtered(**study, statistic=gkms.Boosting(trees=60, depth=1, tune=True)).settings["depth"]
        == 3
    )


def test_estimators_without_importances_and_of_the_wrong_kind():
    study = exposed(0, lambda x, m: 3 * m[:, 0])
    assert filtered(**study, statistic=KNeighborsRegressor()).table["z_b"].idxmax() == 0
    with pytest.raises(gkms.InputError, match="LogisticRegression cannot fit family 'gaussian'"):
        filtered(**study, statistic=LogisticRegression())


def test_path_a_is_the_regression_of_the_exposure_on_each_pair():
    rng = np.random.default_rng(0)
    originals, copies = np.asarray(standardised(jnp.asarray(rng.normal(size=(2, 5, N)))))
    exposure = originals[:2] + rng.normal(size=(2, N))
    fits = [
        np.linalg.lstsq(np.column_stack(pair), exposure.T)[0]
        for pair in zip(originals, copies, strict=True)
    ]
    np.testing.assert_allclose(
        path_a.coefficients(originals, copies, exposure), np.linalg.norm(fits, axis=2).T, atol=1e-5
    )


def test_the_spline_path_a_finds_u_shapes():
    study = exposed(0, straight)
    study["mediators"] = study["mediators"] - 0.6 * study["exposure"][:, None]
    study["mediators"][:, :8] += 0.7 * study["exposure"][:, None] ** 2
    study["outcome"] = straight(None, study["mediators"]) + 0.3 * np.random.default_rng(1).normal(
        size=N
    )
    bent_fit, straight_fit = (
        filtered(**study, statistic="lasso", path_a=kind).table for kind in ("spline", "linear")
    )
    assert bent_fit["selected"][:8].all()
    assert bent_fit["z_a"][:8].min() > 2 * straight_fit["z_a"][:8].max()


def test_a_users_statistic_gets_a_key_of_the_default_generator():
    class Resampled:
        def measure(self, problem, key):
            counts = jax.random.poisson(key, 1.0, problem.train.shape)  # Philox keys cannot
            return abs(problem.variables @ (counts * problem.outcome[:, 0]))

    result = gkms.select(
        **exposed(0, lambda x, m: m[:, 0]), statistic=Resampled(), rule="knockoffs"
    )
    assert result.table["z_b"].idxmax() == 0
