"""Interactions, curves, discrete mediators, further families, the proportion and sensitivity."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit, logit, ndtri
from statsmodels.miscmodels.ordinal_model import OrderedModel

import gkms_jax as gkms
from gkms_jax.report.sections.effects import section
from gkms_jax.report.sections.methods import methods_paragraph
from gkms_jax.result import full_table
from gkms_jax.study.prepare import prepare

N = 400  # with two mediators, the shape of test_effects_designs.py
MEDIATORS = ["m1", "m2"]
ROLES = {"exposure": "x", "mediators": MEDIATORS, "outcome": "y"}
Z = ndtri(0.975)


@pytest.fixture
def frame():
    random = np.random.default_rng(0)
    x, shared, e1, e2, noise = random.normal(size=(5, N))
    m1 = 0.6 * x + 0.5 * shared + e1
    m2 = 0.3 * x + 0.5 * shared + e2
    y = 0.3 * x + 0.5 * m1 + 0.2 * m2 + noise
    return pd.DataFrame({"x": x, "m1": m1, "m2": m2, "y": y})


def effects_of(frame, **options):
    return gkms.estimate_effects(data=frame, **{**ROLES, "bootstrap": 0, **options})


def selection(frame, **settings):
    study = prepare(data=frame, **ROLES)
    table = full_table(study, {"selected": np.ones(2, bool)})
    return gkms.Selection(table, 1.0, 0.2, "gkms", study, {"statistic": "lasso", **settings})


def test_an_interaction_is_found_and_gives_the_natural_effects(frame):
    assert not effects_of(frame).settings["interaction"]
    assert "do not interact" in " ".join(effects_of(frame).notes)
    frame["y"] += 0.4 * frame.x * frame.m1
    effects = effects_of(frame, reference=-1, exposed=1)
    assert effects.settings["interaction"]
    # The closed forms of VanderWeele and Vansteelandt (2014).
    b = smf.ols("y ~ x * (m1 + m2)", frame).fit().params
    direct = 2 * b.x
    indirect = 0
    for m in MEDIATORS:
        a = smf.ols(f"{m} ~ x", frame).fit().params
        direct += 2 * b[f"x:{m}"] * (a.Intercept - a.x)
        indirect += 2 * a.x * (b[m] + b[f"x:{m}"])
        assert effects.table.loc[m, "beta"] == pytest.approx(b[m] - b[f"x:{m}"])
    np.testing.assert_allclose(effects.summary["estimate"], [direct, indirect, direct + indirect])
    assert effects.proportion["estimate"] == pytest.approx(indirect / (direct + indirect))
    named = effects.decomposition["estimate"]
    assert named["total indirect"] == pytest.approx(effects.table["total_indirect"].sum())
    assert named["pure indirect"] == pytest.approx(effects.table["indirect"].sum())
    swapped = effects_of(frame, reference=1, exposed=-1)
    back = swapped.decomposition["estimate"][["total direct", "pure indirect", "average indirect"]]
    np.testing.assert_allclose(-back, named[["pure direct", "total indirect", "average indirect"]])
    np.testing.assert_allclose(
        swapped.proportions.loc["average"], effects.proportions.loc["average"]
    )
    assert "Proportion mediated (average indirect)" in repr(effects)
    tiny = effects_of(frame.assign(y=-1e-3 * frame.y, m1=1e3 * frame.m1, x=1e3 * frame.x))
    assert max(map(len, repr(tiny).splitlines())) <= 100
    with pytest.warns(gkms.GkmsWarning, match="assume no such interaction"):
        assert 'class="warnings"' in section(effects_of(frame, interaction=False))


@pytest.mark.parametrize(("scale", "link"), [("risk-ratio", np.log), ("odds-ratio", logit)])
def test_ratios_risks_and_e_values_follow_from_a_logistic_fit(frame, scale, link):
    frame["y"] = 1.0 * (frame.y + 0.5 * frame.x * frame.m1 > 0.5)
    effects = effects_of(frame, scale=scale, reference=0, interaction=True)
    fit = smf.logit("y ~ x * (m1 + m2)", frame).fit(disp=0)
    alpha = np.array([smf.ols(f"{m} ~ x", frame).fit().params.x for m in MEDIATORS])

    def risk(x, x_of_mediators):
        rows = frame.assign(x=x)
        rows[MEDIATORS] += (np.array(x_of_mediators) - frame[["x"]].to_numpy()) * alpha
        return fit.predict(rows).mean()

    risks = np.array([risk(0, 0), risk(1, 0), risk(0, 1), risk(1, 1)])
    np.testing.assert_allclose(effects.risks["estimate"], risks, rtol=1e-6)
    none, directly, through, both = link(risks)
    logs = [directly - none, both - directly, both - through, through - none]
    logs += [(logs[0] + logs[2]) / 2, (logs[1] + logs[3]) / 2]
    np.testing.assert_allclose(effects.decomposition["estimate"], np.exp(logs), rtol=1e-6)
    own = [link(risk(1, moved)) - directly for moved in np.eye(2)]
    np.testing.assert_allclose(effects.table["total_indirect"], np.exp(own), rtol=1e-6)
    share = (risks[3] - risks[1]) / (risks[3] - risks[0])
    assert effects.proportion["estimate"] == pytest.approx(share)

    # A confounder with both its risk ratios at the E-value gives just this much bias.
    row = effects.e_values.loc["indirect"]
    strength = row[["e_value", "e_value_interval"]].to_numpy()
    np.testing.assert_allclose(strength**2 / (2 * strength - 1), [risks[3] / risks[1], row.low])
    found = gkms.sensitivity(effects)
    assert found.at(found.table.rho.iloc[0]).estimate.iloc[0] == pytest.approx(1)
    assert max(map(len, f"{effects}\n{found}".splitlines())) <= 100
    paragraph = methods_paragraph(None, effects)
    assert "logistic regression of the outcome" in paragraph and "E-values" in paragraph


def test_effects_follow_a_curved_path_a_and_warn_if_they_do_not(frame):
    frame["m1"] += frame.x**2
    frame["y"] += 0.5 * frame.x**2
    options = {"bootstrap": 0, "reference": 0, "exposed": 1.5}
    effects = gkms.estimate_effects(selection(frame, path_a="spline"), **options)
    row = effects.table.loc["m1"]
    assert row.alpha_low < 0.6 * 1.5 + 1.5**2 < row.alpha_high
    frame["z"] = frame.x - frame.x.mean()
    fit = smf.ols("m1 ~ z + I(z**2) + I(z * abs(z))", frame).fit()
    before, after = fit.predict(pd.DataFrame({"z": [0, 1.5]}) - frame.x.mean())
    assert row.alpha == pytest.approx(after - before)
    with pytest.warns(gkms.GkmsWarning, match="x on 'm1' is curved"):
        gkms.estimate_effects(selection(frame, path_a="linear"), **options)


def test_a_binary_mediator_has_a_logistic_path_a(frame):
    random = np.random.default_rng(1)
    frame["m1"] = 1.0 * (random.random(N) < expit(2 * frame.x))
    frame["y"] = 3 * frame.m1 + random.normal(size=N)
    row = effects_of(frame, reference=0, exposed=2).table.loc["m1"]
    before, after = smf.logit("m1 ~ x", frame).fit(disp=0).predict(pd.DataFrame({"x": [0, 2]}))
    beta = smf.ols("y ~ x + m1 + m2", frame).fit().params.m1
    assert row.alpha == pytest.approx(after - before, rel=1e-6)
    assert row.indirect == pytest.approx((after - before) * beta, rel=1e-6)


def test_a_categorical_mediators_levels_share_its_effect(frame):
    random = np.random.default_rng(3)
    code = np.digitize(2 * frame.x + random.logistic(size=N), [0, 1.5])
    frame = frame.assign(code=code, k=np.array(list("abc"))[code])
    frame["y"] = 1.0 * (1.5 * code - 1.5 + random.logistic(size=N) > 0)
    chances = smf.mnlogit("code ~ x", frame).fit(disp=0).predict(pd.DataFrame({"x": [0, 1]}))
    changes = np.diff(chances, axis=0)[0, 1:]
    path_b = smf.logit("y ~ x + k", frame).fit(disp=0)
    risks = path_b.predict(pd.DataFrame({"x": 0, "k": list("abc")}))
    for model in ("linear", "boosting"):
        table = effects_of(frame, mediators=["k"], reference=0, model=model).table
        np.testing.assert_allclose(table["alpha"], changes, rtol=1e-6)
        np.testing.assert_allclose(table["indirect"], changes * (risks[1:] - risks[0]), atol=0.02)


def test_ordinal_effects_are_those_of_proportional_odds(frame):
    frame["y"] = pd.qcut(frame.y, 4, labels=["none", "mild", "bad", "worst"])
    effects = effects_of(frame)
    fit = OrderedModel(frame.y, frame[["x", *MEDIATORS]], distr="logit").fit(
        method="newton", disp=0
    )
    table = effects.table
    assert effects.settings["family"] == "ordinal"
    np.testing.assert_allclose(table["beta"], fit.params[MEDIATORS], rtol=1e-4)
    np.testing.assert_allclose((table.beta_high - table.beta) / Z, fit.bse[MEDIATORS], rtol=1e-3)
    assert effects.summary.loc["direct", "estimate"] == pytest.approx(fit.params.x, rel=1e-4)


def test_quantile_effects_are_near_those_of_the_exact_check_loss(frame):
    random = np.random.default_rng(2)
    frame["y"] = frame.m1 + (4 + frame.m2) * random.normal(size=N) / 2
    for quantile in (0.5, 0.9):
        table = effects_of(frame, quantile=quantile).table
        fit = smf.quantreg("y ~ x + m1 + m2", frame).fit(quantile)
        error = (table.beta_high - table.beta) / Z
        assert (abs(table.beta - fit.params[MEDIATORS]) < 0.5 * error).all()
        assert table.beta_low.m2 < ndtri(quantile) / 2 < table.beta_high.m2
    assert table.beta_low.m2 > 0  # m2 moves the upper quantiles and not the mean


def test_effects_on_classes_are_differences_in_their_probabilities(frame):
    frame["code"] = pd.qcut(frame.y, 3, labels=False)
    frame["y"] = np.array(list("abc"))[frame.code]
    effects = effects_of(frame, reference=0)
    fit = smf.mnlogit("code ~ x + m1 + m2", frame).fit(disp=0)
    alpha = [smf.ols(f"{m} ~ x", frame).fit().params.x for m in MEDIATORS]

    def chances(x, x_of_mediators):
        rows = frame.assign(x=x)
        rows[MEDIATORS] += np.outer(x_of_mediators - frame.x, alpha)
        return fit.predict(rows).mean().to_numpy()

    found = effects.summary["estimate"].unstack()
    np.testing.assert_allclose(found["direct"], chances(1, 0) - chances(0, 0), atol=1e-7)
    np.testing.assert_allclose(found["indirect"], chances(1, 1) - chances(1, 0), atol=1e-7)
    last = effects.table.loc["c"]
    np.testing.assert_allclose((last.beta_high - last.beta) / Z, fit.bse[1][MEDIATORS], rtol=1e-3)
    assert effects.table.loc["a", "beta"].isna().all()
    assert effects.proportion.index.tolist() == ["a", "b", "c"]
    assert "Proportion mediated (c)" in repr(effects)
    assert "Proportion mediated (c, average indirect)" in section(effects)


def test_the_proportions_interval_is_fiellers(frame):
    effects = effects_of(frame)
    resampled = effects_of(frame, bootstrap=None)
    np.testing.assert_allclose(resampled.proportion, effects.proportion, atol=0.05)
    for end in effects.proportion[["low", "high"]]:
        # There indirect − end × total is just significant. Build that from separate regressions.
        b = smf.ols("y ~ x + m1 + m2", frame).fit()
        a = smf.ols(
            "through ~ x", frame.assign(through=frame[MEDIATORS] @ b.params[MEDIATORS])
        ).fit()
        alpha = np.array([smf.ols(f"{m} ~ x", frame).fit().params.x for m in MEDIATORS])
        of_b = b.t_test([0, -end, *(1 - end) * alpha])
        error = np.hypot(of_b.sd.item(), (1 - end) * a.bse.x)
        assert abs(of_b.effect.item()) / error == pytest.approx(Z, rel=0.01)


def test_a_proportion_that_is_no_share_is_said_to_be_none(frame):
    opposed = effects_of(frame.assign(y=frame.y - 1.5 * frame.x))
    assert opposed.proportion["high"] < 0
    assert "opposite signs" in repr(opposed)
    cancelled = effects_of(frame.assign(y=frame.y - 0.66 * frame.x))
    assert cancelled.proportion[["low", "high"]].tolist() == [-np.inf, np.inf]
    assert "not given. The total effect is too near 0" in repr(cancelled)


def test_sensitivity_is_imais(frame):
    frame["m1"] *= -10
    frame["y"] *= 3
    found = gkms.sensitivity(effects_of(frame))
    # Theorem 4 of Imai, Keele and Yamamoto (2010), with the other mediator held fixed.
    alpha = smf.ols("m1 ~ x", frame).fit().params.x
    of_outcome, of_mediator = (smf.ols(f"{v} ~ x + m2", frame).fit().resid for v in ("y", "m1"))
    seen = of_outcome.corr(of_mediator)
    assert found.table.loc["m1", "rho"] == pytest.approx(seen)
    for rho in (-0.4, 0.0, 0.7):
        bracket = seen - rho * np.sqrt((1 - seen**2) / (1 - rho**2))
        expected = alpha * of_outcome.std() / of_mediator.std() * bracket
        assert found.at(rho).loc["m1", "estimate"] == pytest.approx(expected)
    row = found.table.loc["all mediators"]
    assert found.at(row.rho_interval).loc["all mediators", "low"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("family", "interaction"), [("gaussian", False), ("binomial", False), ("binomial", True)]
)
def test_sensitivity_finds_the_confounding_that_made_a_false_effect(family, interaction):
    # Only u links mediators and outcome. It explains 2/3 of the variance of their errors' sum,
    # which the exposure moves, and half of the outcome's.
    x, u, e1, e2, noise = np.random.default_rng(0).normal(size=(5, N))
    y = u + noise if family == "gaussian" else u + noise > 0
    frame = pd.DataFrame({"x": x, "m1": x + u + e1, "m2": x + u + e2, "y": y})
    found = gkms.sensitivity(effects_of(frame, interaction=interaction))
    assert found.table.loc["all mediators", "rho"] == pytest.approx(3**-0.5, abs=0.1)


def test_proportion_and_sensitivity_survive_saving_and_reach_the_report(frame, tmp_path):
    result = replace(selection(frame), method="hima", settings={})
    effects = gkms.estimate_effects(result)
    gkms.save(result, tmp_path, effects=effects)
    _, loaded = gkms.load(tmp_path)
    pd.testing.assert_series_equal(loaded.proportion, effects.proportion)
    pd.testing.assert_frame_equal(gkms.sensitivity(loaded).table, gkms.sensitivity(effects).table)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"Proportion mediated: {effects.proportion.estimate:.0%}" in page
    assert f"of size {gkms.sensitivity(effects).table.rho.iloc[0]:.2f}" in page
    assert "<td>≤0.002</td>" in page


def test_effects_of_chosen_mediators_are_saved_with_every_table(frame, tmp_path):
    effects = effects_of(frame.assign(y=frame.y > 0))
    gkms.save(effects, tmp_path)
    result, loaded = gkms.load(tmp_path)
    assert result is None and repr(loaded) == repr(effects)
    tables = {
        "decomposition": effects.decomposition,
        "proportion": effects.proportions,
        "risks": effects.risks,
        "e_values": effects.e_values,
        "sensitivity": gkms.sensitivity(effects).table,
    }
    for name, table in tables.items():
        written = pd.read_csv(tmp_path / f"effects_{name}.csv", index_col=0)
        pd.testing.assert_frame_equal(written[table.columns], table)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "doi:10.1214/10-STS321" in page and "are causal only if" in page
    assert "Note" not in repr(effects)
    with pytest.raises(gkms.InputError, match="one set of effects"):
        gkms.save(effects, tmp_path / "other", effects=effects)


def test_effects_of_format_1_have_nothing_new(request):
    _, effects = gkms.load(request.config.rootpath / "tests/data/result_format_1")
    assert effects.proportion.isna().to_numpy().all()
    with pytest.raises(gkms.InputError, match="earlier release"):
        gkms.sensitivity(effects)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "risk-ratio"}, "is for a binary outcome"),
        ({"quantile": 50}, "quantile=50"),
        ({"quantile": 0.5, "family": "poisson"}, "quantile= means nothing"),
        ({"outcome": "text", "family": "ordinal"}, "needs an order"),
        ({"outcome": "zeros", "family": "quantile"}, "over half of the rows"),
    ],
)
def test_outcomes_that_do_not_fit_their_family_are_named(frame, options, message):
    frame = frame.assign(text=["low", "mid", "high", "mid"] * 100, zeros=frame.y.clip(1))
    with pytest.raises(gkms.InputError, match=message):
        effects_of(frame, **options)
