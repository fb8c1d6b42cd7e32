from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from studies import N, P, assert_fdr_held, exposed, linear, roles, scores

import gkms_jax as gkms
from gkms_jax.cli import main
from gkms_jax.selection import cross_fitting
from gkms_jax.statistics import auto, screen

conditional = partial(gkms.select, rule="conditional", statistic="lasso")


def curved(x, m):
    """A line, a curve with no slope, and a product."""
    own = m - 0.6 * x[:, None]
    return 0.5 * m[:, 0] + 1.5 * np.cos(1.5 * own[:, 1]) + own[:, 2] * own[:, 3]


@pytest.mark.parametrize("count", [0, 1, 3])
@pytest.mark.usefixtures("no_chance_terms")
def test_a_few_mediators_are_found_with_the_fdr_held(count):
    results = [
        conditional(**exposed(seed, lambda x, m: 0.3 * m[:, :count].sum(axis=1)))
        for seed in range(80)
    ]
    power, fdp = np.transpose([scores(result.selected, range(count)) for result in results])
    assert power.mean() >= 0.98 * bool(count)
    assert_fdr_held(fdp)
    null = np.concatenate([result.table["p_b"][count:] for result in results])
    for level in (0.5, 0.1, 0.01, 0.001):
        error = 3 * np.sqrt(level / len(null))
        assert 0.6 * level - error < np.mean(null < level) < level + error


@pytest.mark.usefixtures("no_chance_terms")
def test_a_candidate_that_follows_a_mediators_square_is_not_selected_for_it():
    def analysed(seed):
        rng = np.random.default_rng(seed)
        x, v = rng.normal(size=(2, N))
        m = rng.normal(size=(N, P))
        m[:, 5:10] = 0.6 * m[:, 5:10] + 0.6 * m[:, :5] ** 2
        y = 0.5 * (m[:, :5] + m[:, :5] ** 2).sum(axis=1) + rng.normal(size=N)
        result = conditional(exposure=x, mediators=m + 0.6 * x[:, None], outcome=y, confounders=v)
        return scores(result.selected, range(5))

    power, fdp = np.transpose([analysed(seed) for seed in range(30)])
    assert power.mean() > 0.9
    assert_fdr_held(fdp)


@pytest.mark.filterwarnings("ignore:The link of", "ignore:The outcome .* is heavily skewed")
@pytest.mark.usefixtures("no_chance_terms")
def test_noise_that_follows_a_candidate_does_not_select_it():
    def unequal(rng, spread):
        return spread * rng.standard_t(5, N)

    null = [
        conditional(**exposed(seed, lambda x, m: (m[:, 0] - 0.6 * x) ** 2, unequal)).table["p_b"][0]
        for seed in range(60)
    ]
    assert np.mean(np.less(null, 0.1)) < 0.1 + 2 * 0.04


def test_the_seed_changes_nothing_with_the_lasso():
    study = roles(linear())
    study["mediators"] = study["mediators"].round()  # ties, which knockoffs break at random
    first, second = (conditional(**study, seed=seed).table for seed in (0, 1))
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_the_table_explains_the_selection():
    result = conditional(**roles(linear()))
    table = result.table
    assert table.columns.tolist() == ["selected", "p_a", "p_b", "weight", "least_fdr", "note"]
    assert result.selected == table.index[table["least_fdr"] <= 0.2].tolist()
    larger = np.maximum(table["p_a"], table["p_b"] / table["weight"])
    assert table["selected"].equals(larger <= result.threshold)
    stricter = conditional(**roles(linear()), fdr=0.001)
    assert stricter.selected == table.index[table["least_fdr"] <= 0.001].tolist()
    assert "rule conditional" in repr(result)
    assert "another seed" not in repr(stricter)


class Peeking:
    """Ranks by the best square or product, and ignores `train`."""

    def measure(self, problem, key):
        rows = np.asarray(problem.variables)
        y = np.asarray(problem.outcome)[:, 0]
        return np.abs((rows * y) @ rows.T).max(axis=1) + np.abs(rows @ y)


@pytest.mark.parametrize(
    ("statistic", "findable"),
    [("basis", {0, 1, 2, 3}), (Peeking(), {0, 1, 2, 3}), ("boosting", {0, 1}), (Ridge(), {0})],
    ids=["basis", "own", "boosting", "scikit-learn"],
)
def test_other_statistics_find_what_they_can_fit(statistic, findable):
    result = conditional(**exposed(0, curved), statistic=statistic, fdr=0.01)
    assert findable <= set(result.selected) <= {0, 1, 2, 3}


@pytest.mark.usefixtures("no_chance_terms")
def test_the_held_out_test_keeps_its_level():
    tables = [conditional(**exposed(seed, curved), statistic="basis").table for seed in range(8)]
    null = np.concatenate([table["p_b"][4:] for table in tables])
    assert np.mean(null < 0.05) < 0.05 + 2 * np.sqrt(0.05 / len(null))


@pytest.mark.usefixtures("no_chance_terms")
def test_the_default_statistic_holds_the_fdr_on_a_curved_outcome():
    results = [
        conditional(**exposed(seed, curved), statistic="auto", seed=seed) for seed in range(25)
    ]
    power, fdp = np.transpose([scores(result.selected, range(4)) for result in results])
    assert np.mean([result.settings["statistic"] != "lasso" for result in results]) > 0.9
    assert power.mean() > 0.9
    assert_fdr_held(fdp)


