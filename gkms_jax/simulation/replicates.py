"""Run replicates of one method in one cell: as a batch across devices, or one at a time."""

import warnings
from collections.abc import Callable, Hashable
from functools import partial
from math import ceil
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, UInt32

from gkms_jax.backend import memory
from gkms_jax.backend.runtime import as_key, numerics
from gkms_jax.choices import FamilyChoice, Rule
from gkms_jax.comparators import methods as comparators
from gkms_jax.errors import InputError, listing
from gkms_jax.kernels.data import arrange
from gkms_jax.kernels.linear import standardised
from gkms_jax.kernels.program import OPTIONS
from gkms_jax.knockoffs.model import Candidates
from gkms_jax.knockoffs.model_x import ModelX
from gkms_jax.selection import pipeline
from gkms_jax.selection.options import Options
from gkms_jax.selection.plan import Block, Plan, analysis_keys
from gkms_jax.selection.select import analyse
from gkms_jax.simulation import sources
from gkms_jax.simulation.methods import (
    Analysis,
    Method,
    Selected,
    is_comparator,
    is_function,
    select_options,
)
from gkms_jax.simulation.outcomes import PlantedFamily
from gkms_jax.simulation.planted import Planted
from gkms_jax.simulation.settings import DeviceData, SettingName
from gkms_jax.simulation.sources import Cell, Source
from gkms_jax.statistics import Statistic, resolve
from gkms_jax.statistics.auto import for_width
from gkms_jax.statistics.protocol import can, name_of
from gkms_jax.storage.checkpoint import Row
from gkms_jax.study.adjustment import curves
from gkms_jax.study.prepare import prepare
from gkms_jax.study.record import DESIGN, ROLES

Result = TypeVar("Result")


class Task(NamedTuple):
    """Some replicates of one method, in one cell, at one target."""

    cell: Cell
    target: float
    label: str
    replicates: tuple[int, ...]
    seeds: tuple[int, ...]
    batched: bool
    size: int  # of each task of its job; the last may hold fewer replicates


class _Program(NamedTuple):
    """What a batch's analysis is compiled for, besides its shapes."""

    statistic: Statistic
    rule: Rule
    target: float
    family: PlantedFamily
    at_once: bool  # as `_each` takes it


def can_batch(source: Source, cell: Cell, method: Method) -> bool:
    """Whether a replicate is one JAX program."""
    if callable(source) or is_function(method) or is_comparator(method):
        return False
    if isinstance(source, Planted) and source.has_design:
        return False
    p = sources.mediator_count(source, cell)
    if not ModelX().is_dense(p, cell["n"]):
        return False
    if isinstance(method, Analysis) and method.options.keys() != {"rule"}:
        return False
    options = select_options(method, target=0.2, seed=0)
    statistic = for_width(resolve(options.statistic), p)
    # The conditional rule cross-fits any other model, on the host.
    is_one_fit = options.rule == "knockoffs" or can(statistic, "is_linear")
    return is_one_fit and can(statistic, "traceable")


def run_batched(
    source: SettingName | Planted, method: Method, task: Task, devices: list[jax.Device], chunk: int
) -> list[Row]:
    """The task's replicates, with each device taking `chunk` of them at once."""
    options = select_options(method, task.target, seed=0)
    statistic = resolve(options.statistic)
    at_once = memory.takes_batches(devices[0])
    program = _Program(statistic, options.rule, task.target, sources.family_of(source), at_once)
    keys = np.array([divmod(seed, 2**32) for seed in task.seeds], np.uint32)  # as `root_key` does
    # The last chunk is filled up with repeats, so that it needs no compilation of its own.
    chunks = np.resize(keys, (ceil(len(keys) / chunk), chunk, 2))
    counts = []
    with numerics(devices[0]):
        generator = sources.on_device(source, task.cell)
        generators = [jax.device_put(generator, device) for device in devices]
        for start in range(0, len(chunks), len(devices)):
            counts += _batch_counts(program, chunks[start : start + len(devices)], generators)
    rows = []
    for seed, (sound, converged, *found) in zip(task.seeds, counts, strict=False):
        if sound:
            rows.append(_row(*found, statistic=name_of(statistic), converged=bool(converged)))
        else:  # `select` falls back to float64 for what float32 could not factorise
            rows.append(run_one(source, method, task, seed, devices[0]))
    return rows


def _batch_counts(
    program: _Program, chunks: np.ndarray, generators: list[sources.Generator]
) -> list[list[int]]:
    """The counts of `replicate` for each key. If the batch fails, none is marked as sound.

    Each chunk runs where its generator is, and all are started before any is awaited. `shard_map`
    would compile only once, but in JAX 0.10 it cannot compile the analysis's Philox generator.
    """
    try:
        started = [
            _analysed(program, keys, _generated(program.at_once, keys, generator))
            for keys, generator in zip(chunks, generators, strict=False)
        ]
        return np.concatenate(jax.device_get(started)).tolist()
    except jax.errors.JaxRuntimeError as error:
        warnings.warn(
            f"A batch failed, so its replicates run one at a time; try a smaller chunk. {error}",
            stacklevel=1,
        )
        return [[0] * 5 for keys in chunks for _ in keys]


