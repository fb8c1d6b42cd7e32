"""A result's findings: a row for each candidate, group or parcel, in order of evidence."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from gkms_jax.result import (
    NAMED_MEMBERS,
    Selection,
    by_filter,
    in_words,
    is_conditional,
    lost_both_paths,
    ran_both_rules,
    tested_rows,
)
from gkms_jax.study.space import Edges

SHOWN_ROWS = 30
NEAREST = 5  # candidates that are shown in place of an empty list
FAR_ABOVE = 3  # times any other W
LAST = ("least_fdr", "standing")  # columns
#: The names say what some of these would, and the others would make the table too wide.
NOT_SHOWN = (
    *("selected", "note", "group", "members", "atlas"),
    *("z_a_knockoff", "z_b_knockoff", "alpha_se", "beta_se", "importance"),
)


def ranked(result: Selection) -> pd.DataFrame:
    """What was tested: the selected first, and then by the evidence of the rule that decided.

    A group's members all have its figures, so one row stands for it until it is `named`.
    """
    return _in_order(result, tested_rows(result))


def findings(result: Selection) -> pd.DataFrame:
    table = tested_rows(result)
    return _in_order(result, table[table["selected"]])


def _in_order(result: Selection, table: pd.DataFrame) -> pd.DataFrame:
    if "group" in table:
        table = table.dropna(subset="group").drop_duplicates("group")
    if is_conditional(result):
        keys = [larger_p(table)]
    elif by_filter(result):
        keys = [-table["w"], table["least_fdr"], lost_both_paths(table)]
    else:
        keys = [table[name] for name in ("p_composite", "p_adjusted") if name in table]
    return table.iloc[np.lexsort([*keys, ~table["selected"]])]


def nearest(result: Selection) -> pd.DataFrame:
    """The strongest candidates that have any evidence for both paths."""
    rows = ranked(result)
    if is_conditional(result):
        return rows[larger_p(rows) < 1].head(NEAREST)
    if by_filter(result):
        return rows[(rows["w"] > 0) & (rows["z_b"] > rows["z_b_knockoff"])].head(NEAREST)
    return rows.head(0)


def weighted_p_b(rows: pd.DataFrame) -> pd.Series:
    """As the conditional rule cuts it. Results of earlier releases have no weights."""
    return (rows["p_b"] / rows.get("weight", 1)).clip(upper=1)


def larger_p(rows: pd.DataFrame) -> pd.Series:
    return weighted_p_b(rows).clip(lower=rows["p_a"])


def fewest_selectable(result: Selection) -> int:
    """By knockoff+. Each of several draws is filtered at half of the target."""
    level = result.fdr / 2 if result.settings.get("draws", 1) > 1 else result.fdr
    return math.ceil(1 / level - 1e-9)


def far_above(result: Selection) -> pd.DataFrame:
    """The filter's findings above the steepest fall in W, if they dwarf all below it.

    The fall is sought in the list's first half, or among too few to be selected by themselves: the
    last W of any list is near 0. Negative W count too, since they show how far chance reaches.
    """
    found = findings(result)
    if not by_filter(result) or len(found) < 2:
        return found.head(0)
    credible = found["w"].mask(lost_both_paths(found), 0).to_numpy()
    next_best = np.maximum.accumulate(found["w"].to_numpy()[::-1])[::-1][1:]
    below = np.maximum(next_best, -tested_rows(result)["w"].min())
    falls = np.minimum.accumulate(credible)[:-1] / below.clip(min=np.finfo(np.float32).tiny)
    falls = falls[: max(fewest_selectable(result) - 1, len(found) // 2)]
    return found.head(falls.argmax() + 1 if falls.max() >= FAR_ABOVE else 0)


def named(result: Selection, rows: pd.DataFrame, most: int = NAMED_MEMBERS) -> pd.DataFrame:
    """These of the `ranked` rows, with each group or set called by its first `most` members."""
    table = tested_rows(result)
    names = [_own_name(result, key) for key in rows.index]
    if "group" in table:
        inside = table.loc[table["group"].isin(rows["group"]), "group"]
        members = {label: own.index for label, own in inside.groupby(inside, sort=False)}
        names = [
            _group_name(result, label, members[label].tolist(), most) for label in rows["group"]
        ]
    return rows.set_axis(pd.Index(names, dtype=object))


def listed(result: Selection) -> pd.DataFrame:
    """The findings, or else the nearest candidates. `standing` marks those that are `far_above`."""
    rows = findings(result) if result.selected else nearest(result)
    if len(leaders := far_above(result)):
        rows = rows.assign(standing=np.where(rows.index.isin(leaders.index), "far above", ""))
    return rows


def to_show(result: Selection, rows: pd.DataFrame) -> pd.DataFrame:
    """Named, and with only the columns that bear on the list."""
    hidden = list(NOT_SHOWN)
    if is_conditional(result):
        hidden += ["w", "z_a", "z_b"]
    elif result.regions is not None:  # whose places take the room
        hidden += ["z_a", "z_b"]
    if ran_both_rules(result) and not result.selected:  # it is the filter's, in another order
        hidden.append("least_fdr")
    columns = sorted(rows.columns.drop(hidden, errors="ignore"), key=LAST.__contains__)
    return named(result, rows)[columns]


def _own_name(result: Selection, key: Hashable) -> str:
    if result.regions is None:
        return str(key)
    if result.study.space is None:
        members = result.table.index[result.table["group"] == key].tolist()
        return str(key) if members in ([], [key]) else f"{key}: {in_words(members)}"
    atlas = result.regions["atlas"].loc[[key]].item() if "atlas" in result.regions else ""
    return f"{key} ({atlas})" if atlas not in ("", key) else str(key)


def _group_name(result: Selection, label: Hashable, members: list[Hashable], most: int) -> str:
    """A label that is text is the user's own. A number is only worth giving to several members."""
    if result.settings.get("sets"):
        words = in_words([_own_name(result, key) for key in members], most)
        return words if len(members) == 1 else f"one or more of {words}"
    space = result.study.space
    words = in_words(members, most)
    if space is not None and not isinstance(space, Edges) and len(members) > 1:
        words = f"{len(members):,} {space.units}"
    if isinstance(label, str):
        return words if label == words else f"{label}: {words}"
    return words if len(members) == 1 else f"group {label}: {words}"
