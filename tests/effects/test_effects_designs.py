"""Effects under clusters, weights and case-control sampling, and their terms for confounders."""

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, logit

import gkms_jax as gkms
from gkms_jax.backend.runtime import numerics, root_key
from gkms_jax.kernels.clusters import Clusters
from gkms_jax.kernels.effects.bootstrap import resample_counts
from gkms_jax.kernels.models import families
from gkms_jax.result import full_table
from gkms_jax.study.least_squares import f_tests, orthonormal_columns, rest
from gkms_jax.study.prepare import prepare

N = 400
MEDIATORS = ["m1", "m2"]
ROLES = {"exposure": "x", "mediators": MEDIATORS, "outcome": "y"}


@pytest.fixture
def frame():
    """100 clusters of unequal size, which share most of every variable."""
    random = np.random.default_rng(0)
    unit = np.repeat(np.arange(100), [1, 3, 5, 7] * 25)
    x, e1, e2, noise = random.normal(size=(4, 100))[:, unit] + 0.5 * random.normal(size=(4, N))
    m1 = 0.5 * x + e1
    y = 0.3 * x + 0.5 * m1 + noise
    weight = random.uniform(1, 9, N)
    return pd.DataFrame({"x": x, "m1": m1, "m2": e2, "y": y, "unit": unit, "w": weight})


def effects_of(frame, **options):
    return gkms.estimate_effects(data=frame, **{**ROLES, "bootstrap": 0, **options})


def error_of(estimate, high, p):
    """The standard error of the t interval and p-value, whatever their degrees of freedom."""

    def error(freedom):
        return (high - estimate) / stats.t.ppf(0.975, freedom)

    def gap(freedom):
        return stats.t.logsf(abs(estimate) / error(freedom), freedom) - np.log(p / 2)

    return error(brentq(gap, 3, N))


@pytest.mark.parametrize("design", [{"clusters": "unit"}, {"weights": "w"}])
def test_sandwich_errors_are_those_of_statsmodels(frame, design):
    effects = effects_of(frame, **design)
    weights = frame.w if "weights" in design else 1
    robust = {"cov_type": "HC1"}
    if "clusters" in design:
        robust = {"cov_type": "cluster", "cov_kwds": {"groups": frame.unit}}

    def fit(outcome, columns):
        return sm.WLS(frame[outcome], sm.add_constant(frame[columns]), weights).fit(**robust)

    path_a = fit("m1", ["x"])
    path_b = fit("y", ["x", *MEDIATORS])
    np.testing.assert_allclose(effects.table.loc["m1", "alpha"], path_a.params.x)
    np.testing.assert_allclose(effects.table["beta"], path_b.params[MEDIATORS])
    for path, expected in (("alpha", path_a.bse.x), ("beta", path_b.bse.m1)):
        row = effects.table.loc["m1", [path, f"{path}_high", f"{path}_p"]]
        assert error_of(*row) == pytest.approx(expected)
    total = effects.summary.loc["total", ["estimate", "high", "p"]]
    assert error_of(*total) == pytest.approx(fit("y", ["x"]).bse.x, rel=0.005)


def test_resamples_draw_whole_clusters(frame):
    with numerics():
        counts = resample_counts(root_key(0), 0, N, Clusters.of(frame.unit.to_numpy()))
    by_unit = pd.Series(counts).groupby(frame.unit)
    assert (by_unit.nunique() == 1).all()
    assert by_unit.first().sum() == 100
    resampled = effects_of(frame, clusters="unit", bootstrap=None).summary
    theory = effects_of(frame, clusters="unit").summary
    np.testing.assert_allclose(resampled.high - resampled.low, theory.high - theory.low, rtol=0.12)


def test_a_result_passes_its_design_on_and_trees_respect_it(frame):
    study = prepare(data=frame, **ROLES, clusters="unit")
    table = full_table(study, {"selected": np.ones(2, bool)})
    result = gkms.Selection(table, 1.0, 0.2, "gkms", study, {"statistic": "lasso"})
    linear = gkms.estimate_effects(result, bootstrap=0)
    pd.testing.assert_frame_equal(linear.table, effects_of(frame, clusters="unit").table)
    assert "400 rows in 100 clusters" in repr(linear)
    with pytest.raises(gkms.InputError, match="Leave out clusters"):
        gkms.estimate_effects(result, clusters=frame.unit)
    trees = gkms.estimate_effects(result, model="boosting", bootstrap=20)
    widths = [found.summary.high - found.summary.low for found in (trees, linear)]
    assert (widths[0] > 0.75 * widths[1]).all()  # resampling rows would halve them
    assert (trees.table["beta_p"] <= 0.05).tolist() == [True, False]