@pytest.mark.parametrize("rule", ["knockoffs", "conditional"])
def test_a_subclass_of_the_lasso_is_used_as_given(rule):
    seen = []

    class Own(gkms.Lasso):
        def measure(self, problem, key):
            seen.append(problem.copies)
            return super().measure(problem, key)

    study = linear()
    result = gkms.select(**roles(study), statistic=Own(), rule=rule)
    assert seen == ([2] if rule == "knockoffs" else [1] * cross_fitting.FOLDS)
    assert set(study.truth) <= set(result.selected)


@pytest.mark.parametrize("rule", ["knockoffs", "conditional"])
def test_a_statistic_that_returns_bare_values_can_be_screened(rule, monkeypatch):
    class Marginal:
        def measure(self, problem, key):
            return np.abs(np.asarray(problem.variables) @ np.asarray(problem.outcome)[:, 0])

    study = exposed(0, lambda x, m: m[:, :8] @ np.resize([1, -1], 8))
    whole = gkms.select(**study, statistic=Marginal(), rule="knockoffs")
    monkeypatch.setattr(auto, "SCREEN_ABOVE", 10)
    monkeypatch.setattr(screen, "KEPT", P)
    result = gkms.select(**study, statistic=Marginal(), rule=rule)
    assert result.settings["screened_to"] == P
    assert set(range(8)) <= set(result.selected)
    if rule == "knockoffs":  # the screen kept them all, in another order
        np.testing.assert_allclose(result.table["w"], whole.table["w"], atol=1e-3)


@pytest.mark.parametrize("family", ["binomial", "multinomial", "cox"])
@pytest.mark.usefixtures("no_chance_terms")
def test_other_outcomes_hold_the_fdr_with_power(family):
    def draw(rng, eta):
        if family == "cox":
            return np.column_stack([rng.exponential(np.exp(-eta)), rng.random(N) < 0.8])
        cuts = [0] if family == "binomial" else [-1, 1]
        return np.digitize(eta + rng.logistic(size=N), cuts).astype(str)

    studies = [exposed(seed, lambda x, m: m[:, 0] - m[:, 1], draw) for seed in range(25)]
    found = [conditional(**study, family=family).selected for study in studies]
    power, fdp = np.transpose([scores(selected, [0, 1]) for selected in found])
    assert power.mean() > 0.9
    assert_fdr_held(fdp)


def test_a_u_shaped_path_a_needs_the_spline():
    study = exposed(0, lambda x, m: m[:, 0])
    x = study["exposure"]
    study["mediators"][:, 0] += x**2 - 0.6 * x - x * np.mean(x**3) / np.mean(x**2)
    study["outcome"] = study["mediators"][:, 0] + np.random.default_rng(1).normal(size=N)
    assert conditional(**study).table["p_a"][0] > 0.05
    assert conditional(**study, path_a="spline").table["p_a"][0] < 1e-3


@pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")
def test_groups_restore_power_on_near_duplicates():
    study = exposed(0, lambda x, m: 0.4 * m[:, 0])
    noise = 0.02 * np.random.default_rng(1).normal(size=(N, P // 2))
    study["mediators"][:, 1::2] = study["mediators"][:, ::2] + noise
    alone = conditional(**study).table["p_b"]
    together = conditional(**study, groups="auto", fdr=0.01)
    assert together.selected == [0, 1]
    assert together.table["p_b"][0] < 1e-10
    assert alone[:2].min() > 0.01  # the data cannot say which twin it is


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"draws": 5}, "draws"),
        ({"osff": max}, "osff"),
        ({"threshold": "knockoff"}, "threshold"),
        ({"knockoffs": "fixed-x"}, "knockoffs"),
        ({"knockoffs": np.zeros((N, P))}, "knockoffs"),
        ({"knockoffs": gkms.ModelX(s="sdp")}, "ModelX's s"),
        ({"knockoffs": gkms.ModelX(marginals="copula")}, "ModelX's marginals"),
        ({"statistic": gkms.Lasso(importance="entry")}, "Lasso's importance"),
        ({"client": "an address"}, "client"),
    ],
)
def test_what_needs_knockoffs_is_refused_by_name(options, name):
    with pytest.raises(gkms.InputError, match=f"^{name}.* means nothing with rule='conditional'"):
        conditional(**roles(linear()), **options)


def test_a_short_knockoff_list_says_that_seeds_differ_and_names_the_right_floor():
    study = exposed(0, lambda x, m: m[:, :2].sum(axis=1))

    def printed(study, **options):
        result = gkms.select(**study, statistic="lasso", rule="knockoffs", **options)
        return " ".join(repr(result).split())

    assert "1/q = 20, however strong they are. rule='auto' can." in printed(study, fdr=0.05)
    assert "2/q = 40" in printed(study, fdr=0.05, draws=6)
    assert "another seed" in printed(roles(linear()), fdr=0.06)
    assert "another seed" not in printed(roles(linear()))


def test_the_command_saves_reports_and_estimates(tmp_path):
    study = exposed(0, lambda x, m: m[:, 0])
    table = pd.DataFrame(study["mediators"]).add_prefix("m")
    table = table.assign(x=study["exposure"], y=study["outcome"], v=study["confounders"])
    table.to_csv(tmp_path / "table.csv", index=False)
    flags = "--exposure x --outcome y --confounders v --rule conditional --statistic lasso"
    words = [*flags.split(), "--fdr", "0.01", "--bootstrap", "0", "--out", str(tmp_path / "out")]
    assert main(["select", str(tmp_path / "table.csv"), *words]) == 0
    result, effects = gkms.load(tmp_path / "out")
    assert result.selected == effects.table.index[effects.table["selected"]].tolist() == ["m0"]
    expected = np.log(conditional(**study).table["p_b"])
    np.testing.assert_allclose(np.log(result.table["p_b"]), expected, atol=1e-2)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "AdaFilter" in report
    assert "leaves the line from the start" in report  # the QQ plot's caption
