"""What real data do to the conditional rule: wild values, spread-out counts and skewed measures."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from studies import N, P, assert_fdr_held, exposed

import gkms_jax as gkms

pytestmark = [
    pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning"),
    pytest.mark.usefixtures("no_chance_terms"),
]
conditional = partial(gkms.select, rule="conditional", statistic="lasso")


def with_outliers(study, seed):
    """Three subjects' records are garbled, in the candidates and in the outcome."""
    rng = np.random.default_rng(seed + 1000)
    mediators, outcome = study["mediators"].copy(), study["outcome"].copy()
    mediators[-3:] = rng.normal(scale=4, size=(3, P))
    outcome[-3:] = [7, -6, 5]
    return study | {"mediators": mediators, "outcome": outcome}


def test_outliers_do_not_hide_a_mediator():
    clean = [exposed(seed, lambda x, m: 0.25 * m[:, 0]) for seed in range(30)]
    garbled = [with_outliers(study, seed) for seed, study in enumerate(clean)]
    without, despite = (
        np.mean([0 in conditional(**study, fdr=0.05).selected for study in studies])
        for studies in (clean, garbled)
    )
    assert without > 0.9
    assert despite >= 0.8 * without


def test_null_p_values_are_not_too_small_with_outliers():
    studies = [exposed(seed, lambda x, m: 0.3 * m[:, :2].sum(axis=1)) for seed in range(100)]
    tables = [conditional(**with_outliers(study, seed)).table for seed, study in enumerate(studies)]
    null = np.concatenate([table["p_b"][2:] for table in tables])
    for level in (0.1, 0.01, 0.001, 0.0001):
        assert np.sum(null < level) <= stats.binom.ppf(0.995, len(null), level)


def test_a_subject_who_dominates_a_finding_is_named():
    study = exposed(0, lambda x, m: 0.3 * m[:, 0])
    assert not conditional(**study).warnings
    study["mediators"][17, 0] = 9
    study["outcome"][17] = 15
    result = conditional(**study)
    [warning] = [text for text in result.warnings if "depends heavily" in text]
    assert 0 in result.selected
    assert "rows '17'." in warning


def test_overdispersed_counts_have_the_power_of_their_logarithms():
    def counts(rng, eta):
        mean = np.exp(1.5 + eta)
        return rng.negative_binomial(1, 1 / (1 + mean))

    power = []
    for seed in range(15):
        study = exposed(seed, lambda x, m: 0.35 * m[:, :12] @ np.resize([1, -1], 12), counts)
        logged = conditional(**study | {"outcome": np.log1p(study["outcome"])})
        counted = conditional(**study, family="poisson")
        power.append([each.table["selected"][:12].mean() for each in (counted, logged)])
    as_counts, as_logarithms = np.mean(power, axis=0)
    assert as_logarithms > 0.7
    assert as_counts > 0.85 * as_logarithms


def test_both_parts_of_an_exact_ratio_have_a_path_b():
    for seed in range(20):
        study = exposed(seed, lambda x, m: m[:, 0])
        m = study["mediators"]
        volume, density = np.exp(0.1 * m[:, 1]), np.exp(0.25 * m[:, 0])
        m[:, :3] = np.c_[density * volume, volume, density * volume + 0.1 * m[:, 2]]
        table = conditional(**study | {"outcome": density}).table
        assert table["p_b"][:2].max() < 1e-4


@pytest.mark.parametrize("shift", [0, -1])
def test_logarithms_are_advised_for_skew_only_if_they_can_be_taken(shift):
    rng = np.random.default_rng(0)
    is_exposed = np.arange(N) % 20 == 0
    m = rng.lognormal(size=(N, P)) + shift
    m[is_exposed, 0] += 5
    result = conditional(
        exposure=is_exposed + 1e-3 * rng.normal(size=N),
        mediators=m,
        outcome=0.3 * m[:, 0] + rng.normal(size=N),
        confounders=rng.normal(size=N),
    )
    [warning] = [text for text in result.warnings if "rare or skewed" in text]
    assert "ranks" in warning and ("transform='log'" in warning) == (shift == 0)


def test_a_rare_exposure_with_skewed_candidates_holds_the_fdr_or_warns():
    """Candidates have one mean in both groups, and twice the spread in the small one."""
    unwarned, p_a = [], []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        is_exposed = np.arange(N) % 10 == 0
        m = (rng.lognormal(size=(N, P)) - np.exp(0.5)) * np.where(is_exposed, 2, 1)[:, None]
        result = conditional(
            exposure=is_exposed + 1e-3 * rng.normal(size=N),  # a quantity, like the other tests'
            mediators=m,
            outcome=0.2 * m[:, :8].sum(axis=1) + rng.normal(size=N),
            confounders=rng.normal(size=N),
        )
        is_warned = any("rare or skewed" in text for text in result.warnings)
        unwarned.append(bool(result.selected) and not is_warned)
        p_a += result.table["p_a"].tolist()
    assert_fdr_held(unwarned)
    assert np.mean(np.less(p_a, 0.01)) < 0.03  # nearly 0.04 without the correction for skewness
