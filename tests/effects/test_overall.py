"""The effects through all candidates together."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.duration.survfunc import SurvfuncRight
from three_mediators import MEDIATORS, ROLES, effects_of, simulated

import gkms_jax as gkms
from gkms_jax.cli import main
from gkms_jax.effects import overall as overall_module
from gkms_jax.effects.mean_scale import time_lost
from gkms_jax.effects.record import in_brief

pytestmark = pytest.mark.usefixtures("straight_confounders", "no_chance_terms")


@pytest.fixture
def frame():
    return simulated()


def overall_of(frame, **options):
    return gkms.overall_effects(data=frame, **ROLES | options)


def by_least_squares(frame, outcome, terms=("x",), weights=1.0, **robust):
    """The fits with and without the mediators."""
    designs = [sm.add_constant(frame[[*terms, "v", *others]]) for others in (MEDIATORS, [])]
    return [sm.WLS(outcome, design, weights).fit(**robust) for design in designs]


@pytest.mark.parametrize("weighted", [False, True])
def test_with_few_candidates_it_is_least_squares(frame, weighted):
    frame["w"] = np.resize([1, 2, 5], 200) if weighted else 1.0
    summary = overall_of(frame, weights="w").summary
    direct, total = by_least_squares(frame, frame.y, weights=frame.w, cov_type="HC2")
    expected = [direct.params.x, total.params.x - direct.params.x, total.params.x]
    np.testing.assert_allclose(summary["estimate"], expected, rtol=1e-6)
    errors = (summary.high - summary.estimate)[["direct", "total"]] / [direct.bse.x, total.bse.x]
    assert errors.iloc[0] == pytest.approx(errors.iloc[1], rel=1e-5)
    assert 1.96 < errors.iloc[0] < 2.1  # Student's t


def test_rows_that_only_repeat_their_cluster_add_no_precision(frame):
    repeated = frame.loc[np.arange(200) // 4].rename_axis("unit").reset_index()
    clustered = overall_of(repeated, clusters="unit").summary
    single = by_least_squares(frame[:50], frame.y[:50], cov_type="HC3")[0]
    assert clustered.loc["direct", "estimate"] == pytest.approx(single.params.x)
    width = clustered.loc["direct", "high"] - single.params.x
    assert 1.9 < width / single.bse.x < 2.5


def test_levels_and_classes_are_differences_in_probability(frame):
    frame["y"] = pd.qcut(frame.y, 3, labels=list("abc")).astype(str)
    frame["x"] = pd.qcut(frame.x, 3, labels=["low", "mid", "high"])
    found = overall_of(frame, reference="mid").summary["estimate"]
    frame = frame.join(pd.get_dummies(frame.x, dtype=float))
    direct, total = by_least_squares(frame, 1.0 * (frame.y == "c"), terms=("low", "high"))
    expected = total.params["high"] - direct.params["high"]
    assert found["high against mid", "c", "indirect"] == pytest.approx(expected)


def test_a_curved_exposure_is_compared_at_its_two_values(frame):
    frame["m1"] += frame.x**2
    frame["y"] += 0.4 * frame.x**2
    options = {"path_a": "spline", "reference": -1, "exposed": 2}
    found = overall_of(frame, **options).summary["estimate"]
    z, ends = frame.x - frame.x.mean(), np.array([-1, 2]) - frame.x.mean()
    curves = frame.assign(a=z**2, b=z * abs(z))
    step = np.diff([ends, ends**2, ends * abs(ends)]).ravel()
    fits = by_least_squares(curves, frame.y, terms=("x", "a", "b"))
    np.testing.assert_allclose(found[::2], [fit.params[1:4] @ step for fit in fits], rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "outcome", "phrase"),
    [
        ("binomial", lambda y: 1.0 * (y > 0), "probability that y is 1"),
        ("poisson", lambda y: np.exp(y / 2).round(), "expected count"),
        ("ordinal", lambda y: np.digitize(y, [-1, 1]), "steps of one level"),
    ],
)
def test_other_families_are_differences_in_a_named_mean(frame, family, outcome, phrase):
    frame["y"] = outcome(frame.y)
    found = overall_of(frame, family=family)
    expected = [fit.params.x for fit in by_least_squares(frame, frame.y)]
    np.testing.assert_allclose(found.summary["estimate"][::2], expected, rtol=1e-6)
    assert phrase in found.scale


def test_a_quantile_is_compared_by_the_chance_of_exceeding_it(frame):
    found = overall_of(frame, quantile=0.9)
    is_high = frame.y.rank() > 180
    expected = [fit.params.x for fit in by_least_squares(frame, 1.0 * is_high)]
    np.testing.assert_allclose(found.summary["estimate"][::2], expected, rtol=1e-6)
    assert f"probability that y is over {frame.y[~is_high].max():.4g}" in found.scale


def test_an_exposure_that_shortens_survival_loses_time(frame):
    survival = overall_of(frame.assign(t=np.exp(-frame.y), e=1), outcome=["t", "e"])
    assert survival.summary.low["total"] > 0 and "time lost" in survival.scale


def test_time_lost_is_the_jackknife_of_the_kaplan_meier_area():
    random = np.random.default_rng(0)
    time, event = random.exponential(size=120).round(1) + 0.1, random.random(120) < 0.7

    def area(rows):
        curve = SurvfuncRight(time[rows], event[rows])
        return (1 - curve.surv_prob) @ np.diff(np.minimum(curve.surv_times, 1.5), append=1.5)

    everyone = np.arange(120)
    jackknife = [120 * area(everyone) - 119 * area(everyone != row) for row in everyone]
    np.testing.assert_allclose(time_lost(time, event, np.ones(120), 1.5), jackknife, atol=0.02)
    uncensored = time_lost(time, np.ones(120), random.uniform(1, 3, 120), 1.5)
    np.testing.assert_allclose(uncensored, np.maximum(1.5 - time, 0), atol=1e-9)


def wide(seed, strong):
    """More candidates than subjects, with five factors. Three are strong, or all are weak."""
    random = np.random.default_rng(seed)
    x, noise, *factors = random.normal(size=(7, 100))
    loadings = np.random.default_rng(0).normal(size=(5, 250))
    alpha = np.where(np.arange(250) < 3, 0.7, 0) if strong else 0.7 * loadings[0]
    beta = alpha if strong else loadings[0] / 250
    m = np.outer(x, alpha) + np.transpose(factors) @ loadings + random.normal(size=(100, 250))
    return {"exposure": x, "mediators": m, "outcome": 0.3 * x + m @ beta + noise}, alpha @ beta


@pytest.mark.parametrize("strong", [True, False])
@pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")
def test_with_more_candidates_than_subjects_it_is_near_the_truth_and_covers_it(strong):
    found = [gkms.overall_effects(**wide(seed, strong)[0]).summary for seed in range(30)]
    estimate, low, high, _ = np.transpose([summary.loc["indirect"] for summary in found])
    truth = wide(0, strong)[1]
    assert estimate.mean() == pytest.approx(truth, rel=0.15)
    assert np.mean((low < truth) & (truth < high)) >= 0.85
    assert np.mean(low > 0) > 0.8


@pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")
def test_a_shared_factor_does_not_hide_what_passes_through_the_rest():
    """As when an exposure thins one hemisphere and thickens the other, and head size moves all."""
    alpha = np.resize([0.05, -0.05], 40)
    found = []
    for seed in range(20):
        random = np.random.default_rng(seed)
        x, size, noise = random.normal(size=(3, 100))
        m = size[:, None] + 0.25 * random.normal(size=(100, 40)) + np.outer(x, alpha)
        outcome = m @ alpha / (alpha @ alpha) + 0.3 * noise
        found.append(gkms.overall_effects(exposure=x, mediators=m, outcome=outcome).summary)
    direct, indirect, _ = np.mean([summary["estimate"] for summary in found], axis=0)
    assert abs(direct) < 0.05 and indirect == pytest.approx(1, abs=0.07)


def test_slopes_that_follow_the_exposure_get_a_warning_with_the_range(frame):
    frame["x"] = 1.0 * (np.arange(200) % 4 == 0)
    frame["m1"] += 2 * frame.x
    frame["y"] = frame.x * frame.m1 + 0.1 * frame.y  # m1 acts only in the exposed
    with pytest.warns(gkms.GkmsWarning, match="more steeply") as caught:
        overall_of(frame)
    ends = re.findall(r"(\S+) with the slope", str(caught[0].message))
    np.testing.assert_allclose(np.array(ends, float), [0, 2], atol=0.35)


def test_blocks_and_units_change_nothing_and_what_can_be_missed_is_said(monkeypatch):
    data, _ = wide(0, strong=True)
    data["mediators"] = np.random.default_rng(1).normal(size=(100, 250))
    with pytest.warns(gkms.GkmsWarning, match="few for so many candidates"):
        whole = gkms.overall_effects(**data)
        monkeypatch.setattr(overall_module, "BLOCK_CELLS", 9000)
        data["mediators"] = 1e6 + np.logspace(-3, 3, 250) * data["mediators"]
        blocks = gkms.overall_effects(**data)
    np.testing.assert_allclose(blocks.summary, whole.summary, rtol=1e-4)


def test_the_command_shows_it_for_an_empty_list_and_a_loaded_result_keeps_it(
    frame, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("study.csv", index=False)
    command = "select study.csv --columns m* --exposure x --outcome y --confounders v --out out"
    assert main(f"{command} --method mcp --fdr 1e-15 --bootstrap 0 --exposed 2".split()) == 0
    result, _ = gkms.load("out")
    assert not result.selected
    expected = overall_of(frame, exposed=2)
    assert repr(expected) in capsys.readouterr().out and "opposite sign cancel" in repr(expected)
    written = pd.read_csv("out/overall_summary.csv", index_col=0)
    pd.testing.assert_frame_equal(written, expected.summary)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Through all candidates" in page and "not estimated" not in page
    assert page.count("are causal only if") == 1
    options = {"scale": "standardized", "level": 0.9}
    again = gkms.overall_effects(result, **options)
    pd.testing.assert_frame_equal(again.summary, overall_of(frame, **options).summary)
    standardized = overall_of((frame - frame.mean()) / frame.std(), level=0.9)
    np.testing.assert_allclose(again.summary, standardized.summary, rtol=1e-6)


def test_an_empty_list_says_if_the_candidates_together_carry_an_effect(
    frame, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    command = "select study.csv --columns m* --exposure x --outcome y --confounders v --exclude m9"
    options = "--method mcp --fdr 1e-99 --bootstrap 0 --out out --overwrite"
    for gain, is_said in ((0, False), (0.5, True)):
        frame.assign(y=frame.y + gain * frame.m1, m9=1).to_csv("study.csv", index=False)
        assert main(f"{command} {options}".split()) == 0
        page = (tmp_path / "out" / "report.html").read_text("utf-8")
        assert "We excluded m9 from the candidates" in page
        for text in (capsys.readouterr().out, page.partition("</header>")[0]):
            assert ("together they carry an effect" in text) == is_said


def test_total_effects_that_disagree_are_pointed_out(frame):
    overall = overall_of(frame)
    effects = effects_of(frame)
    assert "another total effect" not in in_brief(overall, effects)
    halved = effects_of(frame.assign(y=frame.y / 2))
    assert "another total effect, 0.249" in in_brief(overall, halved)


def test_too_little_memory_costs_the_overall_effects_and_not_the_result(
    frame, tmp_path, monkeypatch
):
    monkeypatch.setattr(overall_module, "free_bytes", lambda _: 0)
    result = gkms.comparators.mcp(data=frame, **ROLES)
    with pytest.warns(gkms.GkmsWarning, match="No overall effects were saved.* more memory"):
        gkms.save(result, tmp_path)
    assert gkms.load(tmp_path)[0].selected == result.selected
