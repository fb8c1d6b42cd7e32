"""The report's figures and the paper's sweep panels. Each draws on `ax`, or on new axes, and returns them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gkms_jax.errors import InputError, check_count
from gkms_jax.report.drawing import (
    INK,
    MOST_VECTOR_MARKS,
    OTHER,
    SELECTED,
    THRESHOLD,
    lettering,
    plain_axes,
    wrapped,
    write,
)
from gkms_jax.report.panels import sweep
from gkms_jax.report.slices import slices
from gkms_jax.result import SHOWN_ROWS, Selection

if TYPE_CHECKING:
    from gkms_jax.effects import Effects

__all__ = ["forest", "frequency", "paths", "ranked_w", "slices", "sweep"]

FEWEST_RANKS = 100


def forest(effects: Effects, ax: Axes | None = None, *, most: int = SHOWN_ROWS) -> Axes:
    """The `most` largest indirect effects, then the overall effects, each with its interval."""
    check_count("most", most)
    if isinstance(effects, Selection):
        raise InputError("forest draws effects. Give it gkms.estimate_effects(result).")
    rows = forest_rows(effects, most)
    ax = _named_rows(ax, rows["label"].tolist())
    for overall, colour, marker in ((False, SELECTED, "o"), (True, INK, "D")):
        part = rows[rows["overall"] == overall]
        ax.hlines(part.index, part["low"], part["high"], color=colour, linewidth=1.4)
        ax.plot(part["estimate"], part.index, marker, color=colour, markersize=4.5)
    if shown := int((~rows["overall"]).sum()):
        ax.axhline(shown - 0.5, color=OTHER, linewidth=0.6)
    ax.axvline(0, color=OTHER, linewidth=0.8, zorder=0)
    ax.locator_params(axis="x", nbins=6)
    level = effects.settings.get("level")
    interval = f", with {100 * level:g}% interval" if level else ""
    write(ax.set_xlabel, f"Effect{interval}\n{wrapped(effects.scale, 60)}")
    return ax


def ranked_w(result: Selection, ax: Axes | None = None) -> Axes:
    """W in order of size, with the threshold. Bars beyond its negative estimate the false selections."""
    table = _analysed(result, "w", "ranked_w")
    unit = "Groups" if "group" in table else "Candidates"
    if "group" in table:
        table = table.drop_duplicates("group")
    table = table.iloc[np.argsort(-table["w"].abs().to_numpy(), kind="stable")]
    last_selected = np.flatnonzero(table["selected"]).max(initial=0)
    shown = table.head(max(FEWEST_RANKS, int(1.5 * last_selected) + 1))
    w, selected, rank = shown["w"].to_numpy(), shown["selected"].to_numpy(), np.arange(1, len(shown) + 1)

    ax = plain_axes(ax)
    for chosen, colour, label in ((selected, SELECTED, "Selected"), (~selected, OTHER, "Not selected")):
        if chosen.any():
            # One broken line draws far faster than a patch for each bar.
            heights = (w[chosen, None] * [0, 1, np.nan]).ravel()
            style = {"linewidth": np.clip(260 / len(w), 0.6, 6), "solid_capstyle": "butt", "label": label}
            ax.plot(
                rank[chosen].repeat(3), heights, color=colour, rasterized=len(w) > MOST_VECTOR_MARKS, **style
            )
    ax.axhline(0, color=INK, linewidth=0.6)
    if (threshold := w_threshold(result)) is not None:
        ax.axhline(threshold, color=THRESHOLD, linewidth=1, label=f"Threshold, {threshold:.3g}")
        ax.axhline(-threshold, color=THRESHOLD, linewidth=1, linestyle=":")
    cut = f" (the first {len(shown):,} of {len(table):,})" if len(shown) < len(table) else ""
    ax.set(xlabel=f"{unit} ranked by |W|{cut}", ylabel="W", xlim=(0, len(w) + 1))
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    ax.legend(loc="upper right", frameon=False)
    return ax


def paths(result: Selection, ax: Axes | None = None) -> Axes:
    """Each candidate's lead over its knockoff on path a against its lead on path b."""
    table = _analysed(result, "z_a", "paths")
    lead_a, lead_b = ((table[f"z_{path}"] - table[f"z_{path}_knockoff"]).to_numpy() for path in "ab")
    selected = table["selected"].to_numpy()

    ax = plain_axes(ax)
    for chosen, colour, label in ((~selected, OTHER, "Not selected"), (selected, SELECTED, "Selected")):
        if chosen.any():
            many = bool(chosen.sum() > MOST_VECTOR_MARKS)
            style = {"markersize": 2.5 if many else 5, "markeredgewidth": 0, "alpha": 0.8, "rasterized": many}
            ax.plot(lead_a[chosen], lead_b[chosen], "o", color=colour, label=label, **style)
    ax.axhline(0, color=INK, linewidth=0.6, zorder=1)
    ax.axvline(0, color=INK, linewidth=0.6, zorder=1)
    # Only where W is the product of the two leads is the threshold a hyperbola in this plane.
    threshold = w_threshold(result)
    if threshold and np.allclose(lead_a * lead_b, table["w"], rtol=1e-3, atol=1e-3 * threshold):
        x_limits, y_limits = ax.get_xlim(), ax.get_ylim()
        branches = [
            np.r_[np.geomspace(threshold / y, x, 60), np.nan] for x, y in zip(x_limits, y_limits, strict=True)
        ]
        curve = np.concatenate(branches)
        ax.plot(curve, threshold / curve, color=THRESHOLD, linewidth=1, label="Threshold")
        ax.set(xlim=x_limits, ylim=y_limits)
    ax.set_xlabel("Path a, exposure to mediator: importance minus the knockoff's")
    ax.set_ylabel("Path b, mediator to outcome:\nimportance minus the knockoff's")
    ax.locator_params(nbins=6)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0.2)
    return ax


