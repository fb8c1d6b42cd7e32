"""groups="finest": the smallest sets of near copies that the data can resolve."""

from functools import partial

import numpy as np
import pytest
from studies import N, P, assert_fdr_held, exposed

import gkms_jax as gkms
from gkms_jax.selection import sets

pytestmark = [
    pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning"),
    pytest.mark.usefixtures("no_chance_terms"),
]
lasso = partial(gkms.select, statistic="lasso", fdr=0.02)
FAMILY = np.arange(N) // 3


def with_copies(seed, draw_outcome=None, size=0.5):
    """0 and 2 are the mediators. The data cannot tell 0 from its copy 1, but can tell 2 from 3."""
    study = exposed(seed, lambda x, m: size * (m[:, 0] + m[:, 2]), draw_outcome)
    m, noise = study["mediators"], np.random.default_rng(seed + 1000).normal(size=(2, N))
    m[:, 1] = m[:, 0] + 0.01 * noise[0]
    m[:, 3] = m[:, 2] + 0.9 * noise[1]
    return study


def findings(result):
    chosen = result.table[result.table["selected"]]
    return sorted(members.index.tolist() for _, members in chosen.groupby("group"))


def binary(rng, eta):
    return eta > rng.logistic(size=N)


def in_families(rng, eta):
    return eta + 0.4 * rng.normal(size=N) + 0.4 * rng.normal(size=N // 3)[FAMILY]


@pytest.mark.parametrize(
    ("study", "design"),
    [
        ({}, {}),
        ({"draw_outcome": binary, "size": 2}, {}),
        ({"draw_outcome": in_families}, {"clusters": FAMILY}),
        ({}, {"weights": np.linspace(0.5, 2, N)}),
    ],
    ids=["plain", "binomial", "clusters", "weights"],
)
def test_copies_are_one_finding_and_a_resolvable_mediator_stands_alone(study, design):
    result = lasso(**with_copies(0, **study), **design, groups="finest")
    assert findings(result) == [[0, 1], [2]]
    assert result.settings["rule"] == "conditional"
    table = result.table
    assert table["group"].nunique() == P - 1
    assert table["p_b"][0] == table["p_b"][1] < 1e-4


def test_neither_copy_passes_on_its_weight_alone():
    for seed in range(10):
        assert [0, 1] in findings(lasso(**with_copies(seed, size=0.25), groups="finest", fdr=0.2))


def test_a_copy_of_the_opposite_sign_joins_the_set():
    study = with_copies(0)
    study["mediators"][:, 1] *= -1
    assert findings(lasso(**study, groups="finest")) == [[0, 1], [2]]


def test_a_plain_call_names_the_set_that_it_misses_and_does_not_select_it():
    result = lasso(**with_copies(0))
    assert result.selected == [2]
    assert result.settings["hidden_sets"] == [["0", "1"]]
    assert "hidden_sets" not in lasso(**exposed(0, lambda x, m: m[:, 0])).settings


@pytest.mark.parametrize("count", [0, 3])
def test_the_fdr_over_sets_is_held(count):
    power, fdp = [], []
    for seed in range(80):
        study = exposed(seed, lambda x, m: 0.3 * m[:, : 2 * count : 2].sum(axis=1))
        noise = 0.15 * np.random.default_rng(seed + 1000).normal(size=(N, P // 2))
        study["mediators"][:, 1::2] = study["mediators"][:, ::2] + noise
        found = findings(lasso(**study, groups="finest", fdr=0.2))
        true = set(range(0, 2 * count, 2))
        power.append(sum(len(true.intersection(own)) for own in found))
        fdp.append(sum(true.isdisjoint(own) for own in found) / max(len(found), 1))
    assert np.mean(power) >= 0.9 * count
    assert_fdr_held(fdp)


def test_the_tree_joins_only_what_is_alike_and_keeps_its_sets_small(monkeypatch):
    correlations = np.eye(6)
    correlations[:3, :3] = [[1, -0.9, 0.6], [-0.9, 1, -0.5], [0.6, -0.5, 1]]
    correlations[3, 4] = correlations[4, 3] = 0.3
    assert [sorted(node) for node in sets._nodes(correlations)] == [[0, 1], [0, 1, 2]]
    monkeypatch.setattr(sets, "LARGEST", 2)
    assert [sorted(node) for node in sets._nodes(correlations)] == [[0, 1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "knockoffs"}, "groups='finest' needs the conditional rule"),
        ({"draws": 5}, "draws means nothing with groups='finest'"),
    ],
)
def test_what_needs_knockoffs_is_refused(options, message):
    with pytest.raises(gkms.InputError, match=message):
        lasso(**with_copies(0), groups="finest", **options)
