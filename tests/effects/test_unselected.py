"""Candidates that act on the outcome, were not selected, and correlate with a mediator."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from studies import N, P

import gkms_jax as gkms
from gkms_jax.cli import main
from gkms_jax.effects import unselected
from gkms_jax.study.outcomes import as_scores
from gkms_jax.study.prepare import prepare
from gkms_jax.study.record import SPARE_ROWS

pytestmark = pytest.mark.usefixtures("no_chance_terms")
NAMES = [f"m{j}" for j in range(P)]
ROLES = {"exposure": "x", "outcome": "y", "confounders": "v", "mediators": NAMES}


def simulated(seed=0, slope=1.0, correlation=0.6, repeats=1):
    """m0 mediates an effect of 1. m1 acts on the outcome alone, and m2 only resembles m1."""
    rng = np.random.default_rng(seed)
    x, v, noise, *m = rng.normal(size=(P + 3, N // repeats)).repeat(repeats, axis=1)
    m[1] = correlation * m[0] + np.sqrt(1 - correlation**2) * m[1]
    m[2] = 0.8 * m[1] + 0.6 * m[2]
    m[0] = m[0] + x
    frame = pd.DataFrame(dict(zip(NAMES, m, strict=True)))
    return frame.assign(x=x, v=v, y=m[0] + slope * m[1] + noise, family=np.arange(N) // repeats)


def narrowed(frame, **options):
    """With m0 as the selection, and all the others at hand."""
    study = prepare(data=frame, **ROLES | options)
    others = {"unselected": study.mediators[:, 1:], "unselected_names": study.names[1:]}
    return replace(study.with_mediators(["m0"]), **others)


def left_out(frame, **options):
    return unselected.left_out(narrowed(frame, **options))


def select(frame, **options):
    options = {"rule": "conditional", "statistic": "lasso", "fdr": 0.05} | options
    return gkms.select(data=frame, **ROLES, **options)


@pytest.mark.parametrize("options", [{}, {"rule": "knockoffs", "threshold": "knockoff", "seed": 2}])
def test_the_bias_is_warned_of_and_the_remedy_removes_it(options):
    frame = simulated()
    result = select(frame, **options)
    assert result.selected == ["m0"]
    with pytest.warns(gkms.GkmsWarning, match="follows 'm1', which .* add_unselected=True"):
        biased = gkms.estimate_effects(result, bootstrap=0, add_unselected=False)
    assert biased.table.loc["m0", "beta"] == pytest.approx(1.6, abs=0.2)

    added = gkms.estimate_effects(result, bootstrap=0)
    design = np.column_stack([frame[["m0", "m1", "x"]], result.study.adjustment, np.ones(N)])
    assert added.table.index.tolist() == ["m0", "m1"]
    np.testing.assert_allclose(added.table["beta"], sm.OLS(frame.y, design).fit().params[:2])
    assert added.summary.loc["indirect", "low"] < 1 < added.summary.loc["indirect", "high"]
    assert (
        repr(added).index("m0 ") < repr(added).index("but not selected") < repr(added).index("m1 ")
    )
    np.testing.assert_allclose(added.parts["estimate"], added.table["indirect"])
    assert added.table["selected"].tolist() == [True, False]
    for shown in (repr(added), repr(gkms.sensitivity(added))):
        assert "m1 (not selected)" in shown and "m0 (not" not in shown


@pytest.mark.parametrize(
    "outcome",
    [
        lambda y: y > 0,
        lambda y: pd.qcut(y, 3, labels=["low", "mid", "high"]).astype(str),
        lambda y: 1e9 + 1e6 * y,
    ],
)
def test_other_outcomes_and_units_are_checked_too(outcome):
    frame = simulated(slope=2)
    frame = frame.assign(y=outcome(frame.y), m0=1e-9 * frame.m0, m1=1e9 * frame.m1)
    assert left_out(frame) == (("m1",), True)


def test_survival_is_checked_too():
    frame = simulated(slope=2)
    time = np.random.default_rng(1).exponential(np.exp(-frame.y / 2))
    frame = frame.assign(time=np.minimum(time, 2), event=time < 2)
    assert left_out(frame, outcome=["time", "event"]) == (("m1",), True)


def test_long_uncensored_times_do_not_hide_a_candidate():
    frame = simulated(slope=2)
    frame = frame.assign(time=np.random.default_rng(1).exponential(np.exp(-frame.y)), event=True)
    assert left_out(frame, outcome=["time", "event"], family="cox") == (("m1",), True)


def test_survival_scores_are_martingale_residuals():
    outcome = np.array([[2, 1], [1, 1], [2, 0], [3, 1]], float)
    hazard = np.array([1 / 4 + 1 / 3, 1 / 4, 1 / 4 + 1 / 3, 1 / 4 + 1 / 3 + 1])
    np.testing.assert_allclose(as_scores(outcome, "cox")[:, 0], outcome[:, 1] - hazard)


def test_long_tails_do_not_hide_a_candidate():
    frame = simulated(slope=2)
    rng = np.random.default_rng(1)
    wild = frame.assign(y=frame.y + 1000 * (rng.random(N) < 0.02))
    assert left_out(wild, family="quantile", quantile=0.5) == (("m1",), True)
    counts = frame.assign(y=rng.poisson(np.exp(frame.y)))
    assert left_out(counts, family="poisson") == (("m1",), True)


def test_unequal_clusters_seldom_add_a_candidate():
    family = np.r_[np.arange(N // 2), N // 2 + np.arange(N - N // 2) // 25]
    added = 0
    for seed in range(40):
        frame = simulated(seed, slope=0).assign(family=family)
        shared = np.random.default_rng([seed, 1]).normal(size=(N, P))[family]
        frame[["y", *NAMES[1:]]] += shared
        added += bool(left_out(frame, clusters="family").names)
    assert added <= 2  # 1%, and three standard errors


def test_a_candidate_does_not_stand_in_for_an_interaction():
    frame = simulated(slope=0)
    frame["m5"] += frame.x * frame.m0
    frame["y"] += frame.x * frame.m0
    assert not left_out(frame).names


def test_many_that_act_do_not_hide_each_other():
    rng = np.random.default_rng(0)
    x, v, noise, *m = rng.normal(size=(P + 3, N))
    acting = np.sum(m[1:31], axis=0)
    m[0] = (m[0] + 0.2 * acting) / 1.5 + x
    data = {"exposure": x, "mediators": np.transpose(m), "outcome": m[0] + 0.6 * acting + noise}
    result = gkms.select(**data, confounders=v, rule="conditional", statistic="lasso", fdr=0.01)
    found = unselected.left_out(result.study)
    assert {*result.selected, *found.names} == set(result.table.index[:31])
    assert found.is_confounding


def test_a_large_group_does_not_crowd_out_the_others():
    frame = simulated()
    frame["y"] += 2 * frame[NAMES[-3]]
    result = select(frame, groups=np.minimum(np.arange(P), 4))
    assert len(result.study.unselected_names) == 3 + 3
    assert set(unselected.left_out(result.study).names) == {"m1", NAMES[-3]}


def test_a_finest_set_has_one_effect_which_its_members_alone_do_not(tmp_path):
    frame = simulated(slope=0)
    frame["m5"] = frame.m0 + 0.03 * frame.m5
    result = select(frame, groups="finest")
    assert result.selected == ["m0", "m5"]
    effects = gkms.estimate_effects(result, bootstrap=0)
    ((members, _, low, high, _),) = effects.groups.to_numpy()
    assert members == "m0, m5" and 0.7 < low < 1 < high < 1.3
    assert (effects.table.loc[result.selected, "indirect_p"] > 0.05).all()
    gkms.save(result, tmp_path, effects=effects)
    loaded, loaded_effects = gkms.load(tmp_path)
    assert loaded.table.equals(result.table) and loaded.settings == result.settings
    assert repr(loaded_effects) == repr(effects)
    assert "group 1: m0, m5" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(("slope", "correlation"), [(0, 0.6), (1, 0)])
@pytest.mark.parametrize("repeats", [1, 3])
def test_what_does_not_act_or_does_not_correlate_seldom_warns(slope, correlation, repeats):
    clusters = "family" if repeats > 1 else None
    frames = [simulated(seed, slope, correlation, repeats) for seed in range(60)]
    found = [left_out(frame, clusters=clusters) for frame in frames]
    assert sum(each.is_confounding for each in found) <= 3  # 1%, and three standard errors
    assert np.mean([each.names == (("m1",) if slope else ()) for each in found]) > 0.9


def test_no_more_are_added_than_the_model_has_room_for():
    study = narrowed(simulated())
    terms = study.adjustment.shape[1] + 2
    least = 1 + terms + SPARE_ROWS
    for room in (-SPARE_ROWS - 1, -1, 0, 2):
        few = study.with_rows(np.arange(least + room))
        assert len(unselected.fitting(few, study.unselected_names)) == max(room, 0)
        assert not unselected.left_out(few).names
    assert (
        len(unselected.fitting(study.with_rows(np.arange(40)), study.unselected_names))
        == 20 - terms
    )


def test_a_weak_candidate_is_added_if_it_goes_with_a_mediator_and_not_otherwise():
    def share_added(correlation):
        studies = [narrowed(simulated(seed, 0.2, correlation)) for seed in range(30)]
        additions = [unselected.choose_addition(own, own, "auto") for own in studies]
        return np.mean([bool({"m1", "m2"} & set(own.names)) for own in additions])

    assert share_added(0.6) > 0.8 > 0.5 > share_added(0)


def test_one_that_the_held_out_rows_cannot_fit_is_warned_of_and_the_rest_are_added():
    frame = simulated()
    held_out = np.arange(N) >= N - 40
    frame.loc[held_out, "m5"] = 0
    frame["y"] += 2 * frame.m5
    result = replace(select(frame), held_out=held_out)
    with pytest.warns(gkms.GkmsWarning, match="follows 'm5', which .* cannot take"):
        effects = gkms.estimate_effects(result, bootstrap=0, add_unselected=True)
    assert effects.table.index.tolist() == ["m0", "m1"]


def test_without_a_mediator_nothing_is_said_of_the_others():
    result = select(simulated())
    result = replace(result, study=result.study.with_mediators([]))
    assert unselected.choose_addition(result.study, result.study, wanted=True) == ((), (), ())


def test_held_out_rows_have_no_say_in_what_is_added():
    result = select(simulated(slope=0))
    held_out = np.arange(N) >= N // 2
    outcome = result.study.outcome + 5 * held_out * result.study.unselected[:, 0]
    result = replace(result, study=replace(result.study, outcome=outcome))

    def added(result):
        options = {"bootstrap": 0, "interaction": False, "add_unselected": True}
        return gkms.estimate_effects(result, **options).settings["unselected"]

    assert (added(result), added(replace(result, held_out=held_out))) == (1, 0)


def test_the_command_warns_in_flags_and_stores_what_it_added(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulated().to_csv("study.csv", index=False)
    command = "select study.csv --columns m* --exposure x --outcome y --confounders v"
    command += " --rule conditional --statistic lasso --fdr 0.05 --bootstrap 0 --out"
    assert main(f"{command} plain --no-add-unselected".split()) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert re.search(r"Warning: The outcome also .* Use --add-unselected\.", printed)
    assert main(f"{command} added".split()) == 0
    report = (tmp_path / "added" / "report.html").read_text("utf-8")
    assert "had 1 of the unselected candidates, chosen" in report and "m1 (not selected)" in report
    assert json.loads((tmp_path / "added" / "run.json").read_text("utf-8"))["selected"] == ["m0"]
    again = gkms.estimate_effects(gkms.load("plain")[0], bootstrap=0, add_unselected=True)
    pd.testing.assert_frame_equal(again.table, gkms.load("added")[1].table)


def test_it_is_refused_where_no_candidates_were_kept(request):
    old, _ = gkms.load(request.config.rootpath / "tests" / "data" / "result_format_1")
    with pytest.raises(gkms.InputError, match="needs a result"):
        gkms.estimate_effects(old, add_unselected=True)
    with pytest.raises(gkms.InputError, match="needs a result"):
        gkms.estimate_effects(data=simulated(), **ROLES, add_unselected=True)
    with pytest.raises(gkms.InputError, match="must be True, False or 'auto'"):
        gkms.estimate_effects(old, add_unselected=["m1"])
