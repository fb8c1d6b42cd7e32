"""Power and FDR over a grid of simulated settings."""

import hashlib
import itertools
import json
import re
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, get_args

import numpy as np
import pandas as pd

from gkms_jax import statistics
from gkms_jax.backend.runtime import find_devices, progress
from gkms_jax.choices import StatisticName
from gkms_jax.comparators import methods as comparators
from gkms_jax.errors import (
    GkmsWarning,
    InputError,
    check_choice,
    check_count,
    check_fraction,
    listing,
)
from gkms_jax.simulation import sources
from gkms_jax.simulation.replicates import Row, Task, is_function
from gkms_jax.simulation.scheduling import Work, finished
from gkms_jax.statistics.protocol import name_of
from gkms_jax.storage import checkpoint as stored

OUTCOMES = ["replicate", "seed", "selected", "correct", "true", "statistic", "error"]
RESERVED = {"setting", "target", "method", "power", "fdp", "failed", *OUTCOMES}


class SweepTable(pd.DataFrame):
    """A DataFrame with a row for each cell and method. `per_replicate` holds the rows behind it."""

    _metadata: ClassVar[list[str]] = ["per_replicate"]
    per_replicate: pd.DataFrame


def sweep(
    setting: Any = "linear",
    *,
    methods: Any = "auto",
    replicates: int = 100,
    fdr: Any = 0.2,
    seed: int = 0,
    checkpoint: Any = None,
    device: str = "auto",
    chunk: int | None = None,
    client: Any = None,
    **grid: Any,
) -> SweepTable:
    """Measure power and FDR, with standard errors, in every cell of a grid.

    Args:
        setting: "linear", "interaction" or "cosine"; a `Planted`; or `generator(seed=, **cell)` that returns
            an object with `exposure`, `mediators`, `outcome`, `confounders` and `truth`, as `simulate` does.
        methods: names of statistics or comparators, statistics, or functions called like `select`. A mapping
            gives them labels. All methods and targets see the same data sets.
        fdr: one target or several.
        seed: with the cell and the replicate's index, it fixes a replicate's result.
        checkpoint: a folder that keeps finished replicates. Calling again resumes or extends the sweep.
        chunk: replicates that a device takes at once. By default as many as suit it and fit in memory.
        client: a Dask client or scheduler address.
        grid: a value or a list for each of n, p, rho, a and b, or for the setting's own parameters.
    """
    check_count("replicates", replicates)
    check_count("seed", seed, least=0)
    check_count("chunk", 1 if chunk is None else chunk)
    if reserved := RESERVED & grid.keys():
        raise InputError(
            f"{listing(reserved)} cannot be part of the grid. Targets go in fdr=, methods in methods=."
        )
    axes = {
        name: _axis(name, values) for name, values in sources.grid_defaults(setting, grid).items()
    }
    cells = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    targets = _axis("fdr", fdr)
    for target in targets:
        check_fraction("fdr", target)
    for cell in cells:
        sources.check_cell(setting, cell)
    work = Work(setting, _labelled(methods), device, chunk, replicates)
    devices = find_devices(device if client is None else "auto")
    manifest = {
        "setting": _description(setting),
        "seed": int(seed),
        "grid": {**axes, "fdr": targets},
        "methods": {label: _description(method) for label, method in work.methods.items()},
    }
    jobs = list(itertools.product(cells, targets, work.methods))

    with stored.opened(checkpoint, manifest) as (earlier, append), warnings.catch_warnings():
        warnings.simplefilter("ignore", GkmsWarning)  # those of single analyses
        rows = {_identity(**row): row for row in earlier if not row["error"]}
        tasks = []
        for cell, target, label in jobs:
            todo = [
                index
                for index in range(replicates)
                if _identity(cell, target, label, index) not in rows
            ]
            size = work.task_size(cell, label, devices)
            for part in (todo[start : start + size] for start in range(0, len(todo), size)):
                seeds = tuple(
                    replicate_seed(seed, sources.source_name(setting), cell, index)
                    for index in part
                )
                tasks.append(Task(cell, target, label, tuple(part), seeds))
        with progress(sum(len(task.seeds) for task in tasks), "Replicates") as bar:
            for task, outcomes in finished(work, tasks, client):
                job = {"cell": task.cell, "target": task.target, "method": task.label}
                done = zip(task.replicates, task.seeds, outcomes, strict=True)
                new = [
                    {**job, "replicate": index, "seed": own, **outcome}
                    for index, own, outcome in done
                ]
                append(new)
                rows |= {_identity(**row): row for row in new}
                bar.update(len(new))

    ordered = [
        rows[_identity(cell, target, label, index)]
        for cell, target, label in jobs
        for index in range(replicates)
    ]
    return _summary(ordered, sources.source_name(setting), list(axes))


