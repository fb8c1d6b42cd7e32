"""Power and FDR over a grid of simulated settings."""

import itertools
import warnings
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any, TypeAlias, get_args

import numpy as np

from gkms_jax.aliases import Client, FilePath, Settings
from gkms_jax.backend.runtime import find_devices, progress
from gkms_jax.choices import DeviceKind, KnockoffsName, Rule
from gkms_jax.errors import (
    GkmsWarning,
    InputError,
    check_choice,
    check_count,
    check_fraction,
    listing,
)
from gkms_jax.knockoffs.model import KnockoffModel
from gkms_jax.parcels.parcellation import Parcels
from gkms_jax.simulation import sources
from gkms_jax.simulation.identity import Job, description, key_of, replicate_seed
from gkms_jax.simulation.methods import Methods, labelled, with_options
from gkms_jax.simulation.planted import Planted, pilot_cautions
from gkms_jax.simulation.replicates import Task, can_batch
from gkms_jax.simulation.scheduling import Work, batched_task_sizes, finished
from gkms_jax.simulation.table import RESERVED, SweepTable, replicate_cautions, summarise
from gkms_jax.storage.checkpoint import Checkpoint, Row, opened

#: One value of a setting's parameter, or several.
Axis: TypeAlias = float | str | Iterable[float | str]


def sweep(
    setting: sources.Source = "linear",
    *,
    methods: Methods = "auto",
    replicates: int = 100,
    fdr: float | Iterable[float] = 0.2,
    seed: int = 0,
    checkpoint: FilePath | None = None,
    device: DeviceKind = "auto",
    chunk: int | None = None,
    client: Client | None = None,
    rule: Rule | Sequence[Rule] | None = None,
    knockoffs: KnockoffsName | KnockoffModel | None = None,
    parcels: Parcels = "default",
    **grid: Axis,
) -> SweepTable:
    """Measure power and FDR, with standard errors, in every cell of a grid.

    Args:
        setting: "linear", "interaction" or "cosine"; a `Planted`; or `generator(seed=, **cell)`
            that returns an object with `exposure`, `mediators`, `outcome`, `confounders` and
            `truth`, as `simulate` does. It may have `clusters`, `weights` and `prevalence` too.
        methods: names of statistics or comparators, statistics, or functions called like `select`.
            A mapping gives them labels. All methods and targets see the same data sets.
        fdr: one target or several.
        seed: with the cell and the replicate's index, it fixes a replicate's result.
        checkpoint: a folder that keeps finished replicates. Calling again resumes or extends the
            sweep.
        chunk: replicates that a device takes at once. By default as many as suit it and fit in
            memory.
        client: a Dask client or scheduler address.
        rule: as for `select`, but "knockoffs" by default. Several are compared on the same data.
        knockoffs: as for `select`.
        parcels: as for `select`.
        grid: a value or a list for each of n, p, rho, a and b, or for the setting's own parameters.
    """
    options: dict[str, Any] = {}
    given: dict[str, Any] = {"rule": rule, "knockoffs": knockoffs}
    given = {name: value for name, value in given.items() if value is not None}
    if not isinstance(parcels, str) or parcels != "default":
        given["parcels"] = parcels
    for name, value in given.items():
        # A generator's own parameter of the same name is an axis of its grid.
        receiver = grid if sources.has_parameter(setting, name) else options
        receiver[name] = value
    axes = _axes(setting, grid)
    cells = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    targets = _axis("fdr", fdr)
    for target in targets:
        check_fraction("fdr", target)
    for cell in cells:
        sources.check_cell(setting, cell)

    work = Work(setting, with_options(labelled(methods), options), device, chunk, replicates)
    check_work(work, seed, client)
    jobs = [Job(*job) for job in itertools.product(cells, targets, work.methods)]
    with opened(checkpoint, manifest(work, {**axes, "fdr": targets}, seed)) as stored:
        rows = run_jobs(work, jobs, stored, seed, client, "Replicates")
    table = summarise(rows, setting, list(axes))
    cautions = list(replicate_cautions(table))
    if isinstance(setting, Planted):
        cautions += pilot_cautions(setting, max(axes["n"]))
    for caution in cautions:
        warnings.warn(caution, GkmsWarning, stacklevel=2)
    return table


