"""The report's figures and the paper's sweep panels. Each draws on `ax`, or on new axes, and returns them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gkms_jax.effects.record import Effects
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

__all__ = ["forest", "frequency", "paths", "ranked_w", "slices", "sweep"]

FEWEST_RANKS = 100
PLAIN_POWERS = (-3, 4)  # of ten; beyond them a shared factor keeps tick labels short


def forest(effects: Effects, ax: Axes | None = None, *, most: int = SHOWN_ROWS) -> Axes:
    """The `most` largest indirect effects with their intervals; without mediators, the overall effects."""
    check_count("most", most)
    if not isinstance(effects, Effects):
        raise InputError(
            f"forest draws what gkms.estimate_effects returns, not {type(effects).__name__}."
        )
    if len(effects.table):
        rows, title = (
            largest_effects(effects, most)[["indirect", "indirect_low", "indirect_high"]],
            "Indirect effect",
        )
    else:
        rows, title = effects.summary[["estimate", "low", "high"]], "Effect"
    estimate, low, high = rows.to_numpy(float).T
    ax = _named_rows(ax, row_labels(rows))
    ax.hlines(range(len(rows)), low, high, color=SELECTED, linewidth=1.4)
    ax.plot(estimate, range(len(rows)), "o", color=SELECTED, markersize=4.5)
    ax.axvline(0, color=INK, linewidth=0.6, zorder=0)
    ax.locator_params(axis="x", nbins=6)
    if np.isfinite(low).any():
        title += f", with {100 * effects.settings['level']:g}% interval"
    write(ax.set_xlabel, f"{title}\n{wrapped(effects.scale)}")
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
    w, selected, rank = (
        shown["w"].to_numpy(),
        shown["selected"].to_numpy(),
        np.arange(1, len(shown) + 1),
    )

    ax = plain_axes(ax)
    for chosen, colour, label in (
        (selected, SELECTED, "Selected"),
        (~selected, OTHER, "Not selected"),
    ):
        if chosen.any():
            # One broken line draws far faster than a patch for each bar.
            heights = (w[chosen, None] * [0, 1, np.nan]).ravel()
            style = {
                "linewidth": np.clip(260 / len(w), 0.6, 6),
                "solid_capstyle": "butt",
                "label": label,
            }
            ax.plot(
                rank[chosen].repeat(3),
                heights,
                color=colour,
                rasterized=len(w) > MOST_VECTOR_MARKS,
                **style,
            )
    ax.axhline(0, color=INK, linewidth=0.6)
    if (threshold := w_threshold(result)) is not None:
        ax.axhline(threshold, color=THRESHOLD, linewidth=1, label=f"Threshold, {threshold:.3g}")
        ax.axhline(-threshold, color=THRESHOLD, linewidth=1, linestyle=":")
    cut = f" (the first {len(shown):,} of {len(table):,})" if len(shown) < len(table) else ""
    ax.set(xlabel=f"{unit} ranked by |W|{cut}", ylabel="W", xlim=(0, len(w) + 1))
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="y", scilimits=PLAIN_POWERS)
    ax.legend(loc="upper right", frameon=False)
    return ax


def paths(result: Selection, ax: Axes | None = None) -> Axes:
    """Each candidate's lead over its knockoff on path a against its lead on path b."""
    table = _analysed(result, "z_a", "paths")
    lead_a, lead_b = (
        (table[f"z_{path}"] - table[f"z_{path}_knockoff"]).to_numpy() for path in "ab"
    )
    selected = table["selected"].to_numpy()

    ax = plain_axes(ax)
    for chosen, colour, label in (
        (~selected, OTHER, "Not selected"),
        (selected, SELECTED, "Selected"),
    ):
        if chosen.any():
            many = bool(chosen.sum() > MOST_VECTOR_MARKS)
            (dots,) = ax.plot(
                lead_a[chosen], lead_b[chosen], "o", color=colour, label=label, alpha=0.8
            )
            dots.set(markersize=2.5 if many else 5, markeredgewidth=0, rasterized=many)
    ax.axhline(0, color=INK, linewidth=0.6, zorder=1)
    ax.axvline(0, color=INK, linewidth=0.6, zorder=1)
    # Only where W is the product of the two leads is the threshold a hyperbola in this plane.
    threshold = w_threshold(result)
    if threshold and np.allclose(lead_a * lead_b, table["w"], rtol=1e-3, atol=1e-3 * threshold):
        x_limits, y_limits = ax.get_xlim(), ax.get_ylim()
        branches = [
            np.r_[np.geomspace(threshold / y, x, 60), np.nan]
            for x, y in zip(x_limits, y_limits, strict=True)
        ]
        curve = np.concatenate(branches)
        ax.plot(curve, threshold / curve, color=THRESHOLD, linewidth=1, label="Threshold")
        ax.set(xlim=x_limits, ylim=y_limits)
    ax.set_xlabel("Path a, exposure to mediator: importance minus the knockoff's")
    ax.set_ylabel("Path b, mediator to outcome:\nimportance minus the knockoff's")
    ax.locator_params(nbins=6)
    ax.ticklabel_format(axis="y", scilimits=PLAIN_POWERS)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0.2)
    return ax


def frequency(result: Selection, ax: Axes | None = None, *, most: int = SHOWN_ROWS) -> Axes:
    """The share of knockoff draws that selected each of the `most` most frequent candidates."""
    check_count("most", most)
    rows = frequency_rows(result, most)
    ax = _named_rows(ax, row_labels(rows))
    for chosen, colour, label in ((True, SELECTED, "Selected"), (False, OTHER, "Not selected")):
        if len(positions := np.flatnonzero(rows["selected"] == chosen)):
            ax.barh(
                positions, rows["frequency"].iloc[positions], height=0.65, color=colour, label=label
            )
    ax.set(xlim=(0, 1), xlabel="Share of draws that selected the candidate")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0.2)
    return ax


def largest_effects(effects: Effects, most: int = SHOWN_ROWS) -> pd.DataFrame:
    """The rows with the largest indirect effects in size, from the most positive down."""
    table = effects.table.sort_values("indirect", key=abs, ascending=False, kind="stable").head(
        most
    )
    return table.sort_values("indirect", ascending=False, kind="stable")


def row_labels(frame: pd.DataFrame) -> list[str]:
    """Each row's name, with its contrast if there are several."""
    return [
        wrapped(f"{key[1]} ({key[0]})" if frame.index.nlevels > 1 else key) for key in frame.index
    ]


def frequency_rows(result: Selection, most: int = SHOWN_ROWS) -> pd.DataFrame:
    table = _analysed(result, "frequency", "frequency")
    return table.sort_values(["frequency", "w"], ascending=False, kind="stable").head(most)


def rows_height(labels: list[str]) -> float:
    """Inches that a figure with one labelled row for each needs."""
    return 1.1 + len(labels) * (0.42 if any("\n" in label for label in labels) else 0.21)


def w_threshold(result: Selection) -> float | None:
    """The threshold on W. With several draws there is none: theirs applies to e-values."""
    return (
        result.threshold
        if np.isfinite(result.threshold) and "e_value" not in result.table
        else None
    )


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
        raise InputError(
            f"{figure} draws the Selection that select returns, not {type(result).__name__}."
        )
    if column not in result.table:
        remedy = "draws above 1" if column == "frequency" else "GKMS, not with a comparator"
        raise InputError(
            f"{figure} needs {column!r}, which this result does not have. Select with {remedy}."
        )
    return result.table[result.table[column].notna()]
