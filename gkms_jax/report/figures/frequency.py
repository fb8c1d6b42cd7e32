"""How often the knockoff draws selected each candidate."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gkms_jax.errors import check_count
from gkms_jax.report.figures.evidence import analysed, by_selection, legend_above
from gkms_jax.report.figures.rows import labelled_axes
from gkms_jax.result import Selection
from gkms_jax.result.findings import SHOWN_ROWS, named


def frequency(result: Selection, ax: Axes | None = None, *, most: int = SHOWN_ROWS) -> Axes:
    """The share of knockoff draws that selected each of the `most` most frequent candidates."""
    check_count("most", most)
    rows = most_frequent(result, most)
    ax = labelled_axes(ax, rows)
    for members, colour, label in by_selection(rows):
        shares = rows["frequency"][members]
        ax.barh(np.flatnonzero(members), shares, height=0.65, color=colour, label=label)
    ax.set(xlim=(0, 1), xlabel="Share of draws that selected the candidate")
    legend_above(ax)
    return ax


def most_frequent(result: Selection, most: int = SHOWN_ROWS) -> pd.DataFrame:
    table = analysed(result, column="frequency", figure="frequency")
    leading = table.sort_values(["frequency", "w"], ascending=False, kind="stable").head(most)
    return named(result, leading)
