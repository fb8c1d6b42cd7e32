"""Figures with a labelled line for each row of a table."""

import pandas as pd
from matplotlib.axes import Axes

from gkms_jax.report.figures.drawing import lettering, plain_axes, wrapped


def row_labels(frame: pd.DataFrame) -> list[str]:
    """Each row's name, with its contrast if there are several."""
    if frame.index.nlevels > 1:
        return [wrapped(f"{key[-1]} ({', '.join(map(str, key[:-1]))})") for key in frame.index]
    return [wrapped(name) for name in frame.index]


def rows_height(labels: list[str]) -> float:
    """Inches that the figure needs."""
    row_height = 0.42 if any("\n" in label for label in labels) else 0.21
    return 1.1 + len(labels) * row_height


def labelled_axes(ax: Axes | None, frame: pd.DataFrame) -> Axes:
    """Axes with the frame's rows at y = 0, 1, ... from the top."""
    labels = row_labels(frame)
    ax = plain_axes(ax, (8, rows_height(labels)))
    labels, properties = lettering(labels)
    ax.set_yticks(range(len(labels)), labels, **properties)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    return ax