def frequency(result: Selection, ax: Axes | None = None, *, most: int = SHOWN_ROWS) -> Axes:
    """The share of knockoff draws that selected each of the `most` most frequent candidates."""
    check_count("most", most)
    rows = frequency_rows(result, most)
    ax = _named_rows(ax, [wrapped(name) for name in rows.index])
    for chosen, colour, label in ((True, SELECTED, "Selected"), (False, OTHER, "Not selected")):
        if len(positions := np.flatnonzero(rows["selected"] == chosen)):
            ax.barh(positions, rows["frequency"].iloc[positions], height=0.65, color=colour, label=label)
    ax.set(xlim=(0, 1), xlabel="Share of draws that selected the candidate")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0.2)
    return ax


def forest_rows(effects: Effects, most: int = SHOWN_ROWS) -> pd.DataFrame:
    """The lines of the forest plot, from the top."""
    table = effects.table[["indirect", "indirect_low", "indirect_high"]]
    table = table.set_axis(["estimate", "low", "high"], axis=1)
    table = table.sort_values("estimate", key=abs, ascending=False, kind="stable").head(most)
    table = table.sort_values("estimate", ascending=False, kind="stable")
    names = {"direct": "Direct effect", "indirect": "Indirect effect, all mediators", "total": "Total effect"}
    parts = []
    for frame, overall in ((table, False), (effects.summary.rename(index=names, level=-1), True)):
        labels = [wrapped(f"{key[1]} ({key[0]})" if frame.index.nlevels > 1 else key) for key in frame.index]
        parts.append(frame[["estimate", "low", "high"]].astype(float).assign(label=labels, overall=overall))
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def frequency_rows(result: Selection, most: int = SHOWN_ROWS) -> pd.DataFrame:
    table = _analysed(result, "frequency", "frequency")
    return table.sort_values(["frequency", "w"], ascending=False, kind="stable").head(most)


def rows_height(labels: list[str]) -> float:
    """Inches that a figure with one labelled row for each needs."""
    return 1.1 + len(labels) * (0.34 if any("\n" in label for label in labels) else 0.21)


def w_threshold(result: Selection) -> float | None:
    """The threshold on W. With several draws there is none: theirs applies to e-values."""
    return result.threshold if np.isfinite(result.threshold) and "e_value" not in result.table else None


def _named_rows(ax: Axes | None, labels: list[str]) -> Axes:
    ax = plain_axes(ax, (8, rows_height(labels)))
    labels, properties = lettering(labels)
    ax.set_yticks(range(len(labels)), labels, **properties)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    return ax


def _analysed(result: Selection, column: str, figure: str) -> pd.DataFrame:
    if not isinstance(result, Selection):
        raise InputError(f"{figure} draws the Selection that select returns, not {type(result).__name__}.")
    if column not in result.table:
        remedy = "draws above 1" if column == "frequency" else "GKMS, not with a comparator"
        raise InputError(f"{figure} needs {column!r}, which this result does not have. Select with {remedy}.")
    return result.table[result.table[column].notna()]
