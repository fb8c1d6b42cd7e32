"""Edges in their matrix, with the nodes sorted by network."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gkms_jax.report.figures.drawing import OTHER, lettering, wrapped
from gkms_jax.report.figures.highlights import Highlights
from gkms_jax.study.space import Edges

MOST_LABELS = 40
LINE_LENGTH = 22  # letters of a label that fit the margin


def matrix(space: Edges, shown: Highlights, ax: Axes) -> None:
    """The edges that are shown are marks, which stay visible among hundreds of nodes."""
    size = len(space.nodes)
    codes, networks = pd.factorize(np.zeros(size) if space.networks is None else space.networks)
    order = np.argsort(codes, kind="stable")
    levels = space.filled(shown.levels, np.nan)[np.ix_(order, order)]
    ax.imshow(np.where(np.isnan(levels), 0.0, 0.08), "Greys", vmin=0, vmax=1, interpolation="none")
    rows, columns = np.nonzero(levels > 0)
    cell = 72 * ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi / size
    area = max(cell, 3) ** 2
    marks = ax.scatter(columns, rows, area, levels[rows, columns], marker="s", **shown.colouring)
    marks.set(linewidth=0, rasterized=True)

    if space.networks is None:
        ticks = np.arange(0, size, -(-size // MOST_LABELS))
        labels = space.nodes[ticks]
    else:
        counts = np.bincount(codes)
        borders = np.cumsum(counts) - 0.5
        ax.hlines(borders[:-1], -0.5, size - 0.5, OTHER, linewidth=0.6)
        ax.vlines(borders[:-1], -0.5, size - 0.5, OTHER, linewidth=0.6)
        ticks = borders - counts / 2
        labels = networks
    texts, properties = lettering(wrapped(label, LINE_LENGTH) for label in labels)
    ax.set_xticks(ticks, texts, rotation=90, fontsize=8, **properties)
    ax.set_yticks(ticks, texts, fontsize=8, **properties)
    ax.tick_params(length=0)
    ax.spines[:].set_color(OTHER)
    shown.add_scale(ax)
