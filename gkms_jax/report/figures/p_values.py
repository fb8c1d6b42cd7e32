"""The conditional rule's evidence: the two paths' p-values, against each other and by rank."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gkms_jax.report.figures.drawing import (
    INK,
    MOST_VECTOR_MARKS,
    OTHER,
    SELECTED,
    THRESHOLD,
    plain_axes,
)
from gkms_jax.report.figures.evidence import analysed, by_selection, legend_above
from gkms_jax.report.figures.labels import draw_labels, labelled_rows
from gkms_jax.report.maps import SMALLEST_P
from gkms_jax.result import Selection, is_conditional
from gkms_jax.result.findings import larger_p, weighted_p_b

STRAIGHT_UP_TO = 4  # in -log10 p; beyond it the axes are logarithmic, so that weak evidence shows
TICKS = [0, 1, 2, 3, 4, 10, 30, 100, 300]
NEAR_TICKS = [0, 1, 2, 3, 4, 6, 10]  # while there is room for them


def p_values(result: Selection, ax: Axes | None = None) -> Axes:
    """Each candidate's p-value on path a against that on path b, with the selection's corner.

    Path b's is divided by its weight, as it is when the conditional rule selects.
    """
    table = analysed(result, column="p_b", figure="p_values")
    evidence_a, evidence_b = _evidence(table["p_a"]), _evidence(weighted_p_b(table))
    ax = plain_axes(ax)
    for members, colour, label in reversed(by_selection(table)):  # the selected on top
        _dots(ax, evidence_a[members], evidence_b[members], colour, label)
    right = _compress(ax, "x", evidence_a)
    top = _compress(ax, "y", evidence_b)
    if is_conditional(result) and result.selected:
        largest = larger_p(table[table["selected"]])
        cut = _evidence(largest).min()
        label = f"Both at most {largest.max():.2g}"
        ax.plot([cut, cut, right], [top, cut, cut], color=THRESHOLD, linewidth=1, label=label)
    ax.set_xlabel("Path a, exposure to mediator: −log₁₀ p")
    weighted = "(p / weight)" if "weight" in table else "p"
    ax.set_ylabel(f"Path b, mediator to outcome: −log₁₀ {weighted}")
    legend_above(ax)
    rows = labelled_rows(result)
    draw_labels(ax, _evidence(rows["p_a"]), _evidence(weighted_p_b(rows)))
    return ax


def qq(result: Selection, ax: Axes | None = None) -> Axes:
    """Each path's p-values against those that chance alone would give."""
    table = analysed(result, column="p_b", figure="qq")
    ax = plain_axes(ax)
    seen = []
    for column, colour, label in (("p_a", OTHER, "Path a"), ("p_b", SELECTED, "Path b")):
        observed = _evidence(table[column].dropna().sort_values())
        expected = _evidence(pd.Series(np.arange(len(observed)) + 0.5) / len(observed))
        _dots(ax, expected, observed, colour, label)
        seen += [*observed, *expected]
    chance = np.linspace(0, np.log10(2 * len(table)))
    ax.plot(chance, chance, color=INK, linewidth=0.6, label="No path")
    _compress(ax, "y", pd.Series(seen))
    ax.set(xlabel="Expected −log₁₀ p", ylabel="Observed −log₁₀ p")
    legend_above(ax)
    return ax


def _evidence(p: pd.Series) -> pd.Series:
    return -p.clip(lower=SMALLEST_P).map(math.log10)


def _dots(ax: Axes, x: pd.Series, y: pd.Series, colour: str, label: str) -> None:
    many = len(x) > MOST_VECTOR_MARKS
    (dots,) = ax.plot(x, y, "o", color=colour, label=label, clip_on=False)
    dots.set(alpha=0.8, markersize=2.5 if many else 5, markeredgewidth=0, rasterized=many)


def _compress(ax: Axes, name: str, values: pd.Series) -> float:
    """Scale the axis "x" or "y" to these values, and return its upper limit."""
    limit = 1.1 * max(np.nanmax(values), 2)
    ticks = [tick for tick in (NEAR_TICKS if limit < 15 else TICKS) if tick <= limit]
    set_scale = ax.set_xscale if name == "x" else ax.set_yscale
    set_scale("symlog", linthresh=STRAIGHT_UP_TO, linscale=1.2)
    axis = ax.xaxis if name == "x" else ax.yaxis
    axis.set_ticks(ticks, [str(tick) for tick in ticks])
    ax.set(**{f"{name}lim": (0, limit)})
    return limit
