"""Effects by the g-formula, with a forest or boosting as path b."""

import numpy as np
import pytest
from three_mediators import LAVAAN, effects_of, simulated

import gkms_jax as gkms

pytestmark = pytest.mark.usefixtures("straight_confounders")


@pytest.fixture
def frame():
    return simulated()


@pytest.mark.filterwarnings("ignore:The outcome .* is heavily skewed")
@pytest.mark.parametrize("model", ["forest", "boosting"])
def test_the_g_formula_recovers_curved_effects(frame, model):
    # From x = 0 to 1, m1 goes from N(0, 1) to N(1, 1), and m2 likewise; their errors have
    # covariance 0.6.
    random = np.random.default_rng(0)
    x, v, noise = random.standard_normal((3, 3000))
    m = x[:, None] + random.multivariate_normal(np.zeros(3), 0.4 * np.eye(3) + 0.6, 3000)
    y = 0.5 * x + m[:, 0] * m[:, 1] + np.cos(m[:, 2]) + v + 0.3 * noise
    effects = gkms.estimate_effects(
        exposure=x, mediators=m, outcome=y, confounders=v, model=model, bootstrap=0, reference=0
    )
    cosine = np.exp(-0.5) * (np.cos(1) - 1)
    direct, indirect, total = effects.summary["estimate"]
    np.testing.assert_allclose([direct, indirect], [0.5, 1 + cosine], atol=0.1)
    np.testing.assert_allclose(effects.table["indirect"], [0, 0, cosine], atol=0.1)
    assert direct + indirect == pytest.approx(total, abs=1e-12)
    assert (effects.table["beta_p"] == 0.01).all()
    assert effects.settings["devices"] == {"jax": "cpu", "xgboost": "cpu"}
    assert any("left empty" in note for note in effects.notes)


def test_signed_importance_of_a_linear_outcome_is_its_slope(frame):
    frame["y"] -= 0.2 * frame.m2  # now null, but still correlated with the others
    table = effects_of(frame, model="boosting", bootstrap=20).table
    np.testing.assert_allclose(
        table["beta"][["m1", "m3"]], [LAVAAN["b1"][0], LAVAAN["b3"][0]], atol=0.1
    )
    assert (table["beta_p"] <= 0.05).tolist() == [True, False, True]
    assert (table["beta_low"] * table["beta_high"] > 0).tolist() == [True, False, True]
    assert table["indirect_p"].min() == 1 / 21
