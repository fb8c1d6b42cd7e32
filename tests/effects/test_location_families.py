"""Selection for ordinal and quantile outcomes."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import Ridge
from studies import N, assert_fdr_held, exposed, scores

import gkms_jax as gkms
from gkms_jax.backend.runtime import numerics
from gkms_jax.kernels.models import lasso
from gkms_jax.selection import transfer
from gkms_jax.study.prepare import prepare

OUTCOMES = {
    "ordinal": lambda rng, eta: np.digitize(eta + rng.logistic(size=N), [-2, 0, 1.5]),
    "quantile": lambda rng, eta: eta + rng.standard_t(2, N),
}


def study(family, seed):
    roles = exposed(seed, lambda x, m: 0.8 * m[:, :10] @ np.tile([1, -1], 5), OUTCOMES[family])
    return roles | {"family": family}


@pytest.mark.parametrize(
    ("family", "rule"), [("ordinal", "knockoffs"), ("quantile", "conditional")]
)
@pytest.mark.usefixtures("no_chance_terms")
def test_the_fdr_holds_with_power(family, rule):
    results = [
        gkms.select(**study(family, seed), statistic="lasso", rule=rule) for seed in range(20)
    ]
    power, false = np.transpose([scores(result.selected, range(10)) for result in results])
    assert_fdr_held(false)
    assert power.mean() > 0.85


@pytest.mark.parametrize(("family", "statistic"), [("quantile", "boosting"), ("ordinal", Ridge())])
def test_models_outside_jax_take_them(family, statistic):
    result = gkms.select(**study(family, 0), statistic=statistic, rule="knockoffs")
    assert scores(result.selected, range(10))[0] >= 0.5


@pytest.mark.parametrize("family", ["ordinal", "quantile"])
def test_the_lasso_agrees_with_a_general_solver(family):
    prepared = prepare(**study(family, 0))
    outcome = transfer._outcome(prepared).astype(float)
    first, second = outcome.T
    variables = prepared.mediators[:, 5:15].T
    penalty = 0.02

    def objective(halves):
        eta = (halves[:10] - halves[10:]) @ variables
        if family == "ordinal":
            losses = -np.log(expit(second - eta) - expit(first - eta))
        else:
            losses = np.logaddexp(second * (first - eta), (second - 1) * (first - eta))
        return losses.mean() + penalty * halves.sum()

    halves = minimize(objective, np.zeros(20), bounds=[(0, None)] * 20, tol=1e-12).x
    with numerics():
        arrays = variables, outcome, [penalty], np.zeros((0, N))
        path = lasso.solve(*map(np.float32, arrays), family=family)
    np.testing.assert_allclose(np.ravel(path.chosen), halves[:10] - halves[10:], atol=3e-3)
