"""What a reader is told of a selection, in print, in a notebook and in the report alike."""

from gkms_jax.errors import listing
from gkms_jax.result import (
    Selection,
    by_filter,
    dropped_items,
    in_words,
    is_conditional,
    lost_both_paths,
    ran_both_rules,
    tested_rows,
)
from gkms_jax.result.findings import (
    FAR_ABOVE,
    far_above,
    fewest_selectable,
    findings,
    named,
    nearest,
)
from gkms_jax.result.reach import POWER, detectable

METHODS = {
    "gkms": "GKMS",
    "hima": "HIMA",
    "hima2": "HIMA2",
    "ehima": "eHIMA",
    "mcp": "MCP",
    "mediation_fdr": "MediationFDR",
}
#: By the first word of the knockoffs' description. docs/statistics.md describes them.
EXPERIMENTAL = {
    "deep": (
        "Deep knockoffs are experimental: in simulations they missed most mediators that the "
        "conditional rule found. Use rule='conditional' in their place."
    ),
    "sequential": (
        "Sequential knockoffs are experimental: their FDR can exceed its target when subjects "
        "differ in spread. Use the default knockoffs in their place."
    ),
}
HIDDEN = (
    "Near copies may hide a mediator, since each is cleared by the others. groups='finest' tests "
    "them as sets."
)
NAMED_LEADERS = 8


def method_name(result: Selection) -> str:
    return METHODS.get(result.method, result.method)


def unit_noun(result: Selection) -> str:
    """What the FDR counts."""
    if result.settings.get("sets"):
        return "finding"
    if result.regions is not None:
        return "parcel"
    return "group" if "group" in result.table else "candidate"


def headline(result: Selection) -> str:
    """The answer in a sentence."""
    table = result.table
    count = len(result.selected)
    subject = f"{count or 'None'} of {len(table)} candidates"
    units = len(findings(result))
    if count and "group" in table and (units < count or not result.settings.get("sets")):
        subject += f", in {units} {unit_noun(result)}{'s' * (units > 1)},"
    verb = "was" if count < 2 else "were"
    dropped = set(dropped_items(result, "mediators"))
    tested = ""
    if dropped:
        tested = f" Of the {len(table)}, {len(table) - len(dropped)} could be tested."
    if result.regions is not None:
        tested += f" The {len(table) - len(dropped)} were tested as {len(result.regions)} parcels."
    elif result.settings.get("groups"):
        tested += f" The candidates formed {result.settings['groups']} groups."
    return (
        f"{subject} {verb} selected as mediating the effect of {result.study.exposure_name} "
        f"on {result.study.outcome_name}, at a target FDR of {result.fdr:g}.{tested}"
    )


def which_rule(result: Selection) -> str:
    """The rule that gave the list, and its level."""
    level = f"{result.settings.get('level', result.fdr):g}"
    if ran_both_rules(result) and result.selected:
        return (
            f"The conditional rule gave this list, at the stricter level {level}: the part of the "
            "target that the knockoff filter left unspent when it selected none."
        )
    if ran_both_rules(result):
        return (
            "The knockoff filter selected none, and nor did the conditional rule at the unspent "
            f"level {level}."
        )
    rule = "The knockoff filter" if by_filter(result) else method_name(result)
    if is_conditional(result):
        rule = "The conditional rule"
    if result.settings.get("sets"):
        rule += ", on candidates and on sets of near copies,"
    return f"{rule} {'gave this list' if result.selected else 'selected none'}, at level {level}."


def verdict(result: Selection) -> list[str]:
    """What follows the headline: which rule decided, and how to take its list."""
    lines = [which_rule(result), *(_leaders(result) if result.selected else _when_empty(result))]
    return [*lines, HIDDEN] if result.settings.get("hidden_sets") else lines


def _leaders(result: Selection) -> list[str]:
    leaders = far_above(result)
    if leaders.empty:
        return []
    names = named(result, leaders).index.tolist()
    # A group's name has commas of its own.
    which = "" if "group" in result.table else f": {in_words(names, NAMED_LEADERS)}"
    others = len(findings(result)) - len(leaders)
    floor = ""
    if _has_floor(result) and len(leaders) < fewest_selectable(result):
        floor = f"The filter cannot select fewer than {fewest_selectable(result)}. "
    return [
        f"{len(leaders)} stand{'s' * (len(leaders) == 1)} far above the rest{which}.",
        f"{floor}Any false discoveries are likelier among the {others} weaker.",
    ]


def _when_empty(result: Selection) -> list[str]:
    """What came nearest, what could have been found, and what follows from that."""
    reach = f"a partial correlation of about {detectable(result):.2f} on each path"
    meaning = "Weaker mediators, or ones that others nearly copy, are not ruled out."
    if _has_floor(result):
        floor = f"{1 + (result.settings['draws'] > 1)}/q = {fewest_selectable(result)}"
        reach = f"{fewest_selectable(result)} or more mediators, each with {reach}"
        if result.settings["draws"] > 1:
            meaning = f"With several draws, the filter seldom selects fewer than {floor}."
        else:
            meaning = f"The filter cannot select fewer than {floor}, however strong they are."
        if result.settings["draws"] == 1 and result.settings.get("rule_requested") != "auto":
            meaning += " rule='auto' can."
    return [*_nearest(result), f"Detectable here with {POWER:.0%} power: {reach}.", meaning]


def _nearest(result: Selection) -> list[str]:
    if result.method != "gkms":
        return []
    rows = named(result, nearest(result).head(1))
    if rows.empty:
        return ["Nothing came near: no candidate has any evidence for both paths."]
    first = rows.iloc[0]
    if is_conditional(result):
        evidence = f"with p = {first['p_a']:.2g} on path a and {first['p_b']:.2g} on path b"
    elif first["least_fdr"] <= 1:
        evidence = f"which a target of {first['least_fdr']:.2g} would select"
    else:
        evidence = "which no target would select"
    return [f"Nearest: {rows.index[0]}, {evidence}."]


def _has_floor(result: Selection) -> bool:
    return by_filter(result) and result.settings.get("threshold") == "knockoff+"


def about_the_list(result: Selection) -> list[str]:
    """How to read the listed rows, and how not to."""
    found = findings(result)
    remarks = []
    if len(far_above(result)):
        remarks.append(
            f"Far above means a W at least {FAR_ABOVE} times that of the rest, and the size of any "
            "negative W. The FDR is that of the whole list."
        )
    if by_filter(result) and (is_doubtful := lost_both_paths(found)).any():
        names = listing(named(result, found[is_doubtful]).index)
        remarks.append(f"Weaker than their knockoffs on both paths, so probably false: {names}.")
    if by_filter(result) and 0 < len(found) < 2 * fewest_selectable(result):
        remarks.append("Knockoffs are random, so another seed can change a list as short as this.")
    if len(found) < tested_rows(result)["selected"].sum():
        whole = "set" if result.settings.get("sets") else "group"
        remarks.append(f"A {whole} is found as a whole: not every member need be a mediator.")
    return remarks


def cautions(result: Selection) -> list[str]:
    """The result's warnings, after one on an experimental method."""
    kind = result.settings.get("knockoffs", "").partition(",")[0]
    return [*filter(None, [EXPERIMENTAL.get(kind)]), *result.warnings]
