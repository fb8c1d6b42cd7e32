"""A product of the exposure and a confounder moves when the exposure is set to another value."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import gkms_jax as gkms

N = 2000
ROLES = {"exposure": "x", "mediators": ["m"], "outcome": "y", "confounders": ["site", "sex"]}
FAMILIES = {"gaussian": sm.families.Gaussian(), "binomial": sm.families.Binomial()}


def moderated(family):
    """Sex confounds the exposure, and changes its effect on both the mediator and the outcome."""
    random = np.random.default_rng(0)
    site, sex = random.integers(2, size=(2, N))
    x = random.binomial(1, 0.25 + 0.4 * sex)
    m = x * (0.3 + sex) + random.normal(size=N)
    eta = -2.5 + 0.5 * m + 0.3 * site + 2 * x * sex
    y = random.binomial(1, expit(eta)) if family == "binomial" else eta + random.normal(size=N)
    return pd.DataFrame({"x": x, "m": m, "y": y, "site": site, "sex": sex})


def by_g_formula(frame, family, interaction):
    """The direct, indirect and total effects from statsmodels' fits of both paths."""
    path_a = sm.OLS.from_formula("m ~ x * sex + site", frame).fit()
    terms = "x * sex + site + " + ("x * m" if interaction else "m")
    path_b = sm.GLM.from_formula(f"y ~ {terms}", frame, family=FAMILIES[family]).fit()

    def mean(x, for_mediator):
        m = path_a.predict(frame.assign(x=for_mediator)) + path_a.resid
        return path_b.predict(frame.assign(x=x, m=m)).mean()

    return [mean(1, 0) - mean(0, 0), mean(1, 1) - mean(1, 0), mean(1, 1) - mean(0, 0)]


@pytest.mark.parametrize(("family", "interaction"), [("binomial", False), ("gaussian", True)])
def test_the_linear_effects_are_those_of_the_g_formula(family, interaction):
    frame = moderated(family)
    effects = gkms.estimate_effects(data=frame, **ROLES, interaction=interaction, bootstrap=0)
    assert effects.settings["terms"] == ["the exposure × sex"]
    expected = by_g_formula(frame, family, interaction)
    np.testing.assert_allclose(effects.summary["estimate"], expected, rtol=1e-6)


def test_trees_move_the_product_too():
    frame = moderated("binomial")
    effects = gkms.estimate_effects(data=frame, **ROLES, model="boosting", bootstrap=0)
    expected = by_g_formula(frame, "binomial", interaction=False)
    np.testing.assert_allclose(effects.summary["estimate"], expected, atol=0.01)
