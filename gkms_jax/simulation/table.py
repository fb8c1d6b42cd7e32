"""A sweep's replicates, averaged into power and FDR."""

import warnings
from typing import ClassVar

import pandas as pd

from gkms_jax.errors import GkmsWarning
from gkms_jax.storage.checkpoint import Row

OUTCOMES = ["replicate", "seed", "selected", "correct", "true", "statistic", "converged", "error"]

#: Columns of the tables, which an axis of the grid therefore cannot be named.
RESERVED = {"setting", "target", "method", "power", "fdp", "failed", *OUTCOMES}


class SweepTable(pd.DataFrame):
    """A DataFrame with a row for each cell and method. `per_replicate` holds the rows behind it."""

    _metadata: ClassVar[list[str]] = ["per_replicate"]
    per_replicate: pd.DataFrame


def summarise(rows: list[Row], setting: str, axes: list[str]) -> SweepTable:
    keys = ["setting", *axes, "target", "method"]
    each = pd.DataFrame([{"setting": setting, **row["cell"], **row} for row in rows])
    each = each.reindex(columns=keys + OUTCOMES)
    each["power"] = each["correct"] / each["true"].where(each["true"] > 0)
    each["fdp"] = (each["selected"] - each["correct"]) / each["selected"].clip(lower=1)
    failed = each["error"] != ""
    each["converged"] = each["converged"].ne(False)  # a stored replicate may not say
    unconverged = ~each["converged"]

    jobs = each.assign(failed=failed, unconverged=unconverged).groupby(keys, sort=False)
    averages = jobs.agg(
        power=("power", "mean"),
        power_se=("power", "sem"),
        fdr=("fdp", "mean"),
        fdr_se=("fdp", "sem"),
        replicates=("fdp", "count"),
        failed=("failed", "sum"),
        unconverged=("unconverged", "sum"),
    )
    table = SweepTable(averages.reset_index())
    table.per_replicate = each
    if failed.any():
        warnings.warn(
            f"{failed.sum()} of {len(each)} replicates failed and are left out of the averages; "
            "the column 'error' of the per-replicate rows has each cause. "
            f"The first: {each['error'][failed].iloc[0]}",
            GkmsWarning,
            stacklevel=3,
        )
    if unconverged.any():
        warnings.warn(
            f"In {unconverged.sum()} of {len(each)} replicates a fit did not converge. They count "
            "in the averages. Use gkms.Lasso with a larger max_rounds or penalty.",
            GkmsWarning,
            stacklevel=3,
        )
    return table
