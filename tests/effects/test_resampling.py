"""The bootstrap: its intervals and p-values, wherever it runs."""

import jax
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from three_mediators import MEDIATORS, assert_same, effects_of, simulated

import gkms_jax as gkms
from gkms_jax.effects import gformula, intervals, linear

pytestmark = pytest.mark.usefixtures("straight_confounders")


@pytest.fixture
def frame():
    return simulated()


def test_a_rare_level_costs_only_its_own_resamples(frame):
    frame["x"] = np.where(np.arange(200) == 0, "rare", np.where(frame.x > 0, "b", "a"))
    frame["v"] = np.arange(200) == 1  # a site of one subject, which a third of the resamples miss
    with pytest.warns(gkms.GkmsWarning, match="could not estimate rare against a") as caught:
        effects = effects_of(frame, bootstrap=200)
    assert len(caught) == 1
    assert effects.notes[0] == str(caught[0].message)
    assert 50 < int(effects.notes[0].split()[0]) < 100
    assert np.isfinite(effects.table).all(axis=None)
    assert effects.table.loc[("b against a", "m1"), "beta_p"] == 2 / 201


def test_bootstrap_agrees_with_normal_theory_and_p_is_never_zero(frame):
    effects = effects_of(frame, bootstrap=None)
    ends = ["low", "high"]
    np.testing.assert_allclose(effects.summary[ends], effects_of(frame).summary[ends], atol=0.035)
    assert effects.table[["beta_p", "indirect_p"]].min(axis=None) == 2 / 1001
    assert "≤0.002" in repr(effects)
    exact = [
        sm.OLS(frame[m], sm.add_constant(frame[["x", "v"]])).fit().pvalues.x for m in MEDIATORS
    ]
    np.testing.assert_allclose(effects.table["alpha_p"], exact)
    assert not effects.summary.equals(effects_of(frame, bootstrap=None, seed=1).summary)


def test_resamples_that_separate_give_way_to_large_sample_intervals(frame):
    frame["y"] = frame.m1 + 0.1 * np.random.default_rng(0).normal(size=200) > 0
    with pytest.warns(gkms.GkmsWarning, match=r"in \d+ of 200 resamples they separate"):
        effects = effects_of(frame, bootstrap=200)
    assert effects.settings["bootstrap"] == 0
    assert_same(effects, effects_of(frame))


def test_devices_and_chunks_do_not_change_the_resamples(frame, monkeypatch):
    four = effects_of(frame, bootstrap=None)
    assert len(jax.devices()) == 4
    monkeypatch.setattr(linear, "find_devices", lambda _: jax.devices()[:1])
    monkeypatch.setattr(linear, "CPU_CHUNK_BYTES", 2**19)
    assert_same(effects_of(frame, bootstrap=None), four)


@pytest.mark.parametrize(("model", "bootstrap"), [("linear", 1000), ("forest", 5)])
def test_a_cluster_gives_the_same_numbers(frame, model, bootstrap, monkeypatch):
    monkeypatch.setattr(gformula, "cores", lambda: 3)  # the local run is threaded on any machine
    distributed = pytest.importorskip("distributed")
    options = {"model": model, "bootstrap": bootstrap}
    with distributed.Client(
        processes=False,
        n_workers=2,
        threads_per_worker=1,
        dashboard_address=None,
        set_as_default=False,
    ) as client:
        assert_same(effects_of(frame, client=client, **options), effects_of(frame, **options))


@given(st.lists(st.floats(-1, 3), min_size=39, max_size=200))
def test_a_percentile_interval_and_its_p_value_agree(values):
    result = intervals.percentile(np.ones(1), np.array(values)[:, None], 0.95)
    assert 2 / (len(values) + 1) <= result.p <= 1
    assert result.p > 0.05 or not result.low <= 0 <= result.high


@pytest.mark.parametrize("below_zero", [0, 3, 4, 5, 20])
def test_a_percentile_interval_leaves_out_zero_just_when_p_is_small(below_zero):
    resamples = np.arange(199.0) + 0.5 - below_zero
    result = intervals.percentile(np.ones(1), resamples[:, None], 0.95)
    assert result.p == pytest.approx((below_zero + 1) / 100)
    assert (result.low > 0) == (below_zero <= 4)
