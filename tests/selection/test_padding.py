"""Padding changes no result, and no one's own statistic sees it."""

import warnings

import numpy as np
import pytest
from studies import N, P, exposed

import gkms_jax as gkms
from gkms_jax.selection import plan

SUBJECTS, MEDIATORS = N - 7, P - 3


def ordinary():
    study = exposed(0, lambda x, m: 0.5 * m[:, :10].sum(axis=1) + m[:, 2] * m[:, 12])
    study["mediators"] = study["mediators"][:, :MEDIATORS]
    return {role: values[:SUBJECTS] for role, values in study.items()}


def awkward():
    """Tied values, subjects who differ in spread, weights, groups and a binary outcome."""
    rng = np.random.default_rng(1)
    study = ordinary()
    mediators = study["mediators"] * rng.choice([0.5, 1, 2], SUBJECTS)[:, None]
    mediators[:, -3:] = np.maximum(mediators[:, -3:], 0)
    return study | {
        "mediators": mediators,
        "outcome": study["outcome"] > 0,
        "weights": rng.uniform(0.5, 2, SUBJECTS),
        "groups": np.arange(MEDIATORS) // 2,
    }


def clustered():
    """Uneven families, and a target at which the filter is empty, so that both rules run."""
    rng = np.random.default_rng(2)
    study = ordinary()
    family = rng.integers(100, size=SUBJECTS)
    study["mediators"] += 0.5 * rng.normal(size=(100, MEDIATORS))[family]
    study["outcome"] = 0.3 * study["mediators"][:, 0] + 0.5 * rng.normal(size=SUBJECTS)
    study["outcome"] += 0.5 * rng.normal(size=100)[family]
    return study | {"clusters": family, "fdr": 0.02}


@pytest.mark.parametrize(
    ("study", "options"),
    [
        (ordinary, {"statistic": "auto", "rule": "knockoffs"}),
        (ordinary, {"statistic": "lasso", "rule": "conditional"}),
        (awkward, {"statistic": "lasso", "rule": "knockoffs"}),
        (clustered, {"statistic": "lasso"}),
    ],
)
def test_padding_changes_no_result(study, options, monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gkms.GkmsWarning)
        padded = gkms.select(**study(), **options)
        monkeypatch.setattr(plan, "MOST_PADDED", 0)
        plain = gkms.select(**study(), **options)
    assert padded.selected == plain.selected
    assert padded.settings["knockoffs"] == plain.settings["knockoffs"]
    assert padded.diagnostics == pytest.approx(plain.diagnostics, abs=5e-3)
    losses = plain.settings.get("held_out_loss", {})
    assert padded.settings.get("held_out_loss", {}) == pytest.approx(losses, rel=5e-3)
    for name, column in plain.table.filter(regex="^z_").items():
        np.testing.assert_allclose(padded.table[name], column, atol=5e-3 * column.max())
    for name, column in plain.table.filter(regex="^p_").items():
        np.testing.assert_allclose(np.log(padded.table[name]), np.log(column), rtol=0.01, atol=0.02)
    if "weight" in plain.table:  # the exponential of a squared score, so it magnifies rounding
        np.testing.assert_allclose(padded.table["weight"], plain.table["weight"], rtol=0.05)


def test_a_subclass_of_our_statistic_sees_the_data_as_they_are():
    shapes = []

    class Own(gkms.Lasso):
        def measure(self, problem, key):
            shapes.append(problem.variables.shape)
            return np.ones(len(problem.variables))

    gkms.select(**ordinary(), statistic=Own(), rule="knockoffs")
    assert shapes == [(2 * MEDIATORS, SUBJECTS)]
