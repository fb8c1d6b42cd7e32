"""The natural effects under an interaction, beside those of statsmodels' `Mediation`.

Its numbers are kept here, since they take minutes. Run this file to get them again.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import logit
from statsmodels.stats.mediation import Mediation

import gkms_jax as gkms

N = 400  # with two mediators, the shape of test_effects_models.py
ENDS = ["estimate", "low", "high"]
PEER_NAMES = ["ADE (control)", "ACME (treated)", "ADE (treated)", "ACME (control)"]
PEER_NAMES += ["ADE (average)", "ACME (average)"]
#: statsmodels 0.15.0, in the order of `Effects.decomposition`. Ratios have no averages here.
PEER = {
    "mean": [
        [0.435, 0.208, 0.663],
        [0.904, 0.656, 1.182],
        [0.897, 0.687, 1.128],
        [0.441, 0.294, 0.617],
        [0.666, 0.483, 0.877],
        [0.672, 0.487, 0.885],
    ],
    "risk": [
        [0.081, -0.016, 0.18],
        [0.189, 0.124, 0.258],
        [0.195, 0.083, 0.304],
        [0.076, 0.015, 0.146],
        [0.138, 0.044, 0.232],
        [0.133, 0.087, 0.184],
    ],
    "risk-ratio": [
        [1.29, 0.953, 1.721],
        [1.517, 1.298, 1.823],
        [1.532, 1.195, 2.071],
        [1.265, 1.052, 1.502],
    ],
    "odds-ratio": [
        [1.459, 0.929, 2.267],
        [2.168, 1.647, 2.932],
        [2.214, 1.396, 3.604],
        [1.418, 1.076, 1.887],
    ],
}


def simulated(binary):
    """The peer takes one mediator, so m2 is made to have no path a, and is a covariate there."""
    random = np.random.RandomState(0)  # its stream is frozen, so the numbers above stay right
    x = np.resize([0.0, 1.0], N)
    m1 = 0.8 * x + random.standard_normal(N)
    m2 = np.repeat(random.standard_normal(N // 2), 2)
    eta = 0.4 * x + 0.5 * m1 + 0.6 * x * m1 - 1
    y = eta + random.logistic(size=N) > 0 if binary else eta + random.standard_normal(N)
    return pd.DataFrame({"x": x, "m1": m1, "m2": m2, "y": 1.0 * y})


@pytest.mark.parametrize("case", PEER)
def test_estimates_and_intervals_are_the_peers(case):
    """The peer simulates parameters and errors, so the two agree up to that noise."""
    effects = gkms.estimate_effects(
        data=simulated(binary=case != "mean"),
        exposure="x",
        mediators=["m1", "m2"],
        outcome="y",
        interaction=True,
        bootstrap=0,
        scale=case if case.endswith("ratio") else "original",
    )
    expected = np.array(PEER[case])
    found = effects.decomposition[ENDS].to_numpy()[: len(expected)]
    gaps = abs(found - expected) / (expected[:, 2:] - expected[:, 1:2])
    assert gaps[:, 0].max() < 0.02  # of the interval's width
    assert gaps.max() < 0.15  # its percentiles are skewed, and the delta method's ends are not


def peer(binary):
    """Its summary, and the four mean outcomes that it predicts at each draw of the parameters."""
    frame = simulated(binary)
    family = sm.families.Binomial() if binary else sm.families.Gaussian()
    outcome = sm.GLM.from_formula("y ~ x * (m1 + m2)", frame, family=family)
    means = []

    def predict(*arguments):
        predictions = sm.GLM.predict(outcome, *arguments)
        means.append(predictions.mean())
        return predictions

    outcome.predict = predict
    np.random.seed(0)
    found = Mediation(outcome, sm.OLS.from_formula("m1 ~ x + m2", frame), "x", "m1").fit(n_rep=1000)
    return found.summary().loc[PEER_NAMES].to_numpy()[:, :3], np.reshape(means[-4000:], (-1, 4))


if __name__ == "__main__":
    numbers = {"mean": peer(binary=False)[0]}
    numbers["risk"], risks = peer(binary=True)
    for scale, link in (("risk-ratio", np.log), ("odds-ratio", logit)):
        none, directly, through, both = link(risks.T)
        ratios = np.exp([directly - none, both - directly, both - through, through - none])
        numbers[scale] = np.quantile(ratios, [0.5, 0.025, 0.975], axis=1).T
    print({case: values.round(3).tolist() for case, values in numbers.items()})
