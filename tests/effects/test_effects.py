"""Linear effects from data: their values, units, wording and refusals."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, ndtri
from three_mediators import LAVAAN, MEDIATORS, assert_same, effects_of, simulated

import gkms_jax as gkms
from gkms_jax.backend.runtime import numerics
from gkms_jax.backend.trees import derivatives

Z = ndtri(0.975)

pytestmark = pytest.mark.usefixtures("straight_confounders")


@pytest.fixture
def frame():
    return simulated()


def errors(effects, path):
    return (effects.table[f"{path}_high"] - effects.table[path]).to_numpy() / Z


def test_estimates_and_standard_errors_are_lavaans(frame):
    effects = effects_of(frame)
    for path, letter in (("alpha", "a"), ("beta", "b"), ("indirect", "i")):
        found = np.column_stack([effects.table[path], errors(effects, path)])
        np.testing.assert_allclose(found, [LAVAAN[f"{letter}{j}"] for j in (1, 2, 3)], atol=2e-6)
    summary = effects.summary
    found = np.column_stack([summary["estimate"], (summary["high"] - summary["estimate"]) / Z])
    np.testing.assert_allclose(found, [LAVAAN[name] for name in ("c", "ind", "tot")], atol=2e-6)
    assert summary.loc["indirect", "p"] == pytest.approx(0.114, abs=5e-4)


@given(st.integers(-8, 8), st.integers(-8, 8), st.integers(-8, 8))
def test_effects_follow_the_units(exposure, mediator, outcome):
    frame, (x, m, y) = simulated(), 10.0 ** np.array([exposure, mediator, outcome])
    plain = effects_of(frame).table
    scaled = effects_of(
        frame.assign(x=x * (frame.x + 1e3), m1=m * (frame.m1 - 1e3), y=y * frame.y)
    ).table
    ratios = (scaled / plain).loc["m1", ["alpha", "beta", "indirect_low", "indirect_p"]]
    np.testing.assert_allclose(ratios, [m / x, y / m, y / x, 1], rtol=1e-6)


def test_large_effects_print_without_an_exponent(frame):
    assert re.search(r"total +4990 \(3211, 6768\)", repr(effects_of(frame.assign(y=1e4 * frame.y))))


def test_standardized_is_the_analysis_of_scores(frame):
    standardized = effects_of(frame, scale="standardized")
    assert_same(standardized, effects_of((frame - frame.mean()) / frame.std()))
    assert standardized.scale == "standard deviations of y"
    assert standardized.contrast.endswith("(one SD)")


def test_contrasts_are_in_the_users_terms(frame):
    chosen = effects_of(frame, reference=1, exposed=-1.5)
    assert chosen.contrast == "x -1.5 against 1"
    np.testing.assert_allclose(
        chosen.summary["estimate"], -2.5 * effects_of(frame).summary["estimate"]
    )
    assert (chosen.summary["low"] < chosen.summary["high"]).all()
    frame["x"] = np.where(frame.x > 0, "M", "F")
    forward, back = effects_of(frame), effects_of(frame, reference="M")
    assert (forward.contrast, back.contrast) == ("M against F", "F against M")
    np.testing.assert_allclose(forward.summary["estimate"], -back.summary["estimate"])
    assert_same(back, effects_of(frame, exposed="F"))


def test_a_step_of_one_unit_in_a_wide_exposure_is_pointed_out(frame):
    frame["x"] *= 800
    assert "Compare two values of your own" in repr(effects_of(frame))
    assert "Compare two values" not in repr(effects_of(frame, reference=0, exposed=500))


def test_several_levels_match_indicator_regression(frame):
    frame["x"] = pd.qcut(frame.x, 3, labels=["low", "mid", "high"])
    effects = effects_of(frame, reference="mid")
    design = np.column_stack([frame.x == "low", frame.x == "high", frame.v, np.ones(200)])
    total = sm.OLS(frame.y.to_numpy(), design).fit()
    found = effects.summary.xs("total", level="effect")
    assert found.index.tolist() == ["low against mid", "high against mid"]
    np.testing.assert_allclose(found["estimate"], total.params[:2])
    np.testing.assert_allclose(
        (found["high"] - found["estimate"]) / Z, total.bse[:2] * (196 / 200) ** 0.5
    )
    alpha = sm.OLS(frame.m2.to_numpy(), design).fit().params[1]
    assert effects.table.loc[("high against mid", "m2"), "alpha"] == pytest.approx(alpha)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_binary_and_count_effects_are_on_the_outcomes_scale(frame, family):
    random, mean = np.random.default_rng(0), expit if family == "binomial" else np.exp
    frame["y"] = (
        random.binomial(1, expit(frame.y))
        if family == "binomial"
        else random.poisson(np.exp(frame.y / 2))
    )
    effects = effects_of(frame, family=family, reference=0)
    design = sm.add_constant(frame[["v", "x", *MEDIATORS]])
    link = sm.families.Binomial() if family == "binomial" else sm.families.Poisson()
    fit = sm.GLM(frame.y, design, link).fit(tol=1e-12)
    alpha = np.linalg.lstsq(design.iloc[:, :3], frame[MEDIATORS])[0][2]

    def expected(x, x_of_mediators):
        rows = design.assign(x=x)
        rows[MEDIATORS] += (np.array(x_of_mediators) - frame[["x"]].to_numpy()) * alpha
        return mean(rows @ fit.params).mean()

    none, direct, both = expected(0, 0), expected(1, 0), expected(1, 1)
    np.testing.assert_allclose(
        effects.summary["estimate"], [direct - none, both - direct, both - none]
    )
    np.testing.assert_allclose(
        effects.table["indirect"], [expected(0, row) - none for row in np.eye(3)]
    )
    dispersion = max(fit.pearson_chi2 / 200, 1) if family == "poisson" else 1
    np.testing.assert_allclose(
        errors(effects, "beta"), fit.bse[MEDIATORS] * dispersion**0.5, rtol=1e-3
    )


def test_survival_effects_are_log_hazard_ratios(frame):
    random = np.random.default_rng(0)
    frame = frame.assign(
        time=random.exponential(np.exp(-frame.y)).round(1), event=random.random(200) < 0.7
    )
    effects = effects_of(frame, outcome=["time", "event"])
    fit = sm.PHReg(
        frame.time, frame[[*MEDIATORS, "x", "v"]], frame.event.astype(int), ties="breslow"
    ).fit()
    np.testing.assert_allclose(effects.table["beta"], fit.params[:3], rtol=1e-6)
    np.testing.assert_allclose(errors(effects, "beta"), fit.bse[:3], rtol=1e-3)
    assert effects.summary.loc["direct", "estimate"] == pytest.approx(fit.params[3])
    assert effects.scale.startswith("log hazard ratio")
    trees = effects_of(frame, outcome=["time", "event"], model="boosting")
    np.testing.assert_allclose(trees.summary["estimate"], effects.summary["estimate"], atol=0.15)
    of_trees = gkms.sensitivity(trees)
    pd.testing.assert_frame_equal(of_trees.table, gkms.sensitivity(effects).table)
    assert repr(of_trees).startswith("This is the answer of the linear model (Cox")


def test_with_tied_times_the_order_of_the_rows_does_not_move_the_trees(frame):
    visit = np.ceil(np.random.default_rng(0).exponential(np.exp(-frame.m1 / 2)))
    frame = frame.assign(time=np.minimum(visit, 3), event=visit <= 3).sort_values("x")
    options = {"outcome": ["time", "event"], "family": "cox", "model": "boosting"}
    rising, falling = (effects_of(rows, **options).summary for rows in (frame, frame[::-1]))
    np.testing.assert_allclose(rising["estimate"], falling["estimate"], atol=0.03)


def test_the_trees_that_select_get_breslows_gradient_for_tied_times():
    outcome = np.float32([[1, 1], [1, 1], [1, 0], [2, 1]])
    with numerics():
        gradient, _ = derivatives("cox", outcome, np.ones(4, np.float32))(np.zeros(4), None)
    np.testing.assert_allclose(gradient, np.array([0.5, 0.5, 0.5, 1.5]) - outcome[:, 1])


def test_separation_is_reported(frame):
    with pytest.warns(gkms.GkmsWarning, match="perfectly"):
        effects_of(frame.assign(y=frame.m1 > 0))


def test_a_direct_call_says_what_it_dropped_and_prints_names_as_text():
    frame = simulated(201).rename(columns={"m1": "<script>"})
    frame.loc[0, "y"] = np.nan
    effects = effects_of(frame, mediators=["<script>", "m2", "m3"])
    assert "1 row was dropped" in repr(effects)
    assert "&lt;script&gt;" in effects._repr_html_()
    assert "<script>" not in effects._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "lasso"}, "model='lasso'"),
        ({"bootstrap": 1}, "bootstrap=1"),
        ({"level": 95}, "level=95"),
        ({"scale": "z"}, "scale='z'"),
        ({"reference": "low"}, "finite number"),
        ({"reference": 1, "exposed": 1}, "two different"),
        ({"exposure": "group", "reference": "z"}, "not a level of 'group'"),
        ({"outcome": "group", "model": "forest"}, "family 'multinomial'"),
        ({"interaction": "yes"}, "interaction='yes'"),
        ({"interaction": False, "model": "boosting"}, "Use model='linear'"),
        ({"path_a": "cubic"}, "path_a='cubic'"),
        ({"outcome": None}, "outcome missing"),
    ],
)
def test_bad_arguments_are_named(frame, options, message):
    with pytest.raises(gkms.InputError, match=message):
        effects_of(frame.assign(group=list("abcd") * 50), **options)