def replicate_seed(seed: int, setting: str, cell: dict[str, Any], index: int) -> int:
    """48 bits, so that it survives a table of floats. It is the seed of the data and of the analysis."""
    text = json.dumps([int(seed), setting, _canonical(cell), index])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])


def _canonical(cell: dict[str, Any]) -> tuple[tuple[str, Any], ...]:
    """The same for rho=0 and rho=0.0, and for any order of arguments."""
    return tuple(
        sorted(
            (name, float(value) if type(value) is int else value) for name, value in cell.items()
        )
    )


def _identity(
    cell: dict[str, Any], target: float, method: str, replicate: int, **_: Any
) -> tuple[Any, ...]:
    return _canonical(cell), target, method, replicate


def _axis(name: str, values: Any) -> list[Any]:
    listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    listed = [
        value.item() if hasattr(value, "item") and np.size(value) == 1 else value
        for value in listed
    ]
    if not listed or not all(isinstance(value, int | float | str) for value in listed):
        raise InputError(f"{name}={values!r} must be a number or text, or a list of them.")
    if len(set(listed)) < len(listed):
        raise InputError(f"{name}={values!r} repeats a value. List each once.")
    return listed


def _labelled(methods: Any) -> dict[str, Any]:
    if not isinstance(methods, Mapping):
        listed = list(methods) if isinstance(methods, list | tuple) else [methods]
        methods = {
            m if isinstance(m, str) else getattr(m, "__name__", name_of(m)): m for m in listed
        }
        if len(methods) < len(listed):
            raise InputError(
                "Two methods have the same name. Label them: methods={'one': ..., 'other': ...}."
            )
    if not methods:
        raise InputError("methods is empty. Give at least one, such as 'lasso'.")
    for method in methods.values():
        if isinstance(method, str):
            check_choice("methods", method, [*get_args(StatisticName), *comparators.METHODS])
        elif not is_function(method):
            statistics.resolve(method, 1)
    return {str(label): method for label, method in methods.items()}


def _description(thing: Any) -> str:
    """Tells a checkpoint's settings from others. A function counts by name, since its code cannot be stored."""
    if isinstance(thing, partial):
        keywords = [
            f"{name}={_description(value)}" for name, value in sorted(thing.keywords.items())
        ]
        return (
            f"{_description(thing.func)}({', '.join([*map(_description, thing.args), *keywords])})"
        )
    if isinstance(thing, np.ndarray | pd.DataFrame | pd.Series):  # their repr leaves values out
        return hashlib.sha256(pd.DataFrame(thing).to_csv().encode()).hexdigest()[:12]
    text = thing if isinstance(thing, str) else getattr(thing, "__qualname__", None) or repr(thing)
    return re.sub(r" at 0x[0-9a-f]+", "", text)


def _summary(rows: list[Row], setting: str, axes: list[str]) -> SweepTable:
    keys = ["setting", *axes, "target", "method"]
    each = pd.DataFrame([{"setting": setting, **row["cell"], **row} for row in rows]).reindex(
        columns=keys + OUTCOMES
    )
    each["power"] = each["correct"] / each["true"].where(each["true"] > 0)
    each["fdp"] = (each["selected"] - each["correct"]) / each["selected"].clip(lower=1)
    failed = each["error"] != ""
    table = SweepTable(
        each.assign(failed=failed)
        .groupby(keys, sort=False)
        .agg(
            power=("power", "mean"),
            power_se=("power", "sem"),
            fdr=("fdp", "mean"),
            fdr_se=("fdp", "sem"),
            replicates=("fdp", "count"),
            failed=("failed", "sum"),
        )
        .reset_index()
    )
    table.per_replicate = each
    if failed.any():
        warnings.warn(
            f"{failed.sum()} of {len(each)} replicates failed and are left out of the averages; the column "
            f"'error' of the per-replicate rows has each cause. The first: {each['error'][failed].iloc[0]}",
            GkmsWarning,
            stacklevel=3,
        )
    return table
