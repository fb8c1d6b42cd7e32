"""The default rule: the filter, and then the conditional rule if its list is empty."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from studies import N, P, exposed, linear, roles

import gkms_jax as gkms
from gkms_jax.selection.pipeline import unspent

lasso = partial(gkms.select, statistic="lasso")
OF_THE_FILTER = ["w", "z_a", "z_a_knockoff", "z_b", "z_b_knockoff"]
OF_THE_CONDITIONAL_RULE = ["selected", "p_a", "p_b", "weight"]


def one_mediator(seed=0):
    return exposed(seed, lambda x, m: 0.5 * m[:, 0])


def test_a_list_from_the_filter_is_the_result():
    result, alone = (lasso(**roles(linear()), rule=rule) for rule in ("auto", "knockoffs"))
    assert result.selected
    pd.testing.assert_frame_equal(result.table, alone.table, check_exact=True)
    assert result.threshold == alone.threshold
    assert result.settings == alone.settings | {"rule_requested": "auto"}


def test_an_empty_list_is_followed_by_the_conditional_rule_at_the_unspent_level():
    result = lasso(**one_mediator(), fdr=0.05)
    first = lasso(**one_mediator(), fdr=0.05, rule="knockoffs")
    second = lasso(**one_mediator(), fdr=unspent(0.05), rule="conditional")
    assert first.selected == []
    assert result.selected == [0]
    for columns, alone in ((OF_THE_FILTER, first), (OF_THE_CONDITIONAL_RULE, second)):
        pd.testing.assert_frame_equal(result.table[columns], alone.table[columns], check_exact=True)
    assert result.selected == result.table.index[result.table["least_fdr"] <= 0.05].tolist()
    assert result.diagnostics == first.diagnostics
    assert result.fdr == 0.05
    assert (result.settings["rule"], result.settings["level"]) == ("conditional", unspent(0.05))


def test_the_least_target_of_a_weak_finding_is_the_least_that_selects_it():
    study = exposed(0, lambda x, m: 0.13 * m[:, 0])
    least = lasso(**study, fdr=0.01).table["least_fdr"][0]
    assert 0 < least < 0.5
    assert 0 in lasso(**study, fdr=1.01 * least).selected
    assert 0 not in lasso(**study, fdr=0.99 * least).selected


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"draws": 6}, "draws"),
        ({"osff": lambda a, a_copy, b, b_copy: (a - a_copy) * (b - b_copy)}, "osff"),
        ({"statistic": gkms.Lasso(importance="entry")}, "Lasso's importance"),
    ],
)
def test_an_option_of_the_filter_leaves_it_alone_with_a_note(options, name):
    result = lasso(**one_mediator(), fdr=0.05, **options)
    alone = lasso(**one_mediator(), fdr=0.05, rule="knockoffs", **options)
    assert result.selected == []
    pd.testing.assert_frame_equal(result.table, alone.table, check_exact=True)
    [note] = [note.message for note in result.notes if note not in alone.notes]
    assert note.startswith(f"{name} is an option of the knockoff filter alone")


@pytest.mark.usefixtures("no_chance_terms")
def test_the_plain_call_finds_one_strong_mediator():
    results = [gkms.select(**one_mediator(seed), seed=seed) for seed in range(5)]
    assert all(0 in result.selected for result in results)
    assert any(result.settings["rule"] == "conditional" for result in results)


@pytest.mark.parametrize("target", [0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5])
def test_the_unspent_level_fits_in_what_the_filter_leaves(target):
    """True mediators lead, and null signs are fair coins. Only an empty list spends the level."""
    studies = 50_000 if target < 0.4 else 500_000  # less is left at the larger targets
    nulls = 60
    signs = np.random.default_rng(0).random((studies, nulls)) < 0.5
    positives = np.c_[np.zeros(studies), signs.cumsum(axis=1)].astype(np.float32)
    negatives = np.arange(nulls + 1, dtype=np.float32) - positives
    most = math.ceil(1 / target - 1e-9) - 1  # with more, the list is never empty
    for true in {0, most // 2, max(most - 2, 0), most - 1, most}:
        passes = 1 + negatives <= target * (true + positives) + 1e-4
        false = np.max(positives * passes, axis=1)
        spent = np.where(passes.any(axis=1), false / np.maximum(true + false, 1), unspent(target))
        assert spent.mean() + 2 * spent.std() / np.sqrt(studies) < target


@pytest.mark.parametrize(("signals", "b"), [(0, 0.3), (5, 0.25), (10, 0.15)])
def test_the_fdr_is_held_with_no_mediator_and_with_a_few_weak_ones(signals, b, one_device):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(N, P)) + 0.5 * rng.normal(size=(N, 1))
    planted = gkms.Planted(matrix, signals=signals, exposure_only=15, outcome_only=5)
    table = gkms.sweep(planted, methods="lasso", rule="auto", a=0.4, b=b, replicates=200)
    assert table["fdr"][0] <= 0.2 + 2 * table["fdr_se"][0]
    counts = table.per_replicate["selected"]
    assert counts.between(1, 4).any()  # fewer than the filter can select
    if signals:
        assert 0.1 < np.mean(counts >= 5) < 0.9  # so both rules give lists
