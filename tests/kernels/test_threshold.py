import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gkms_jax.kernels import threshold

# Small integers, so that ties and zeros are common.
statistics = st.lists(st.integers(-3, 8), min_size=24, max_size=24).map(
    lambda w: np.array(w, np.float32)
)


def by_definition(w, level, offset):
    for cut in sorted(set(np.abs(w[w != 0]))):
        if (offset + np.sum(w <= -cut)) / max(np.sum(w >= cut), 1) <= level:
            return w >= cut
    return np.zeros(len(w), bool)


@given(statistics, st.sampled_from([0.1, 0.2, 0.25, 0.5]), st.sampled_from([0, 1]))
def test_selection_follows_the_definition(w, level, offset):
    decision = threshold.decide(w[None], level, offset)
    np.testing.assert_array_equal(decision.selected, by_definition(w, level, offset))


@given(statistics)
def test_the_least_target_is_the_least_that_selects(w):
    least = np.asarray(threshold.decide(w[None], 0.2).least_fdr, float)
    for j in np.flatnonzero(np.isfinite(least)):
        assert by_definition(w, least[j] + 1e-5, 1)[j]
        assert not by_definition(w, least[j] - 1e-5, 1)[j]
    assert np.isinf(least[w <= 0]).all()


def test_ties_count_together_in_any_order():
    w = np.repeat([1.0, -1.0], 12)
    assert not threshold.decide(w[None], 0.1).selected.any()
    assert not threshold.decide(w[None, ::-1], 0.1).selected.any()


@pytest.mark.parametrize(("positives", "selected"), [(4, 0), (5, 5)])
def test_knockoff_plus_needs_one_over_q(positives, selected):
    assert threshold.decide((np.arange(24) < positives)[None] * 1.0, 0.2).selected.sum() == selected


@given(st.lists(statistics, min_size=3, max_size=3).map(np.array))
def test_several_draws_are_e_bh_on_mean_e_values(w):
    def e_values(one):
        for cut in sorted(set(np.abs(one[one != 0]))):
            negatives, positives = np.sum(one <= -cut), np.sum(one >= cut)
            if positives < 4 or (1 + negatives) / positives <= 0.25:
                return 24 * (one >= cut) / (1 + negatives)
        return np.zeros(24)

    e = np.mean([e_values(one) for one in w], axis=0)
    count = max([k for k in range(1, 25) if np.sort(e)[-k] >= 24 / (0.5 * k) - 1e-9], default=0)
    decision = threshold.decide(w, 0.5)
    np.testing.assert_allclose(decision.e_value, e, rtol=1e-5)
    np.testing.assert_array_equal(decision.selected, e >= np.sort(e)[-count] if count else False)
    np.testing.assert_allclose(
        decision.frequency, np.mean([by_definition(one, 0.5, 1) for one in w], 0), rtol=1e-6
    )


@given(st.lists(statistics, min_size=3, max_size=3).map(np.array))
def test_with_several_draws_the_least_target_does_select(w):
    least = np.asarray(threshold.decide(w, 0.5).least_fdr, float).round(2)
    for j in np.flatnonzero(np.isfinite(least)):
        assert threshold.decide(w, float(least[j])).selected[j]
        assert not threshold.decide(w, float(least[j]) - 0.01).selected[j]


def test_null_e_values_average_at_most_one():
    w = np.random.default_rng(0).normal(size=(1000, 3, 24)).astype(np.float32)
    means = np.array([np.mean(threshold.decide(draws, 0.5).e_value) for draws in w])
    assert 0.3 < means.mean() <= 1 + 2 * means.std() / np.sqrt(len(means))