def check_work(work: Work, seed: int, client: Client | None) -> None:
    check_count("replicates", work.replicates)
    check_count("seed", seed, least=0)
    if work.chunk is not None:
        check_count("chunk", work.chunk)
    check_choice("device", work.device, get_args(DeviceKind))
    if client is None:
        find_devices(work.device)  # a missing GPU is refused before a checkpoint is made


def manifest(work: Work, grid: Settings, seed: int) -> Settings:
    """What a checkpoint is recognised by."""
    return {
        "setting": description(work.source),
        "seed": int(seed),
        "grid": grid,
        "methods": {label: description(method) for label, method in work.methods.items()},
    }


def run_jobs(
    work: Work, jobs: list[Job], stored: Checkpoint, seed: int, client: Client | None, label: str
) -> list[Row]:
    """Every replicate of the jobs, in order. Those that the checkpoint lacks are run and added."""
    rows = {key_of(row): row for row in stored.rows if not row["error"]}
    tasks = list(_tasks(work, jobs, rows.keys(), seed, client))
    for caution in _cautions(stored, tasks, work.chunk):
        warnings.warn(caution, GkmsWarning, stacklevel=3)
    total = sum(len(task.seeds) for task in tasks)
    with progress(total, label) as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", GkmsWarning)  # those of single analyses
        for task, outcomes in finished(work, tasks, client):
            new = _checkpoint_rows(task, outcomes)
            stored.append(new)
            rows |= {key_of(row): row for row in new}
            bar.update(len(new))
    return [rows[job.key(index)] for job in jobs for index in range(work.replicates)]


def _cautions(stored: Checkpoint, tasks: list[Task], chunk: int | None) -> Iterator[str]:
    if tasks and stored.is_outdated:
        yield (
            "The checkpoint has replicates from a release of gkms_jax that gave other results, so "
            "the averages will mix the two. Give a new folder for results from this one alone."
        )
    if tasks and chunk is not None and not any(task.batched for task in tasks):
        yield (
            "chunk= has no effect here: these replicates run one at a time on each device. Leave "
            "it out, or use a method that runs in batches, such as 'lasso'."
        )


def _axes(setting: sources.Source, grid: dict[str, Axis]) -> dict[str, list[Any]]:
    """The values of each of the setting's parameters."""
    reserved = RESERVED & grid.keys()
    if reserved:
        raise InputError(
            f"{listing(reserved)} cannot be part of the grid. "
            "Targets go in fdr=, methods in methods=."
        )
    complete = sources.grid_defaults(setting, grid)
    return {name: _axis(name, values) for name, values in complete.items()}


def _axis(name: str, values: object) -> list[Any]:
    """One value or several, as a list of plain numbers or text."""
    listed = [values]
    if np.iterable(values) and not isinstance(values, str):
        listed = list(values)
    listed = [_plain(value) for value in listed]
    if not listed or not all(isinstance(value, int | float | str) for value in listed):
        raise InputError(f"{name}={values!r} must be a number or text, or a list of them.")
    if len(set(listed)) < len(listed):
        raise InputError(f"{name}={values!r} repeats a value. List each once.")
    return listed


def _plain(value: Any) -> object:
    """A NumPy or JAX scalar as Python's own, which JSON can hold."""
    return value.item() if hasattr(value, "item") and np.size(value) == 1 else value


def _tasks(
    work: Work, jobs: list[Job], done: Container[object], seed: int, client: Client | None
) -> Iterator[Task]:
    """The replicates that are not done, divided into tasks."""
    every = range(work.replicates)
    jobs = [job for job in jobs if any(job.key(index) not in done for index in every)]
    batched = [job for job in jobs if can_batch(work.source, job.cell, work.methods[job.method])]
    sizes = batched_task_sizes(work, [job.cell for job in batched], client)
    setting = sources.source_name(work.source)
    for job in jobs:
        is_batched = job in batched
        size = sizes[batched.index(job)] if is_batched else 1
        missing = [index for index in every if job.key(index) not in done]
        for start in range(0, len(missing), size):
            part = tuple(missing[start : start + size])
            seeds = tuple(replicate_seed(seed, setting, job.cell, index) for index in part)
            yield Task(job.cell, job.target, job.method, part, seeds, is_batched, size)


def _checkpoint_rows(task: Task, outcomes: list[Row]) -> list[Row]:
    job = {"cell": task.cell, "target": task.target, "method": task.label}
    return [
        {**job, "replicate": index, "seed": seed, **outcome}
        for index, seed, outcome in zip(task.replicates, task.seeds, outcomes, strict=True)
    ]