def test_the_warnings_of_given_data_are_raised(frame):
    with pytest.warns(gkms.GkmsWarning, match="repeats like a subject"):
        effects_of(frame.rename(columns={"unit": "family_id"}), weights="w")


def test_a_case_control_sample_stands_for_its_population(frame):
    frame["y"] = (frame.y > 0).astype(float)
    effects = effects_of(frame, prevalence=0.02, reference=0, interaction=False)
    share = frame.y.mean()
    weights = np.where(frame.y, 0.02 / share, 0.98 / (1 - share))
    design = sm.add_constant(frame[["x", *MEDIATORS]])
    alpha = np.array(
        [sm.WLS(frame[m], design[["const", "x"]], weights).fit().params.x for m in MEDIATORS]
    )
    path_b = sm.Logit(frame.y, design).fit(disp=0).params

    def risk(x, x_of_mediators):
        rows = design.assign(x=x)
        rows[MEDIATORS] += np.outer(x_of_mediators - frame.x, alpha)
        return np.average(expit(rows @ path_b + logit(0.02) - logit(share)), weights=weights)

    np.testing.assert_allclose(effects.table["alpha"], alpha)
    np.testing.assert_allclose(effects.table["beta"], path_b[MEDIATORS], rtol=1e-6)
    expected = [risk(1, 0) - risk(0, 0), risk(1, 1) - risk(1, 0)]
    np.testing.assert_allclose(effects.summary["estimate"][:2], expected, rtol=1e-6)


def test_curved_confounding_is_no_mediation():
    v, *noise = np.random.default_rng(0).normal(size=(5, N))
    x, m1, m2 = 0.6 * v**2 + np.array(noise[:3])
    frame = pd.DataFrame({"v": v, "x": x, "m1": m1, "m2": m2, "y": m1 + m2 + noise[3]})
    indirect = effects_of(frame, confounders="v").summary.loc["indirect"]
    assert indirect.low < 0 < indirect.high < 0.3


@pytest.mark.parametrize("sizes", [[4] * 60, [1] * 150 + [25] * 6, [1, 2, 3, 10] * 15])
def test_a_terms_test_holds_its_level_in_clusters_and_has_power(sizes):
    random = np.random.default_rng(0)
    unit = np.repeat(np.arange(len(sizes)), sizes)
    values = random.normal(size=(len(sizes), 4004))[unit] + random.normal(size=(len(unit), 4004))
    basis = orthonormal_columns(values[:, :2])
    block, noise = values[:, 2:4], values[:, 4:]
    p = f_tests(block, basis, rest(noise, basis), unit)
    assert np.mean(p < 0.01) < 0.015
    assert np.mean(f_tests(block, basis, rest(noise + block[:, :1], basis), unit) < 0.01) > 0.9


def test_weights_in_the_cox_likelihood_of_selection_are_repeated_rows():
    random = np.random.default_rng(0)
    outcome = np.column_stack([random.integers(20, size=50), random.random(50) < 0.7])
    eta = random.normal(size=(50, 1, 1))
    counts = random.integers(0, 4, 50)
    rows = np.repeat(np.arange(50), counts)

    @jax.jit
    def gradient(outcome, eta, weights):
        return families.bind("cox", outcome).gradient(eta, weights[:, None] / weights.sum())

    with numerics(float64=True):
        weighted = np.ravel(gradient(1.0 * outcome, eta, 1.0 * counts))
        repeated = np.ravel(gradient(1.0 * outcome[rows], eta[rows], np.ones(len(rows))))
    np.testing.assert_allclose(weighted, np.bincount(rows, repeated, 50), atol=1e-12)


def test_two_binary_outcomes_are_not_taken_for_survival(frame):
    frame = frame.assign(smokes=1 * (frame.y > 0), drinks=1 * (frame.m2 > 0))
    roles = ROLES | {"outcome": ["smokes", "drinks"]}
    with pytest.raises(gkms.InputError, match="'smokes' has only 2 different values"):
        prepare(data=frame, **roles)
    assert prepare(data=frame, **roles, family="cox").family == "cox"
