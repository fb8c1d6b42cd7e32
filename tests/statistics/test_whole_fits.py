"""A statistic's prediction is that of its whole fit, and trees add to their start."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.linear_model import Ridge
from studies import N, P, exposed, scores

import gkms_jax as gkms
from gkms_jax.backend.runtime import root_key
from gkms_jax.kernels.linear import orthonormal_basis, standardised
from gkms_jax.statistics import resolve, screen

TWINS = 20
CHANGED = jnp.array([0, 2, 4])


def twin_problem():
    """The last subjects are held out, in pairs that differ only in the rows `CHANGED`."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(P + 2, N))
    same = np.setdiff1d(np.arange(P + 2), CHANGED)
    rows[same, -TWINS:] = rows[same, -2 * TWINS : -TWINS]
    rows = standardised(jnp.asarray(rows, jnp.float32))
    signal = rows[0] + (rows[0] + rows[1]) * rows[2] + 2 * (rows[4] > 0.5) + rows[P] * rows[0]
    outcome = standardised(signal + 0.2 * rng.normal(size=N))[:, None]
    train = jnp.asarray(rng.uniform(0.5, 1.5, N) * (np.arange(N) < N - 2 * TWINS), jnp.float32)
    basis = orthonormal_basis(rows[P:])
    return gkms.Problem(rows[:P], rows[P:], basis, outcome, 0 * outcome, train, "gaussian", 1)


PREDICTORS = {
    "lasso": gkms.Lasso(),
    "basis": gkms.Basis(),
    "neural": gkms.Neural(),
    "forest": gkms.Forest(trees=30),
    "plain forest": gkms.Forest(trees=30, start=None),
    "boosting": gkms.Boosting(trees=30, start="lasso"),
    "auto": gkms.Auto(),
    "screened": screen.Screened(gkms.Boosting(trees=30, start="lasso")),
    "estimator": resolve(Ridge()),
}


@pytest.mark.parametrize("name", PREDICTORS)
def test_replaced_rows_give_the_prediction_of_a_subject_who_has_those_values(name):
    problem = twin_problem()
    fit = PREDICTORS[name].measure(problem, root_key(0))
    own = problem.variables[CHANGED]
    unchanged, moved = np.asarray(fit.predict(CHANGED, jnp.stack([own, jnp.roll(own, -TWINS, 1)])))
    prediction = np.asarray(fit.prediction)
    first, second = slice(-2 * TWINS, -TWINS), slice(-TWINS, None)
    assert np.abs(prediction[first] - prediction[second]).mean() > 0.2
    np.testing.assert_allclose(unchanged[-2 * TWINS :], prediction[-2 * TWINS :], atol=1e-4)
    np.testing.assert_allclose(moved[first], prediction[second], atol=1e-3)


def test_trees_on_a_few_finalists_still_predict_with_the_whole_start(monkeypatch):
    monkeypatch.setattr("gkms_jax.statistics.trees._finalists", lambda *_: np.array([4, 7]))
    monkeypatch.setattr("gkms_jax.statistics.trees.FINALISTS", 2)
    test_replaced_rows_give_the_prediction_of_a_subject_who_has_those_values("boosting")


def test_trees_predict_a_step_better_than_their_start():
    problem = twin_problem()
    held_out = 1.0 * (problem.train == 0)
    step = standardised(1.0 * (problem.variables[4] > 0.5))[:, None]
    problem = replace(problem, outcome=step)
    start, whole = (
        problem.losses(jnp.asarray(each.measure(problem, root_key(0)).prediction), held_out).sum()
        for each in (gkms.Lasso(), gkms.Boosting(trees=30, start="lasso"))
    )
    assert whole < start / 2


@pytest.mark.parametrize("statistic", [gkms.Forest(trees=30), gkms.Boosting(trees=60)], ids=str)
def test_trees_keep_strong_mediators_of_one_sign(statistic):
    for seed in range(3):
        study = exposed(seed, lambda x, m: 0.6 * m[:, :10].sum(axis=1))
        study["mediators"][:, :10] += 1.5 * study["exposure"][:, None]
        result = gkms.select(**study, statistic=statistic, rule="knockoffs", seed=seed)
        assert scores(result.selected, range(10))[0] >= 0.9
        assert result.settings["tree_start"] == "lasso"


def test_the_default_finds_effects_that_the_exposure_modifies():
    found = []
    for seed in range(4):
        study = exposed(
            seed, lambda x, m: 0.4 * x * (m[:, :6].sum(axis=1) - m[:, 6:12].sum(axis=1))
        )
        result = gkms.select(**study, rule="knockoffs", seed=seed)
        found.append(scores(result.selected, range(12))[0])
    assert np.mean(found) > 0.8


def test_an_unknown_start_is_refused():
    with pytest.raises(gkms.InputError, match="start"):
        gkms.Forest(start="neural")