@partial(jax.jit, static_argnums=0, compiler_options=OPTIONS)
def _generated(
    at_once: bool, keys: UInt32[Array, "replicates 2"], generator: sources.Generator
) -> DeviceData:
    """A program of its own, so that settings of one shape share the analysis's slow compilation."""
    return _each(at_once, lambda words: generator(as_key(words)), keys)


@partial(jax.jit, static_argnums=0, compiler_options=OPTIONS)
def _analysed(
    program: _Program, keys: UInt32[Array, "replicates 2"], made: DeviceData
) -> Int[Array, "replicates 5"]:
    options = Options(program.target, program.statistic, rule=program.rule)

    def one(words: Array, made: DeviceData) -> Array:
        return replicate(as_key(words), made, options, program.family)

    return _each(program.at_once, one, keys, made)


def _each(at_once: bool, function: Callable[..., Result], *batches: Array | DeviceData) -> Result:
    """The function's result for each of a device's replicates."""
    if at_once:
        return jax.vmap(function)(*batches)
    # On the CPU, batched LAPACK calls from several threads can deadlock XLA's pool.
    return jax.lax.map(lambda arguments: function(*arguments), batches)


def replicate(
    key: Array, made: DeviceData, options: Options, family: PlantedFamily = "gaussian"
) -> Int[Array, "5"]:
    """The pipeline of `select` on data that are already on the device, in pure JAX.

    Returns whether the arithmetic was sound, whether the fits converged, and how many mediators
    were selected, correct and true.
    """
    exposure, mediators, outcome, confounders, truth = made
    x = standardised(exposure[None])
    v = standardised(confounders.T)
    m = standardised(mediators.T)
    y = standardised(outcome) if family == "gaussian" else outcome
    terms = (jnp.concatenate([v, *curves(v)]), jnp.concatenate([x, *curves(x)]))
    data = arrange(x, v, m, y.reshape(len(y), -1), family, terms)
    unit = np.arange(len(truth), dtype=np.int32)
    block = Block(data, Candidates(data), unit, unit)
    plan = Plan(options, family, analysis_keys(key), [lambda: block], unit, len(unit))
    verdict = pipeline.run(plan)
    selected = verdict.columns["selected"]
    sound = ~jnp.isnan(jnp.stack(list(verdict.columns.values()))).any()
    counts = [selected.sum(), (selected & truth).sum(), truth.sum()]
    return jnp.stack([sound, verdict.converged, *counts])


def run_one(source: Source, method: Method, task: Task, seed: int, device: jax.Device) -> Row:
    """One replicate through the code of `select`. Whatever goes wrong is its result."""
    try:
        with numerics(device):
            made = sources.data_set(source, task.cell, seed)
            roles = {role: getattr(made, role) for role in ROLES}
            given = [name for name in DESIGN if getattr(made, name, None) is not None]
            design = {name: getattr(made, name) for name in given}
            planted = sources.family_of(source)
            family: FamilyChoice = "auto" if planted == "gaussian" else planted
            if is_function(method):
                told = design if family == "auto" else {**design, "family": family}
                result = method(**roles, **told, fdr=task.target, seed=seed)
            elif is_comparator(method):
                if design:
                    raise InputError(f"The comparator {method!r} cannot use {listing(design)}.")
                study = prepare(**roles, family=family)
                result = comparators.run(method, study, task.target, seed)
            else:
                options = select_options(method, task.target, seed)
                result = analyse(prepare(**roles, **design, family=family), options, [device])
        return _score(result, list(made.truth))
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def _score(result: Selected, truth: list[Hashable]) -> Row:
    selected = result.selected
    table = getattr(result, "table", None)
    if table is not None:
        unknown = [name for name in truth if name not in table.index]
        if unknown:
            raise InputError(
                f"truth lists {listing(unknown)}, which the mediators do not name. Use their names."
            )
        if "group" in table:  # a group is true if it holds a true mediator
            selected = table["group"].loc[selected]
            truth = table["group"].loc[truth]
    settings = getattr(result, "settings", {})
    counts = len(set(selected)), len(set(selected) & set(truth)), len(set(truth))
    used = settings.get("statistic", "")
    return _row(*counts, statistic=used, converged=settings.get("converged", True))


def _row(selected: int, correct: int, true: int, *, statistic: str, converged: bool) -> Row:
    return {
        "selected": selected,
        "correct": correct,
        "true": true,
        "statistic": statistic,
        "converged": converged,
        "error": "",
    }
