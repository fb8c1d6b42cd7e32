"""The paper's power and FDR panels, from a sweep's summary."""

import math
from collections.abc import Hashable, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from pandas.api.types import is_numeric_dtype

from gkms_jax.errors import InputError, listing, nearest
from gkms_jax.report.figures.drawing import INK, lettering, plain_axes, wrapped, write

NEEDED = ("method", "power", "power_se", "fdr", "fdr_se")
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "osD^vPX*"
PER_ROW = 4

Panels = np.ndarray | Sequence[Axes] | Sequence[Sequence[Axes]]
Styles = dict[Hashable, tuple[str, str]]  # each method's colour and marker
Handles = dict[str, Artist | Container]  # the legend's entries


def sweep(frame: pd.DataFrame, x: str | None = None, ax: Panels | None = None) -> np.ndarray:
    """Power above FDR against the grid column `x`, with bars of one standard error.

    Each method has a line. `x` defaults to the grid column with the most values. Each combination
    of the other columns that vary gets a pair of panels. Returns axes of shape (2, pairs), power
    first; `ax` takes the same.
    """
    grid = _grid_columns(frame)
    counts = frame[grid].astype(str).nunique(dropna=False)
    if x is None:
        x = counts.idxmax()
    if x not in grid:
        raise InputError(f"x={x!r} is not a grid column of this sweep. {nearest(x, grid)}")
    varying = [name for name in grid if name != x and counts[name] > 1]
    titles = [
        ", ".join(f"{name} = {row[name]}" for name in varying) for row in frame.to_dict("records")
    ]
    if is_numeric_dtype(frame[x].dtype):
        positions = frame[x]
        categories = []
    else:
        positions, categories = pd.factorize(frame[x].map(str))
    pairs = frame.assign(_position=positions).groupby(np.array(titles), sort=False)

    axes = _new_axes(len(pairs)) if ax is None else _given_axes(ax, len(pairs))
    looks = zip(cycle(COLOURS), cycle(MARKERS))
    styles = dict(zip(frame["method"].unique(), looks, strict=False))
    highest_bar = (frame["fdr"] + frame["fdr_se"].fillna(0)).max()
    top = 1.08 * np.nanmax([0.05, highest_bar, *frame.get("target", [])])
    handles: Handles = {}
    for (title, rows), (power_ax, fdr_ax) in zip(pairs, axes.T, strict=True):
        rows = rows.sort_values("_position", kind="stable")
        plain_axes(power_ax).set(ylabel="Power", ylim=(-0.03, 1.03))
        plain_axes(fdr_ax).set(ylabel="FDR", ylim=(-0.03 * top, top))
        for panel, measure in ((power_ax, "power"), (fdr_ax, "fdr")):
            handles |= _method_lines(panel, rows, measure, styles)
            if len(categories):
                labels, properties = lettering(wrapped(name, 14) for name in categories)
                panel.set_xticks(range(len(labels)), labels, **properties)
        target = _target_line(fdr_ax, rows)
        write(power_ax.set_title, _title(title, rows), fontsize="medium")
        write(fdr_ax.set_xlabel, wrapped(x))
    top_right = axes[0, min(len(pairs), PER_ROW) - 1]
    _legend(top_right, handles | target)
    return axes


def _grid_columns(frame: pd.DataFrame) -> list[str]:
    if lacking := [name for name in NEEDED if name not in frame]:
        raise InputError(
            f"frame has no column {listing(lacking)}. Give the summary that gkms.sweep returns."
        )
    grid = list(frame.columns[: frame.columns.get_loc("method")])
    if frame.empty or not grid:
        raise InputError(
            "frame needs rows, and its grid columns before 'method', as gkms.sweep gives them."
        )
    return grid


def _given_axes(given: Panels, pairs: int) -> np.ndarray:
    axes = np.asarray(given)
    if axes.size != 2 * pairs:
        raise InputError(
            f"ax must hold axes of shape (2, {pairs}) for this sweep, not {axes.shape}."
        )
    return axes.reshape(2, pairs)


def _new_axes(pairs: int) -> np.ndarray:
    from matplotlib import pyplot

    columns = min(pairs, PER_ROW)
    rows = math.ceil(pairs / PER_ROW)
    figure = pyplot.figure(figsize=(3.2 * columns + 1.6, 5 * rows), layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns)
    places = [divmod(pair, columns) for pair in range(pairs)]
    power = [figure.add_subplot(grid[2 * row, column]) for row, column in places]
    fdr = [figure.add_subplot(grid[2 * row + 1, column]) for row, column in places]
    return np.array([power, fdr])


def _method_lines(ax: Axes, rows: pd.DataFrame, measure: str, styles: Styles) -> Handles:
    handles: Handles = {}
    for method, line in rows.groupby("method", sort=False, observed=True):
        colour, marker = styles[method]
        x, y, error = line[["_position", measure, f"{measure}_se"]].to_numpy(float).T
        handles[wrapped(method)] = ax.errorbar(
            x, y, error, color=colour, marker=marker, markersize=4, linewidth=1.2, capsize=2
        )
    return handles


def _target_line(ax: Axes, rows: pd.DataFrame) -> Handles:
    if "target" not in rows:
        return {}
    if rows["target"].nunique() == 1:
        line = ax.axhline(rows["target"].iloc[0], color=INK)
    else:
        (line,) = ax.plot(rows["_position"], rows["target"], color=INK)
    line.set(linewidth=1, linestyle="--", zorder=1)
    return {"Target FDR": line}


def _title(settings: str, rows: pd.DataFrame) -> str:
    lines = [wrapped(settings, 36)]
    if "failed" in rows and rows["failed"].sum():
        lines.append(f"failed replicates left out: {int(rows['failed'].sum())}")
    return "\n".join(filter(None, lines))


def _legend(ax: Axes, handles: Handles) -> None:
    labels, properties = lettering(handles)
    # Labels are set afterwards, because a legend hides those that start with an underscore.
    blanks = [""] * len(labels)
    legend = ax.legend(
        handles.values(), blanks, loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **properties)
