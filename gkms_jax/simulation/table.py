"""A sweep's replicates, averaged into power and FDR."""

import textwrap
from collections.abc import Iterator
from typing import ClassVar

import pandas as pd

from gkms_jax.simulation.planted import Planted
from gkms_jax.simulation.sources import Source, source_name
from gkms_jax.storage.checkpoint import Row

OUTCOMES = ["replicate", "seed", "selected", "correct", "true", "statistic", "converged", "error"]
FOUND = ["found_any", "found_all"]
WIDTH = 100  # of printed text

#: Columns of the tables, which an axis of the grid therefore cannot be named.
RESERVED = {"setting", "target", "method", "power", "fdp", "failed", *FOUND, *OUTCOMES}


class SweepTable(pd.DataFrame):
    """A DataFrame with a row for each cell and method. `per_replicate` holds the rows behind it."""

    _metadata: ClassVar[list[str]] = ["per_replicate"]
    per_replicate: pd.DataFrame


def summarise(rows: list[Row], source: Source, axes: list[str]) -> SweepTable:
    setting = source_name(source)
    keys = ["setting", *axes, "target", "method"]
    each = pd.DataFrame([{"setting": setting, **row["cell"], **row} for row in rows])
    each = each.reindex(columns=keys + OUTCOMES)
    each["power"] = each["correct"] / each["true"].where(each["true"] > 0)
    each["fdp"] = (each["selected"] - each["correct"]) / each["selected"].clip(lower=1)
    each["found_any"] = each["power"].gt(0).astype(float).where(each["power"].notna())
    each["found_all"] = each["power"].eq(1).astype(float).where(each["power"].notna())
    failed = each["error"] != ""
    each["converged"] = each["converged"].ne(False)  # a stored replicate may not say
    unconverged = ~each["converged"]

    jobs = each.assign(failed=failed, unconverged=unconverged).groupby(keys, sort=False)
    averages = jobs.agg(
        power=("power", "mean"),
        power_se=("power", "sem"),
        fdr=("fdp", "mean"),
        fdr_se=("fdp", "sem"),
        found_any=("found_any", "mean"),
        found_all=("found_all", "mean"),
        replicates=("fdp", "count"),
        failed=("failed", "sum"),
        unconverged=("unconverged", "sum"),
    )
    table = SweepTable(averages.reset_index())
    if isinstance(source, Planted):
        table["extrapolated"] = table["n"] > source.subjects
    table.per_replicate = each
    return table


def in_print(table: SweepTable) -> str:
    """The columns that vary, under a line for those that do not."""
    job = table.columns[: table.columns.get_loc("power")].drop("method")
    same = [name for name in (*job, "replicates") if table[name].nunique() == 1]
    heading = ", ".join(f"{name} {table[name].iloc[0]}" for name in same)
    flags = table.filter(["failed", "unconverged", "extrapolated"])
    shown = table.drop(columns=[*same, *flags.columns[~flags.any()]])
    shown = shown.astype({name: str for name in job if name in shown})  # a grid is not rounded
    text = shown.to_string(index=False, float_format="{:.3f}".format, line_width=WIDTH)
    return f"{textwrap.fill(heading, WIDTH)}\n{text}"


def replicate_cautions(table: SweepTable) -> Iterator[str]:
    errors = table.per_replicate["error"]
    if failed := table["failed"].sum():
        yield (
            f"{failed} of {len(errors)} replicates failed and are left out of the averages; "
            "the column 'error' of the per-replicate rows has each cause. "
            f"The first: {errors[errors != ''].iloc[0]}"
        )
    if unconverged := table["unconverged"].sum():
        yield (
            f"In {unconverged} of {len(errors)} replicates a fit did not converge. They count "
            "in the averages. Use gkms.Lasso with a larger max_rounds or penalty."
        )
