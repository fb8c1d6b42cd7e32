"""A planned study's power and FDR against its size."""

from typing import Protocol

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator, ScalarFormatter

from gkms_jax.errors import InputError
from gkms_jax.report.figures.drawing import INK, OTHER, SELECTED, THRESHOLD, plain_axes


class Pilot(Protocol):
    @property
    def signals(self) -> int: ...
    @property
    def subjects(self) -> int: ...


class Plan(Protocol):
    """What is drawn of the result of `sample_size`."""

    @property
    def table(self) -> pd.DataFrame: ...
    @property
    def planted(self) -> Pilot: ...
    @property
    def power(self) -> float: ...
    @property
    def size(self) -> int: ...
    @property
    def n(self) -> int | None: ...
    @property
    def low(self) -> int | None: ...
    @property
    def high(self) -> int | None: ...


def power_curve(plan: Plan, ax: Axes | None = None) -> Axes:
    """Power and FDR at each size that `sample_size` tried, with bars of one standard error."""
    if not hasattr(plan, "paragraph"):
        raise InputError("plan must be what gkms.sample_size returns. For a sweep use plot.sweep.")
    ax = plain_axes(ax, size=(7.6, 4.0))
    table = plan.table
    sizes = table["n"]
    for column, label, colour in (("power", "Power", SELECTED), ("fdr", "FDR", THRESHOLD)):
        errors = table[f"{column}_se"]
        ax.errorbar(sizes, table[column], errors, color=colour, marker="o", ms=4, label=label)
    if plan.planted.signals > 1:
        ax.plot(sizes, table["found_any"], color=OTHER, linestyle="-.", label="Finds at least one")
        ax.plot(sizes, table["found_all"], color=OTHER, label="Finds all")
    ax.axhline(plan.power, color=SELECTED, linewidth=0.8, linestyle="--", label="Target power")
    target = table["target"].iloc[0]
    ax.axhline(target, color=THRESHOLD, linewidth=0.8, linestyle="--", label="Target FDR")
    if sizes.min() <= plan.planted.subjects <= sizes.max():
        ax.axvline(plan.planted.subjects, color=INK, linestyle=":", label="Size of the pilot")
    title = f"No study of up to {plan.size} subjects is enough"
    if plan.n is not None and plan.low is not None:
        title = f"{plan.n} subjects are needed"
        high = plan.high or plan.table["n"].max()
        ax.axvspan(plan.low, high, color=SELECTED, alpha=0.15, linewidth=0, label="95% interval")
    ax.set(title=title, xlabel="Subjects in a simulated study", xscale="log", ylim=(-0.03, 1.03))
    ax.set_xticks(_spaced(sizes.tolist()))
    ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.xaxis.set_minor_locator(NullLocator())
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _spaced(sizes: list[int]) -> list[int]:
    """Those whose labels do not overlap."""
    least_ratio = (sizes[-1] / sizes[0]) ** 0.1
    kept = sizes[:1]
    for size in sizes[1:]:
        if size >= least_ratio * kept[-1]:
            kept.append(size)
    return kept
