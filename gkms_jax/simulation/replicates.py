"""Run replicates of one method in one cell: as a batch across devices, or one at a time."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from gkms_jax.backend.runtime import as_key, numerics, root_key
from gkms_jax.comparators import methods as comparators
from gkms_jax.errors import InputError, listing
from gkms_jax.kernels.data import arrange
from gkms_jax.kernels.linear import standardised
from gkms_jax.kernels.threshold import decide, product
from gkms_jax.knockoffs import ModelX, samplers
from gkms_jax.selection.draws import DrawInputs, Recipe, draw
from gkms_jax.selection.plan import Options, analysis_keys
from gkms_jax.selection.select import analyse
from gkms_jax.simulation import sources
from gkms_jax.statistics import Statistic, resolve
from gkms_jax.statistics.protocol import name_of
from gkms_jax.study.prepare import prepare
from gkms_jax.study.record import ROLES

Row = dict[str, Any]


class Task(NamedTuple):
    cell: dict[str, Any]
    target: float
    label: str
    replicates: tuple[int, ...]
    seeds: tuple[int, ...]


def is_function(method: Any) -> bool:
    """Whether the method is called like `select`, as opposed to being a statistic."""
    return (
        callable(method)
        and not isinstance(method, type | Statistic)
        and not hasattr(method, "get_params")
    )


def can_batch(source: Any, cell: dict[str, Any], method: Any) -> bool:
    """Whether a replicate is one JAX program."""
    if callable(source) or is_function(method) or _is_comparator(method):
        return False
    p = sources.mediator_count(source, cell)
    dense = samplers.covariance_kind(ModelX(), p, cell["n"]) != "sparse"
    return dense and getattr(resolve(method, p), "traceable", False)


def run_batched(source: Any, method: Any, task: Task, devices: list[Any], width: int) -> list[Row]:
    generator = sources.on_device(source, task.cell)
    statistic, step, rows = resolve(method, 1), width * len(devices), []
    for start in range(0, len(task.seeds), step):
        seeds = task.seeds[start : start + step]
        with numerics(devices[0]):
            # The last chunk is filled up with repeats, so that it needs no compilation of its own.
            keys = np.resize([jax.random.key_data(root_key(seed)) for seed in seeds], (step, 2))
            try:
                counts = np.asarray(
                    _sharded(statistic, tuple(devices), keys, generator, task.target)
                )
            except jax.errors.JaxRuntimeError as error:
                warnings.warn(
                    f"A batch failed, so its replicates run one at a time; try a smaller chunk. {error}",
                    stacklevel=1,
                )
                counts = np.zeros((step, 4), int)
        for seed, (sound, selected, correct, true) in zip(seeds, counts.tolist(), strict=False):
            # What float32 could not factorise goes the way of `select`, which falls back to float64.
            rows.append(
                _row(selected, correct, true, name_of(statistic))
                if sound
                else run_one(source, method, task, seed, devices[0])
            )
    return rows


@partial(jax.jit, static_argnums=(0, 1))
def _sharded(
    statistic: Statistic,
    devices: tuple[Any, ...],
    keys: Array,
    generator: sources.Generator,
    target: float,
) -> Array:
    def chunk(keys: Array, generator: sources.Generator, target: float) -> Array:
        def one(words: Array) -> Array:
            key = as_key(words)
            return replicate(key, generator(key), statistic, target, generator.ties)

        # On the CPU, batched LAPACK calls from several threads can deadlock XLA's pool.
        return jax.lax.map(one, keys) if devices[0].platform == "cpu" else jax.vmap(one)(keys)

    split, whole = PartitionSpec("replicates"), PartitionSpec()
    mesh = Mesh(np.array(devices), ("replicates",))
    mapped = jax.shard_map(
        chunk, mesh=mesh, in_specs=(split, whole, whole), out_specs=split, check_vma=False
    )
    return mapped(keys, generator, target)


def replicate(
    key: Array, arrays: tuple[Array, ...], statistic: Statistic, target: float, ties: bool
) -> Array:
    """`select` with default options, in pure JAX: whether it is sound, and the counts that `_row` takes."""
    exposure, mediators, outcome, confounders, truth = arrays
    x, v, m = (standardised(block) for block in (exposure[None], confounders.T, mediators.T))
    continuous = tuple(range(1 + confounders.shape[1]))
    data = arrange(x, v, m, standardised(outcome)[:, None], "gaussian", continuous)
    sampler_key, draw_key = analysis_keys(key)
    sampler, sound = samplers.fit_default(sampler_key, data, ties)
    z = draw(
        jax.random.fold_in(draw_key, 0),
        DrawInputs(data, data, sampler, None),
        Recipe(statistic, "gaussian", False),
    ).z
    selected = decide(product(*z)[None], target).selected
    return jnp.stack(
        [sound & jnp.isfinite(z).all(), selected.sum(), (selected & truth).sum(), truth.sum()]
    )


def run_one(source: Any, method: Any, task: Task, seed: int, device: Any) -> Row:
    """One replicate through the code of `select`. Whatever goes wrong is its result."""
    try:
        with numerics(device):
            made = sources.data_set(source, task.cell, seed)
            roles = {role: getattr(made, role) for role in ROLES}
            if is_function(method):
                result = method(**roles, fdr=task.target, seed=seed)
            elif _is_comparator(method):
                result = comparators.run(method, prepare(**roles), task.target, seed)
            else:
                result = analyse(prepare(**roles), Options(task.target, method, seed=seed), device)
        return _score(result, list(made.truth))
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def _score(result: Any, truth: list[Any]) -> Row:
    selected, table = result.selected, getattr(result, "table", None)
    if table is not None:
        if unknown := [name for name in truth if name not in table.index]:
            raise InputError(
                f"truth lists {listing(unknown)}, which the mediators do not name. Use their names."
            )
        if "group" in table:  # a group is true if it holds a true mediator
            selected, truth = table["group"].loc[selected], table["group"].loc[truth]
    used = getattr(result, "settings", {}).get("statistic", "")
    return _row(len(set(selected)), len(set(selected) & set(truth)), len(set(truth)), used)


def _row(selected: int, correct: int, true: int, statistic: str) -> Row:
    return {
        "selected": selected,
        "correct": correct,
        "true": true,
        "statistic": statistic,
        "error": "",
    }


def _is_comparator(method: Any) -> bool:
    return isinstance(method, str) and method in comparators.METHODS
