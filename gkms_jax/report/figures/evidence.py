"""The evidence for a selection: W by rank, and the two paths against each other."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gkms_jax.errors import InputError
from gkms_jax.report.figures.drawing import (
    INK,
    MOST_VECTOR_MARKS,
    OTHER,
    SELECTED,
    THRESHOLD,
    plain_axes,
)
from gkms_jax.report.figures.labels import draw_labels, labelled_rows
from gkms_jax.result import Selection, by_filter
from gkms_jax.result.findings import ranked
from gkms_jax.result.wording import unit_noun

FEWEST_RANKS = 100
REMEDIES = {"frequency": "draws above 1", "p_b": "rule='conditional'"}
PLAIN_POWERS = (-3, 4)  # of ten; beyond them a shared factor keeps tick labels short


def ranked_w(result: Selection, ax: Axes | None = None) -> Axes:
    """W in order of size, with the threshold.

    The bars beyond the threshold's negative estimate the number of false selections.
    """
    table = analysed(result, column="w", figure="ranked_w")
    title = f"{unit_noun(result).capitalize()}s ranked by |W|"
    table = table.iloc[np.argsort(-table["w"].abs().to_numpy(), kind="stable")]
    last_selected = np.flatnonzero(table["selected"]).max(initial=0)
    shown = table.head(max(FEWEST_RANKS, int(1.5 * last_selected) + 1))
    if len(shown) < len(table):
        title += f" (the first {len(shown):,} of {len(table):,})"

    ax = plain_axes(ax)
    _draw_bars(ax, shown)
    ax.axhline(0, color=INK, linewidth=0.6)
    threshold = w_threshold(result)
    if threshold is not None:
        ax.axhline(threshold, color=THRESHOLD, linewidth=1, label=f"Threshold, {threshold:.3g}")
        ax.axhline(-threshold, color=THRESHOLD, linewidth=1, linestyle=":")
    ax.set(xlabel=title, ylabel="W", xlim=(0, len(shown) + 1))
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="y", scilimits=PLAIN_POWERS)
    legend_above(ax)
    if by_filter(result):
        w = labelled_rows(result)["w"]
        # Ties have the same height, so any of their ranks will do.
        rank = np.searchsorted(-table["w"].abs().to_numpy(), -w.abs().to_numpy()) + 1
        draw_labels(ax, pd.Series(rank, w.index), w, left=0.45)
    return ax


def _draw_bars(ax: Axes, table: pd.DataFrame) -> None:
    """One broken line of each colour, which draws far faster than a patch for each bar."""
    w = table["w"].to_numpy()
    rank = np.arange(1, len(w) + 1)
    for members, colour, label in by_selection(table):
        heights = w[members, None] * [0, 1, np.nan]
        ax.plot(
            rank[members].repeat(3),
            heights.ravel(),
            color=colour,
            label=label,
            linewidth=np.clip(260 / len(w), 0.6, 6),
            solid_capstyle="butt",
            rasterized=len(w) > MOST_VECTOR_MARKS,
        )


def paths(result: Selection, ax: Axes | None = None) -> Axes:
    """Each candidate's lead over its knockoff on path a against its lead on path b."""
    table = analysed(result, column="z_a", figure="paths")
    lead_a, lead_b = (lead.to_numpy() for lead in _leads(table))

    ax = plain_axes(ax)
    for members, colour, label in reversed(by_selection(table)):  # the selected on top
        many = bool(members.sum() > MOST_VECTOR_MARKS)
        (dots,) = ax.plot(lead_a[members], lead_b[members], "o", color=colour, label=label)
        dots.set(alpha=0.8, markersize=2.5 if many else 5, markeredgewidth=0, rasterized=many)
    ax.axhline(0, color=INK, linewidth=0.6, zorder=1)
    ax.axvline(0, color=INK, linewidth=0.6, zorder=1)
    # Only where W is the product of the two leads is the threshold a hyperbola in this plane.
    threshold = w_threshold(result)
    if threshold and np.allclose(lead_a * lead_b, table["w"], rtol=1e-3, atol=1e-3 * threshold):
        _draw_hyperbola(ax, threshold)
    ax.set_xlabel("Path a, exposure to mediator: lead over the knockoff")
    ax.set_ylabel("Path b, mediator to outcome:\nlead over the knockoff")
    ax.locator_params(nbins=6)
    ax.ticklabel_format(axis="y", scilimits=PLAIN_POWERS)
    legend_above(ax)
    draw_labels(ax, *_leads(labelled_rows(result)))
    return ax


def _leads(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    return rows["z_a"] - rows["z_a_knockoff"], rows["z_b"] - rows["z_b_knockoff"]


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0.2)


def _draw_hyperbola(ax: Axes, threshold: float) -> None:
    """Both branches of x y = threshold, out to the limits that the axes already have."""
    left, right = ax.get_xlim()
    bottom, top = ax.get_ylim()
    lower = np.geomspace(threshold / bottom, left, 60)
    upper = np.geomspace(threshold / top, right, 60)
    x = np.r_[lower, np.nan, upper, np.nan]
    ax.plot(x, threshold / x, color=THRESHOLD, linewidth=1, label="Threshold")
    ax.set(xlim=(left, right), ylim=(bottom, top))


def w_threshold(result: Selection) -> float | None:
    """The threshold on W. With several draws there is none: theirs applies to e-values."""
    if result.settings.get("draws", 1) > 1 or not np.isfinite(result.threshold):
        return None
    return result.threshold


def by_selection(table: pd.DataFrame) -> list[tuple[np.ndarray, str, str]]:
    """A mask, a colour and a label for the selected rows and for the others, if there are any."""
    selected = table["selected"].to_numpy()
    kinds = [(selected, SELECTED, "Selected"), (~selected, OTHER, "Not selected")]
    return [(members, colour, label) for members, colour, label in kinds if members.any()]


def analysed(result: Selection, column: str, figure: str) -> pd.DataFrame:
    """A row for each candidate, group or parcel that has the value which the figure needs."""
    if not isinstance(result, Selection):
        raise InputError(
            f"{figure} draws the Selection that select returns, not {type(result).__name__}."
        )
    if column not in result.table:
        remedy = REMEDIES.get(column, "GKMS and rule='knockoffs'")
        raise InputError(
            f"{figure} needs {column!r}, which this result does not have. Select with {remedy}."
        )
    return ranked(result).dropna(subset=column)
