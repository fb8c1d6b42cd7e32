"""Subjects' spread, sequential and deep knockoffs, and the diagnostics that tell them apart."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from lowering import assert_lowers_for_cuda
from studies import N, P

import gkms_jax as gkms
from gkms_jax.backend.runtime import numerics, root_key
from gkms_jax.kernels.knockoffs import deep
from gkms_jax.kernels.knockoffs.diagnostics import diagnose
from gkms_jax.kernels.knockoffs.spread import without_spread
from gkms_jax.knockoffs import gaussian, named
from gkms_jax.knockoffs.quality import quality_warnings, twin_warning
from gkms_jax.selection.options import Options
from gkms_jax.selection.plan import make_plan
from gkms_jax.study.prepare import prepare


@pytest.fixture(autouse=True)
def _numerics():
    with numerics():
        yield


@pytest.fixture
def normal():
    return np.random.default_rng(0).normal(size=(N, P))


def candidates_of(mediators):
    x, v, y = np.random.default_rng(1).normal(size=(3, N))
    study = prepare(exposure=x, mediators=mediators, outcome=y, confounders=v)
    unpadded = Options(knockoffs=gkms.ModelX(covariance="sample"))
    [block] = make_plan(study, unpadded, jax.devices()[:1]).blocks
    return block().candidates


def drawn(model, candidates):
    """Knockoffs, and the warnings that they get."""
    knockoffs = model.fit(root_key(0), candidates).sampler(root_key(1))
    data = candidates.data
    found = diagnose(data.mediators, knockoffs, data.basis, None)._asdict()
    warnings = quality_warnings({name: float(value) for name, value in found.items()}, True)
    return np.asarray(knockoffs), " ".join(warnings)


def test_knockoffs_as_close_as_those_of_brain_measures_warn_only_if_nothing_was_found():
    assert not quality_warnings({"similarity": 0.94}, False, found_any=True)
    assert "nearly copies" in quality_warnings({"similarity": 0.94}, False, found_any=False)[0]


def test_equal_spread_changes_nothing(normal):
    data = candidates_of(normal).data
    scores = gaussian.on_normal_scores(root_key(0), data.mediators, data.basis)
    np.testing.assert_array_equal(without_spread(scores).rows, scores.rows)
    assert_lowers_for_cuda(without_spread, scores)


def test_knockoffs_share_each_subjects_scale_or_get_a_warning(normal):
    scale = np.sqrt(4 / np.random.default_rng(2).chisquare(4, N))
    candidates = candidates_of(normal * scale[:, None])
    knockoffs, warnings = drawn(gkms.ModelX(), candidates)
    assert not warnings
    widest = np.argsort(scale)[-N // 10 :]
    sizes = np.abs(knockoffs)
    # With one scale for everyone this ratio is 1. The mediators' own is 2.5.
    assert np.median(sizes[:, widest]) / np.median(sizes) > 1.6
    assert "overall spread" in drawn(gkms.ModelX(marginals="gaussian"), candidates)[1]


def test_sequential_knockoffs_are_categories_with_the_same_dependence(normal):
    z = normal + np.roll(normal, 1, axis=1)
    frame = pd.DataFrame(z[:, : P - 1])
    frame[1] = pd.cut(frame[1], [-9, -0.5, 0.5, 9], labels=list("abc"))
    frame[4] = frame[4] > 0
    candidates = candidates_of(frame)
    knockoffs, warnings = drawn(named("sequential"), candidates)
    assert not warnings
    indicators = (knockoffs.T * candidates.scale + candidates.centre)[:, [1, 2, 5]].round(4)
    assert np.isin(indicators, (0, 1)).all() and indicators[:, :2].sum(axis=1).max() == 1
    own = np.asarray(candidates.data.mediators)
    apart = candidates.study.columns[:, None] != candidates.study.columns
    within, across = own @ own.T / N, own @ knockoffs.T / N
    is_strong = apart & (np.abs(within) > 0.25)
    assert np.mean(across[is_strong] / within[is_strong]) == pytest.approx(1, abs=0.1)
    assert_lowers_for_cuda(named("sequential").fit(root_key(0), candidates).sampler, root_key(1))


def test_deep_knockoffs_learn_a_curve_that_the_default_misses(normal):
    squares = (normal[:, ::2] ** 2 - 1) / 2**0.5
    normal[:, 1::2] = 0.6 * normal[:, 1::2] + 0.8 * squares
    candidates = candidates_of(normal)
    default, warnings = drawn(gkms.ModelX(), candidates)
    assert "follow a curve" in warnings and np.mean(default[1::2] * squares.T) < 0.2
    knockoffs, _ = drawn(named("deep"), candidates)
    assert np.mean(knockoffs[1::2] * squares.T) > 0.4  # of 0.8: so few subjects teach only half
    rows = candidates.data.mediators
    start = gaussian.estimated(rows, None, "ledoit-wolf", "maximum-entropy")
    assert_lowers_for_cuda(deep.train, root_key(0), rows, start, jnp.arange(P))


@pytest.mark.parametrize("name", ["sequential", "deep"])
def test_what_they_cannot_do_is_refused_by_name(name, normal):
    x, v, y = np.random.default_rng(1).normal(size=(3, N))
    roles = {"exposure": x, "mediators": normal, "outcome": y, "confounders": v}
    for words, options in {
        "With clusters": {"clusters": np.arange(N) // 2},
        "With weights": {"weights": np.linspace(1, 2, N)},
        "rule='conditional'": {"rule": "conditional"},
    }.items():
        with pytest.raises(gkms.InputError, match=words):
            gkms.select(**roles, **options, knockoffs=name, statistic="lasso")


# With so few subjects the network overfits, and the diagnostics rightly say so.
@pytest.mark.parametrize(
    "name",
    [
        "sequential",
        pytest.param("deep", marks=pytest.mark.filterwarnings("ignore:Subjects differ")),
    ],
)
def test_they_take_groups_and_draws(name, normal, monkeypatch):
    # Sixteen trainings repay optimised code, which the other tests go without.
    optimised = jax.jit(deep.train, compiler_options={"xla_backend_optimization_level": 2})
    monkeypatch.setattr(deep, "train", optimised)
    x, v, noise = np.random.default_rng(1).normal(size=(3, N))
    mediators = normal + x[:, None] * (np.arange(P) < 24)
    y = mediators[:, :24].sum(axis=1) + noise
    roles = {"exposure": x, "mediators": mediators, "outcome": y, "confounders": v}
    options = {"statistic": "lasso", "groups": np.arange(P) // 2, "draws": 2, "knockoffs": name}
    results = [gkms.select(**roles, **options, seed=seed) for seed in range(16)]
    selected = np.array([result.table["selected"] for result in results])
    assert selected[:, :24].all()
    assert selected[:, 24:].sum(axis=1).mean() <= 6  # the FDR bounds a mean, not each run


def test_twins_warn_only_if_they_are_enough_to_break_the_target():
    pairs = [("a", "b"), ("c", "d")]
    assert twin_warning(pairs, allowed=1.8) and not twin_warning(pairs, allowed=2)
