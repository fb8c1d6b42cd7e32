"""Figures as images inside the page."""

from base64 import b64encode
from collections.abc import Callable

import pandas as pd
from matplotlib.axes import Axes

from gkms_jax.report.figures.drawing import Margins, svg, text_width
from gkms_jax.report.figures.rows import row_labels, rows_height

WIDTH = 8.0  # of every figure, in inches


def image(draw: Callable[[Axes], object], height: float, margins: Margins) -> str:
    """A data URI. As an image, a figure keeps its ids to itself and can be saved from the page."""
    content = svg(draw, (WIDTH, height), margins)
    return f"data:image/svg+xml;base64,{b64encode(content).decode()}"


def rows_image(draw: Callable[[Axes], object], rows: pd.DataFrame) -> str:
    """The same for a figure with a labelled line for each row, sized to fit the labels."""
    labels = row_labels(rows)
    widest = max(text_width(line) for label in labels for line in label.split("\n"))
    margins = Margins(left=0.2 + widest, bottom=0.8, right=0.3, top=0.3)
    return image(draw, rows_height(labels), margins)
