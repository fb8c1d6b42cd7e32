"""How a selection reads."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from example_results import AWKWARD, comparator, conditional, selection, with_w
from scipy import stats

from gkms_jax.report.maps import map_values
from gkms_jax.report.page import page
from gkms_jax.result.findings import far_above, findings
from gkms_jax.result.reach import detectable
from gkms_jax.result.wording import verdict
from gkms_jax.study.space import Space

NAMES = [f"m{j}" for j in range(30)]


def unwrapped(result):
    return " ".join(repr(result).split())


def views(result):
    return unwrapped(result), html.unescape(result._repr_html_()), html.unescape(page(result))


@pytest.mark.parametrize(
    ("result", "sentence"),
    [
        (selection(), "The knockoff filter gave this list, at level 0.2."),
        (selection(chosen=0), "The knockoff filter selected none, at level 0.2."),
        (conditional(), "The conditional rule gave this list, at the stricter level 0.05:"),
        (conditional(chosen=0), "nor did the conditional rule at the unspent level 0.05."),
        (conditional(sets=[[0, 1]]), "sets of near copies, gave this list, at level 0.2."),
        (comparator(), "HIMA gave this list, at level 0.2."),
    ],
)
def test_a_result_says_which_rule_gave_its_list(result, sentence):
    assert sentence in repr(result).split("\n\n")[0].replace("\n ", "")
    assert "second look" not in repr(result)


def test_a_padded_list_is_in_order_and_shows_its_leaders():
    result = with_w(selection(NAMES, chosen=6), [0.1, 5, 0.08, 2, 0.2, 0.01])
    rows = re.findall(r"^(m\d+) .*?(far above)?$", repr(result), re.MULTILINE)
    assert [name for name, _ in rows] == ["m1", "m3", "m4", "m0", "m2", "m5"]
    assert [name for name, mark in rows if mark] == ["m1", "m3"]
    assert all("2 stand far above the rest: m1, m3." in view for view in views(result))


@pytest.mark.parametrize(
    "w",
    [
        [1, 0.8, 0.5, 0.4, 0.3, 0.2],
        [1, 0.8, 0.5, 0.4, 0.3, 0.002],  # only the last is weak, as in any list
        [1, 0.1, 0.1, 0.1, 0.1, 0.1, -0.9],  # chance reaches as far
    ],
)
def test_no_leaders_are_claimed_of_an_even_list(w):
    result = with_w(selection(chosen=6), w)
    assert far_above(result).empty and "far above" not in repr(result)


def test_a_finding_that_lost_on_both_paths_comes_last_whatever_its_w():
    result = with_w(selection(chosen=5), [9, 0.2, 0.2, 0.1, 0.1])
    result.table.loc[0, ["z_a", "z_b"]] = -1.0
    assert findings(result).index[-1] == 0 and far_above(result).empty


def test_the_conditional_rules_list_is_ordered_by_its_own_evidence():
    result = with_w(conditional(NAMES, chosen=3), [9, 1, 0.1])
    assert findings(result).index.tolist() == ["m2", "m1", "m0"]
    assert re.search(r"^ +p_a +p_b +weight +least_fdr$", repr(result), re.MULTILINE)


def test_an_empty_list_says_what_came_nearest_and_what_was_within_reach():
    result = conditional(NAMES, chosen=0)
    nearest, reach, meaning = verdict(result)[1:]
    assert nearest == "Nearest: m0, with p = 1e-09 on path a and 0.02 on path b."
    assert f"80% power: a partial correlation of about {detectable(result):.2f}" in reach
    assert "not ruled out" in meaning


def test_an_empty_filter_names_auto_only_where_that_would_go_on():
    assert "1/q = 5, however strong they are. rule='auto'" in unwrapped(
        selection(chosen=0, rule_requested="knockoffs")
    )
    assert "rule='auto'" not in repr(selection(chosen=0))
    several = repr(selection(chosen=0, rule_requested="knockoffs", draws=4))
    assert "2/q = 10" in several and "rule='auto'" not in several


def test_the_detectable_correlation_has_the_power_that_it_claims():
    result = selection(rows=range(301), chosen=0, rule="conditional", level=0.05)
    r = detectable(result)
    freedom = 300 - 4
    critical = stats.t.isf(0.05 / 29 / 2, freedom)
    power = stats.nct.sf(critical, freedom, r / np.sqrt(1 - r**2) * np.sqrt(freedom))
    assert power**2 == pytest.approx(0.8, abs=0.03)
    halved = replace(result, settings=result.settings | {"split": True})
    paired = replace(result, study=replace(result.study, clusters=np.arange(300) // 2))
    assert detectable(halved) == detectable(paired) > 1.3 * r


def test_a_set_is_shown_by_its_members():
    result = conditional(NAMES, chosen=4, sets=[[0, 2, 3]])
    assert all("one or more of m0, m2, m3" in view for view in views(result))
    assert "4 of 30 candidates, in 2 findings," in repr(result)
    assert result.table["members"][:4].tolist() == ["m0, m2, m3", "", "m0, m2, m3", "m0, m2, m3"]


def test_a_map_tells_findings_apart():
    space = Space((3, 3, 3), np.eye(4), np.argwhere(np.ones((3, 3, 3))))
    result = conditional(range(27), chosen=4, sets=[[0, 2, 3]], space=space)
    assert map_values(result)["finding"].tolist() == [2, 1, 2, 2] + [0] * 23


def test_a_group_keeps_its_label_and_is_one_row_even_if_not_selected():
    result = selection(NAMES, chosen=0, groups=10)
    result.table.loc[["m3", "m13", "m23"], ["w", "z_b", "least_fdr"]] = [9, 9, 0.5]
    assert "Nearest: region 3: m3, m13, m23, which a target of 0.5 would select." in repr(result)
    assert len(re.findall("^region 3:", repr(result), re.MULTILINE)) == 1


def test_a_hidden_set_is_hinted_at_and_not_listed():
    result = conditional(NAMES, hidden_sets=[["m20", "m21"]])
    assert "Near copies may hide a mediator" in repr(result) and "groups='finest'" in repr(result)
    assert "m20" not in repr(result) and "finest" not in repr(conditional(NAMES))


@pytest.mark.parametrize("kind", ["deep", "sequential"])
def test_experimental_knockoffs_are_marked(kind):
    marked = repr(selection(knockoffs=f"{kind}, from a model"))
    assert f"Warning: {kind.capitalize()} knockoffs are experimental" in marked
    assert "experimental" not in repr(selection())


def test_long_names_and_warnings_fit_100_columns_and_no_member_is_lost():
    names = [f"{'left_hemisphere_' * 2}{j}" for j in range(30)]
    of_sets = conditional(names, chosen=20, sets=[list(range(20))])
    awkward = selection([*AWKWARD, "x" * 300, "last"], chosen=16, exposure="e" * 150, draws=5)
    for result in (of_sets, replace(awkward, warnings=("a long warning " * 30,))):
        assert max(map(len, repr(result).splitlines())) <= 100
    table = repr(of_sets).split("\n\n")[1]
    assert set(re.findall(r"left_\w+", table)) == set(names[:20])
