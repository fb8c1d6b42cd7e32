"""What the effects take from a selection."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from three_mediators import LAVAAN, MEDIATORS, ROLES, assert_same, effects_of, simulated

import gkms_jax as gkms
from gkms_jax.report.sections.effects import section
from gkms_jax.result import full_table
from gkms_jax.study.prepare import prepare

pytestmark = pytest.mark.usefixtures("straight_confounders")


@pytest.fixture
def frame():
    return simulated()


def selection(frame, names=MEDIATORS, statistic="lasso", held_out=None, **roles):
    study = prepare(data=frame, **ROLES | roles)
    table = full_table(study, {"selected": np.isin(study.names, names)})
    settings = {"statistic": statistic}
    return gkms.Selection(
        table, 1.0, 0.2, "gkms", study.with_mediators(names), settings, held_out=held_out
    )


@pytest.mark.parametrize(
    ("statistic", "model"),
    [("lasso", "linear"), ("forest", "forest"), ("boosting", "boosting"), ("neural", "boosting")],
)
def test_the_model_follows_the_statistic(frame, statistic, model):
    effects = gkms.estimate_effects(selection(frame, statistic=statistic), bootstrap=0)
    assert effects.settings["model"] == model
    assert not effects.settings["honest"]
    assert "optimistic" in repr(effects)


def test_held_out_rows_alone_are_used_even_if_they_lose_rank():
    frame, held_out = simulated(300), np.arange(300) >= 100
    frame["site"] = np.where(np.arange(300) < 5, "rare", "common")
    frame["x"] = np.where(
        np.arange(300) % 50 * ~held_out == 7, "c", np.where(frame.x > 0, "b", "a")
    )
    result = selection(frame, held_out=held_out, confounders=["v", "site"])
    effects = gkms.estimate_effects(result, bootstrap=0)
    np.testing.assert_allclose(effects.table, effects_of(frame[held_out]).table)
    assert (effects.settings["honest"], effects.settings["rows"]) == (True, 200)
    assert "optimistic" not in repr(effects)
    assert "No held-out row has the level 'c'" in repr(effects)
    with pytest.raises(gkms.InputError, match="have no 'c'"):
        gkms.estimate_effects(result, reference="c")


def test_an_empty_selection_gives_the_total_effect(frame):
    effects = gkms.estimate_effects(selection(frame, names=[], statistic="boosting"), bootstrap=0)
    assert (effects.table.shape, effects.settings["model"]) == ((0, 12), "linear")
    np.testing.assert_allclose(
        effects.summary["estimate"], [LAVAAN["tot"][0], 0, LAVAAN["tot"][0]], atol=2e-6
    )
    assert effects.summary.loc["indirect", ["low", "high", "p"]].isna().all()
    assert effects.proportion.isna().all()
    assert re.search("indirect +not estimated", repr(effects))


def grouped(result, labels):
    return replace(result, table=result.table.assign(group=labels))


@pytest.mark.parametrize("model", ["linear", "boosting"])
def test_a_group_has_one_effect_and_is_shown_by_its_label(frame, model):
    frame["m2"] = frame.m1 + 0.01 * frame.m2  # each alone is then hardly estimable
    result = grouped(selection(frame), ["pair", "pair", "single"])
    effects = gkms.estimate_effects(result, bootstrap=0, model=model)
    pair = effects.groups.loc["pair"]
    assert pair.indirect == pytest.approx(effects.table["indirect"][:2].sum(), abs=0.01)
    assert "pair: m1, m2" in repr(effects) and "pair: m1, m2" in section(effects)
    assert re.search("^m3 ", repr(effects), re.MULTILINE)
    if model == "linear":
        widths = effects.table.indirect_high - effects.table.indirect_low
        assert pair.indirect_high - pair.indirect_low < widths[:2].min() / 10


def test_groups_of_one_are_shown_as_mediators(frame):
    effects = gkms.estimate_effects(grouped(selection(frame), [1, 2, 3]), bootstrap=0)
    np.testing.assert_allclose(effects.groups["indirect"], effects.table["indirect"])
    assert "By mediator" in repr(effects) and "group" not in repr(effects)


def test_a_group_too_large_for_the_rows_is_condensed_with_a_warning(frame):
    noise = 0.1 * np.random.default_rng(0).normal(size=(200, 120))
    copies = pd.DataFrame(frame[["m1"]].to_numpy() + noise).add_prefix("c")
    names = [*copies, "m2", "m3"]
    result = selection(frame.join(copies), names, mediators=names)
    with pytest.warns(gkms.GkmsWarning, match="first principal component"):
        effects = gkms.estimate_effects(grouped(result, [0] * 120 + [1, 2]), bootstrap=0)
    expected = [LAVAAN[name][0] for name in ("i1", "i2", "i3")]
    np.testing.assert_allclose(effects.groups["indirect"], expected, atol=0.005)
    assert "group 0: c0, c1, c2 and 117 more" in repr(effects)


def test_what_a_selection_cannot_give_is_refused(frame):
    result = selection(frame)
    with pytest.raises(gkms.InputError, match="Leave out outcome"):
        gkms.estimate_effects(result, outcome=frame.y)
    with pytest.raises(
        gkms.InputError, match="10 held-out rows are too few for the effects of 3 mediators"
    ):
        gkms.estimate_effects(replace(result, held_out=np.arange(200) < 10))
    frame.loc[:99, "m2"] = 0
    with pytest.raises(gkms.InputError, match="'m2' are constant"):
        gkms.estimate_effects(selection(frame, held_out=np.arange(200) < 100))


def test_a_loaded_selection_gives_the_same_effects(frame, tmp_path):
    result = replace(selection(frame), method="hima", settings={})
    effects = gkms.estimate_effects(result)
    gkms.save(result, tmp_path / "saved")
    assert_same(gkms.estimate_effects(gkms.load(tmp_path / "saved")[0]), effects, rtol=0)
