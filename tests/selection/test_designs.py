"""Designs in which treating rows as an independent random sample breaks the FDR."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from studies import N, P, assert_fdr_held, scores

import gkms_jax as gkms
from gkms_jax.backend.runtime import root_key
from gkms_jax.kernels.data import unpaired_problem
from gkms_jax.kernels.threshold import decide, product
from gkms_jax.selection.dependence import excess
from gkms_jax.selection.division import divide
from gkms_jax.selection.options import Options
from gkms_jax.selection.transfer import on_device
from gkms_jax.study.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")
lasso = partial(gkms.select, statistic="lasso", rule="knockoffs")
REPLICATES = 80  # where each is right or wrong, fewer could pass at twice the target
RULES = ["knockoffs", "conditional"]
FAMILY = np.random.default_rng(0).permutation(np.repeat(np.arange(100), [1, 2, 3, 6] * 25))


def families(seed, mediators):
    """Half of the candidates have path a, and the last fifteen act on the outcome."""
    rng = np.random.default_rng(seed)

    def noise(*shape):
        return 0.85 * rng.normal(size=(100, *shape))[FAMILY] + 0.5 * rng.normal(size=(N, *shape))

    x = rng.normal(size=100)[FAMILY]
    m = noise(P)
    m[:, :20] += 0.6 * x[:, None]
    y = 0.5 * (m[:, :mediators].sum(axis=1) + m[:, 25:].sum(axis=1)) + 1.5 * noise()
    return {"exposure": x, "mediators": m, "outcome": y, "confounders": rng.normal(size=N)}


def case_control(seed):
    """No candidate follows the exposure in the population, where 5% are cases."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=4000)
    m = rng.normal(size=(4000, P))
    risk = 0.6 * m[:, :10].sum(axis=1) + 2 * x + rng.logistic(size=4000)
    y = risk > np.quantile(risk, 0.95)
    rows = np.r_[np.flatnonzero(y)[: N // 2], np.flatnonzero(~y)[: N // 2]]
    study = {"exposure": x[rows], "mediators": m[rows], "outcome": y[rows]}
    return study | {"confounders": rng.normal(size=N)}


def survey(seed):
    """Subjects are sampled more often when the exposure and ten outcome-only candidates agree."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=2000)
    m = rng.normal(size=(2000, P))
    chance = np.where(x * m[:, :10].sum(axis=1) > 0, 0.9, 0.2)
    rows = np.flatnonzero(rng.random(2000) < chance)[:N]
    y = 0.5 * m[rows, :10].sum(axis=1) + rng.normal(size=N)
    study = {"exposure": x[rows], "mediators": m[rows], "outcome": y}
    return study | {"confounders": rng.normal(size=N)}, 1 / chance[rows]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.usefixtures("no_chance_terms")
def test_clusters_hold_the_fdr_with_power(rule):
    found = [
        lasso(**families(seed, 10), clusters=FAMILY, rule=rule, seed=seed) for seed in range(30)
    ]
    power, fdp = np.transpose([scores(result.selected, range(10)) for result in found])
    assert power.mean() > 0.7
    assert_fdr_held(fdp)


@pytest.mark.parametrize("design", ["clusters", "prevalence", "weights"])
@pytest.mark.usefixtures("no_chance_terms")
def test_a_declared_design_removes_the_false_mediators(design):
    def selects(seed, declared):
        if design == "weights":
            study, value = survey(seed)
        elif design == "clusters":
            study, value = families(seed, 0), FAMILY
        else:
            study, value = case_control(seed), 0.05
        return bool(
            lasso(**study, **{design: value} if declared else {}, rule="conditional").selected
        )

    assert np.mean([selects(seed, False) for seed in range(15)]) > 0.5
    assert_fdr_held([selects(seed, True) for seed in range(REPLICATES)])


def test_a_case_control_samples_paths_correlate_as_much_as_is_allowed_for():
    study = case_control(0)
    noise = np.random.default_rng(1).normal(size=(N, 4000))
    result = lasso(**study, prevalence=0.05, rule="conditional")
    covariates = np.c_[np.ones(N), study["exposure"], study["confounders"], study["mediators"]]
    fit = sm.Logit(study["outcome"], covariates[:, :13]).fit(disp=0)
    weights = np.where(study["outcome"], 0.05, 0.95)
    path_a = weights * sm.WLS(study["exposure"], covariates[:, [0, 2]], weights).fit().resid
    expected = np.corrcoef(path_a @ noise, fit.resid_response @ noise)[0, 1]
    assert result.settings["path_correlation"] == pytest.approx(abs(expected), abs=0.1)
    assert "path_correlation" not in lasso(**study, rule="conditional").settings


def test_the_filter_allows_for_paths_that_weights_tie():
    def study(seed):
        """Nearly all cases are exposed, so the exposed controls count on both paths."""
        rng = np.random.default_rng(seed)
        x = 1.0 * (rng.random(8000) < 0.3)
        m = rng.normal(size=(8000, 10)) + x[:, None]
        risk = 2.5 * x + 0.6 * m.sum(axis=1) + rng.logistic(size=8000)
        y = risk > np.quantile(risk, 0.97)
        rows = np.r_[np.flatnonzero(y)[:240], np.flatnonzero(~y)[:240]]
        m = np.c_[m[rows], rng.normal(size=(480, 240))]
        return {"exposure": x[rows], "mediators": m, "outcome": y[rows], "prevalence": 0.03}

    found = [lasso(**study(seed), seed=seed) for seed in range(20)]
    power, fdp = np.transpose([scores(result.selected, range(10)) for result in found])
    assert power.mean() > 0.5
    assert_fdr_held(fdp)
    unallowed = [decide(result.table["w"].to_numpy()[None], 0.2).selected for result in found]
    assert np.mean([scores(np.flatnonzero(each), range(10))[1] for each in unallowed]) > 0.3


@pytest.mark.parametrize("correlation", [0.0, 0.4, 0.8])
def test_the_excess_is_that_of_null_candidates_with_correlated_scores(correlation):
    def statistics(*shape):
        a, a_copy, b, b_copy = np.random.default_rng(1).normal(size=(4, *shape))
        b = correlation * a + np.sqrt(1 - correlation**2) * b
        return np.array([abs(a), abs(a_copy), (abs(b) - 1).clip(0), (abs(b_copy) - 1).clip(0)])

    z = statistics(5000)
    w = product(*z)
    null = product(*statistics(200, 5000))
    found = excess(z, w, product, correlation)
    for size in (0.2, 1.0):
        expected = ((null >= size).sum() - (null <= -size).sum()) / 200
        assert found[np.abs(np.abs(w) - size).argmin()] == pytest.approx(expected, rel=0.2, abs=6)


@pytest.mark.usefixtures("no_chance_terms")
def test_the_filter_follows_weights_too():
    studies = [survey(seed) for seed in range(REPLICATES)]
    assert np.mean([bool(lasso(**study).selected) for study, _ in studies[:10]]) > 0.6
    assert_fdr_held([bool(lasso(**study, weights=w).selected) for study, w in studies])


def test_folds_halves_and_holdout_keep_clusters_whole():
    study = prepare(**families(0, 10), clusters=FAMILY)
    division = divide(study, Options(split=True, holdout=0.2))
    folds = unpaired_problem(on_device(study)[0], "gaussian").folds(root_key(0), 5)
    thirds = [FAMILY[division.path_a], FAMILY[division.path_b], FAMILY[division.held_out]]
    for parts, sizes in ((thirds, [40, 40, 20]), ([FAMILY[fold > 0] for fold in folds], [20] * 5)):
        assert [len(set(part)) for part in parts] == sizes
        assert sum(map(len, parts)) == N


def test_the_design_is_stored_and_reported(tmp_path):
    result = lasso(**families(0, 10), clusters=FAMILY, rule="conditional")
    gkms.save(result, tmp_path)
    loaded, _ = gkms.load(tmp_path)
    np.testing.assert_array_equal(loaded.study.clusters, result.study.clusters)
    assert "formed 100 clusters" in (tmp_path / "report.html").read_text(encoding="utf-8")


def moderated(rng):
    x, sex = 1.0 * (rng.random((2, N)) < 0.5)
    m = rng.normal(size=(N, P))
    m[:, :10] += (x * (0.3 + 1.5 * sex))[:, None]
    y = x * (0.3 + 2 * sex) + rng.normal(size=N)
    return {"exposure": x, "mediators": m, "outcome": y, "confounders": sex}


def followers(rng, noise, x):
    return {"exposure": x, "mediators": noise + 0.8 * np.outer(x, np.arange(P) < 20)}


def twins_as_levels(rng):
    pair = [f"pair {row // 2}" for row in range(N)]
    study = followers(rng, rng.normal(size=(N, P)), rng.normal(size=N))
    return study | {"outcome": rng.normal(size=N), "confounders": np.array(pair)}


def one_diagnosis_a_subject(rng):
    who = np.arange(N) // 5
    noise = 0.9 * rng.normal(size=(N // 5, P))[who] + 0.44 * rng.normal(size=(N, P))
    study = followers(rng, noise, rng.normal(size=N // 5)[who])
    return study | {"outcome": (rng.random(N // 5) < 0.4)[who], "clusters": who}


@pytest.mark.parametrize("design", [moderated, twins_as_levels, one_diagnosis_a_subject])
def test_nothing_stands_in_for_a_path_b_that_is_not_there(design):
    studies = [design(np.random.default_rng(seed)) for seed in range(REPLICATES)]
    found = [lasso(**study, rule="conditional") for study in studies]
    assert_fdr_held(np.array([bool(result.selected) for result in found], float))


def test_effects_are_averages_where_the_exposure_acts_more_in_one_sex():
    rng = np.random.default_rng(0)
    x, sex = 1.0 * (rng.random((2, 20_000)) < [[0.5], [0.3]])
    m = x * (0.5 + sex) + rng.normal(size=len(x))
    y = 2 * x * sex + 0.5 * m + rng.normal(size=len(x))
    effects = gkms.estimate_effects(
        exposure=x, mediators=m, outcome=y, confounders=sex, bootstrap=0
    )
    estimates = effects.summary["estimate"]
    np.testing.assert_allclose(estimates[["direct", "indirect"]], [0.6, 0.4], atol=0.04)
