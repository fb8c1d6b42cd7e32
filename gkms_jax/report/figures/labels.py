"""Names beside the marks of a result's leading findings."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gkms_jax.report.figures.drawing import INK, OTHER, lettering, text_width, wrapped
from gkms_jax.result import Selection
from gkms_jax.result.findings import listed, named

MOST_LABELS = 8
MOST_MEMBERS = 2  # that a label names
LINE_LENGTH = 40
BESIDE = 1.04  # where labels start, as a share of the axes' width


def labelled_rows(result: Selection) -> pd.DataFrame:
    """The strongest findings, or else the nearest candidates, under the names to draw."""
    rows = named(result, listed(result).head(MOST_LABELS), MOST_MEMBERS)
    return rows.rename(index=lambda name: wrapped(name, LINE_LENGTH))


def labels_width(result: Selection) -> float:
    """The inches that the labels need to the right of the axes."""
    lines = "\n".join(labelled_rows(result).index).split("\n")
    return 0.35 + max(map(text_width, lines))


def draw_labels(ax: Axes, x: pd.Series, y: pd.Series, left: float = BESIDE) -> None:
    """In a column, in the order of their marks' heights, so that no two can overlap."""
    texts, properties = lettering(x.index)
    for place, row in enumerate(np.lexsort([-x, -y])):
        ax.annotate(
            texts[row],
            (x.iloc[row], y.iloc[row]),
            (left, 1 - (place + 0.5) / (MOST_LABELS + 1)),
            textcoords="axes fraction",
            arrowprops={"arrowstyle": "-", "color": OTHER, "linewidth": 0.5, "relpos": (0, 0.5)},
            color=INK,
            fontsize="small",
            verticalalignment="center",
            **properties,
        )
