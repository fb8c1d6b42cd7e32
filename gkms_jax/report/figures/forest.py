"""The forest plot of effects."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gkms_jax.effects.record import Effects, findings, no_effect
from gkms_jax.errors import InputError, check_count
from gkms_jax.report.figures.drawing import INK, SELECTED, wrapped, write
from gkms_jax.report.figures.rows import labelled_axes
from gkms_jax.report.formatting import percent
from gkms_jax.result.findings import SHOWN_ROWS


def forest(effects: Effects, ax: Axes | None = None, *, most: int = SHOWN_ROWS) -> Axes:
    """The `most` largest indirect effects with their intervals, by group if there are groups.

    Without mediators, the overall effects are drawn.
    """
    check_count("most", most)
    if not isinstance(effects, Effects):
        raise InputError(
            f"forest draws what gkms.estimate_effects returns, not {type(effects).__name__}."
        )
    if len(effects.table):
        rows = largest_effects(effects, most)[["indirect", "indirect_low", "indirect_high"]]
        title = "Pure indirect effect" if "total_indirect" in effects.table else "Indirect effect"
    else:
        rows = effects.summary[["estimate", "low", "high"]]
        title = "Effect"
    estimate, low, high = rows.to_numpy(float).T
    if np.isfinite(low).any():
        title += f", with {percent(effects.settings['level'])} interval"

    ax = labelled_axes(ax, rows)
    ax.hlines(range(len(rows)), low, high, color=SELECTED, linewidth=1.4)
    ax.plot(estimate, range(len(rows)), "o", color=SELECTED, markersize=4.5)
    ax.axvline(no_effect(effects), color=INK, linewidth=0.6, zorder=0)
    ax.locator_params(axis="x", nbins=6)
    write(ax.set_xlabel, f"{title}\n{wrapped(effects.scale)}")
    return ax


def largest_effects(effects: Effects, most: int = SHOWN_ROWS) -> pd.DataFrame:
    """The rows with the largest indirect effects in size, from the most positive down."""
    table = findings(effects)
    sizes = table["indirect"].to_numpy()
    sizes = np.log(sizes) if no_effect(effects) else sizes
    by_size = table.iloc[np.argsort(-np.abs(sizes), kind="stable")]
    return by_size.head(most).sort_values("indirect", ascending=False, kind="stable")
