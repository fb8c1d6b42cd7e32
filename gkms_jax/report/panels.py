"""The paper's power and FDR panels, from a sweep's summary."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from pandas.api.types import is_numeric_dtype

from gkms_jax.errors import InputError, listing, nearest
from gkms_jax.report.drawing import INK, lettering, plain_axes, wrapped, write

MEASURES = {"power": "Power", "fdr": "FDR"}
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "osD^vPX*"
PER_ROW = 4


def sweep(frame: pd.DataFrame, x: str | None = None, ax: Any = None) -> np.ndarray:
    """Power above FDR against the grid column `x`: a line for each method, with bars of one standard error.

    `x` defaults to the grid column with the most values. Each combination of the other columns that vary
    gets a pair of panels. Returns axes of shape (2, pairs), power first; `ax` takes the same.
    """
    if lacking := [
        name for name in ("method", "power", "power_se", "fdr", "fdr_se") if name not in frame
    ]:
        raise InputError(
            f"frame has no column {listing(lacking)}. Give the summary that gkms.sweep returns."
        )
    grid = list(frame.columns[: frame.columns.get_loc("method")])
    if frame.empty or not grid:
        raise InputError(
            "frame needs rows, and its grid columns before 'method', as gkms.sweep gives them."
        )
    counts = frame[grid].astype(str).nunique(dropna=False)
    x = counts.idxmax() if x is None else x
    if x not in grid:
        raise InputError(f"x={x!r} is not a grid column of this sweep. {nearest(x, grid)}")
    varying = [name for name in grid if name != x and counts[name] > 1]
    titles = [
        ", ".join(f"{name} = {row[name]}" for name in varying) for row in frame.to_dict("records")
    ]
    cells = frame.groupby(np.array(titles), sort=False)
    axes = _axes(ax, len(cells))

    categories = None if is_numeric_dtype(frame[x].dtype) else pd.Index(frame[x].map(str).unique())
    styles = dict(zip(frame["method"].unique(), zip(cycle(COLOURS), cycle(MARKERS)), strict=False))
    top = 1.08 * np.nanmax(
        [0.05, (frame["fdr"] + frame["fdr_se"].fillna(0)).max(), *frame.get("target", [])]
    )
    handles = {}
    for (title, cell), (power_ax, fdr_ax) in zip(cells, axes.T, strict=True):
        positions = cell[x] if categories is None else categories.get_indexer(cell[x].map(str))
        cell = cell.assign(_position=positions).sort_values("_position", kind="stable")
        for panel, (measure, label) in zip((power_ax, fdr_ax), MEASURES.items(), strict=True):
            plain_axes(panel).set(
                ylabel=label, ylim=(-0.03, 1.03) if measure == "power" else (-0.03 * top, top)
            )
            for method, line in cell.groupby("method", sort=False, observed=True):
                colour, marker = styles[method]
                points = line[["_position", measure, f"{measure}_se"]].to_numpy(float).T
                style = {
                    "color": colour,
                    "marker": marker,
                    "markersize": 4,
                    "linewidth": 1.2,
                    "capsize": 2,
                }
                handles[wrapped(method)] = panel.errorbar(*points, **style)
            if categories is not None:
                labels, properties = lettering(wrapped(name, 14) for name in categories)
                panel.set_xticks(range(len(labels)), labels, **properties)
        target = _target_line(fdr_ax, cell)
        failed = int(cell["failed"].sum()) if "failed" in cell else 0
        lines = [wrapped(title, 36), f"failed replicates left out: {failed}" if failed else ""]
        write(power_ax.set_title, "\n".join(filter(None, lines)), fontsize="medium")
        write(fdr_ax.set_xlabel, wrapped(x))
    _legend(axes[0, min(len(cells), PER_ROW) - 1], handles | target)
    return axes


def _axes(given: Any, pairs: int) -> np.ndarray:
    if given is not None:
        if np.size(given) != 2 * pairs:
            raise InputError(
                f"ax must hold axes of shape (2, {pairs}) for this sweep, not {np.shape(given)}."
            )
        return np.reshape(given, (2, pairs))
    from matplotlib import pyplot

    columns, rows = min(pairs, PER_ROW), -(-pairs // PER_ROW)
    figure = pyplot.figure(figsize=(3.2 * columns + 1.6, 5 * rows), layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns)
    places = [divmod(pair, columns) for pair in range(pairs)]
    return np.array(
        [[figure.add_subplot(grid[2 * i + half, j]) for i, j in places] for half in (0, 1)]
    )


def _target_line(ax: Axes, cell: pd.DataFrame) -> dict[str, Any]:
    if "target" not in cell:
        return {}
    style: dict[str, Any] = {"color": INK, "linewidth": 1, "linestyle": "--", "zorder": 1}
    if cell["target"].nunique() == 1:
        return {"Target FDR": ax.axhline(cell["target"].iloc[0], **style)}
    return {"Target FDR": ax.plot(cell["_position"], cell["target"], **style)[0]}


def _legend(ax: Axes, handles: dict[str, Any]) -> None:
    labels, properties = lettering(handles)
    # Labels are set afterwards, because a legend hides those that start with an underscore.
    legend = ax.legend(
        handles.values(), [""] * len(labels), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **properties)
