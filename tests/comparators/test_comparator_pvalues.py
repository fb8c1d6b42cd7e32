"""The comparators' p-value arithmetic against values from the R functions and statsmodels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

from gkms_jax.comparators import pvalues
from gkms_jax.errors import InputError

J = np.arange(1, 201)
P_A = (J * np.sqrt(3) % 1) * np.where(J <= 40, 0.01, 1)
P_B = (J * np.sqrt(2) % 1) * np.where((J >= 21) & (J <= 60), 0.01, 1)
SHOWN = [0, 20, 29, 40]
pairs = st.lists(st.tuples(st.floats(0, 1), st.floats(0, 1)), min_size=1, max_size=30).map(np.array)


def test_the_mixture_null_matches_r():
    assert pvalues.null_shares(P_A, P_B) == pytest.approx((0.68, 0.12, 0.11))
    adjusted = pvalues.mixture_fdr(P_A, P_B)
    assert adjusted[SHOWN] == pytest.approx(
        [0.6948809, 0.022743737, 0.022743737, 0.032133167], rel=1e-7
    )
    assert J[adjusted <= 0.05].tolist() == list(range(21, 42))


def test_the_screened_fdr_matches_r():
    adjusted = pvalues.screened_fdr(P_A, P_B)
    assert adjusted[SHOWN] == pytest.approx([1, 0.053845357, 0.053845357, 0.075109922], rel=1e-7)
    assert adjusted.min() > 0.05 and J[adjusted < 0.2].tolist() == list(range(21, 42))


def test_the_composite_test_matches_r():
    assert [pvalues.null_share(P_A), pvalues.null_share(P_B)] == pytest.approx(
        [0.75326547, 0.76095609]
    )
    composite = pvalues.composite_p(P_A, P_B)
    assert composite[SHOWN] == pytest.approx(
        [0.12711508, 0.0011467676, 0.0014824387, 0.0026152801], rel=1e-7
    )
    assert [pvalues.count_below_line(composite, fdr).sum() for fdr in (0.05, 0.2)] == [21, 26]


def test_ehimas_rule_counts_ranks_and_can_select_nothing():
    # Ranks 1 and 3 are below the line: Benjamini and Hochberg would take three.
    assert pvalues.count_below_line(np.array([0.14, 0.01, 0.9, 0.12]), 0.2).tolist() == [0, 1, 0, 1]
    assert not pvalues.count_below_line(np.array([0.3, 0.6, 0.9]), 0.2).any()


def test_an_empirical_null_needs_spread():
    with pytest.raises(InputError, match="ehima cannot estimate"):
        pvalues.empirical_null(np.full(30, 1.0))


def test_holm_matches_statsmodels():
    tied = P_A.round(4) / 10
    assert pvalues.holm(tied) == pytest.approx(multipletests(tied, method="holm")[1])


@given(pairs)
def test_adjusted_values_ignore_which_path_is_which_and_the_order(p):
    for adjust in (pvalues.mixture_fdr, pvalues.screened_fdr):
        adjusted = adjust(p[:, 0], p[:, 1])
        assert 0 <= adjusted.min() <= adjusted.max() <= 1
        assert adjust(p[::-1, 1], p[::-1, 0])[::-1] == pytest.approx(adjusted)
