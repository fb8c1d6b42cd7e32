"""Steps 1 and 2, for one draw of knockoffs or for many. Sweeps map the same `draw` over replicates."""

from collections import Counter
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.backend import cluster
from gkms_jax.backend.memory import batch_size, draw_bytes
from gkms_jax.backend.runtime import as_key, device_name, find_devices, numerics, progress
from gkms_jax.errors import InputError
from gkms_jax.kernels import path_a
from gkms_jax.kernels.data import Data, make_problem, unswap
from gkms_jax.kernels.knockoffs.diagnostics import diagnose
from gkms_jax.knockoffs.samplers import Sampler
from gkms_jax.statistics.protocol import Importance, Statistic, name_of


class DrawInputs(NamedTuple):
    """What all draws share. The two paths have the same data unless the subjects were split."""

    data_a: Data
    data_b: Data
    sampler: Sampler
    groups: Array | None


class Recipe(NamedTuple):
    statistic: Statistic
    family: str
    spline: bool


class Remote(NamedTuple):
    client: Any
    device: str  # the kind that each worker looks for


class Draw(NamedTuple):
    z: Any  # (4, p): path a's statistic for the mediator and its knockoff, then path b's
    converged: Any
    diagnostics: Any
    details: Any


def draw(key: Array, inputs: DrawInputs, recipe: Recipe) -> Draw:
    a_key, knockoff_key, swap_key, fit_key = jax.random.split(key, 4)
    data = inputs.data_b
    z_a = path_a.statistics(a_key, inputs.data_a, inputs.groups, recipe.spline)
    knockoffs = inputs.sampler(knockoff_key)
    diagnostics = diagnose(data.mediators, knockoffs, data.basis, inputs.groups)
    problem, swapped = make_problem(swap_key, data, knockoffs, inputs.groups, recipe.family)
    del knockoffs  # may be gigabytes
    fit = recipe.statistic.measure(problem, fit_key)
    fit = fit if isinstance(fit, Importance) else Importance(fit)
    if np.shape(fit.values) not in (
        (len(problem.variables),),
        (len(problem.variables) + len(problem.covariates),),
    ):
        raise InputError(
            f"The statistic {name_of(recipe.statistic)} returned shape {np.shape(fit.values)}. Return one "
            f"importance for each of the {len(problem.variables)} rows of problem.variables."
        )
    z_b = unswap(jnp.asarray(fit.values, jnp.float32)[: len(problem.variables)], swapped)
    return Draw(jnp.concatenate([z_a, z_b]), fit.converged, diagnostics, fit.details)


def run_draws(
    key: Array, count: int, inputs: DrawInputs, recipe: Recipe, device: Any, remote: Remote | None
) -> Draw:
    """All draws, stacked on the host. A draw's key depends on its index alone."""
    if remote is not None:
        work = partial(
            _remote_draw, jax.device_get((jax.random.key_data(key), inputs)), recipe, remote.device
        )
        found = dict(cluster.spread(work, range(count), remote.client))
        draws = [found[index] for index in range(count)]
    elif count > 1 and getattr(recipe.statistic, "traceable", False):
        width = batch_size(device, draw_bytes(*inputs.data_b.mediators.shape), count)
        return jax.device_get(_batch(key, inputs, recipe, count, width))._replace(details={})
    else:
        draws = []
        with progress(count, "Knockoff draws") as bar:
            for index in range(count):
                draws.append(jax.device_get(draw(jax.random.fold_in(key, index), inputs, recipe)))
                bar.update()
    stacked = jax.tree.map(
        lambda *parts: np.stack(parts), *(one._replace(details=None) for one in draws)
    )
    details = [dict(one.details or {}) for one in draws]
    if count > 1 and "statistic" in details[0]:
        chosen = Counter(str(detail["statistic"]) for detail in details)
        typical = next(
            detail for detail in details if detail["statistic"] == chosen.most_common(1)[0][0]
        )
        details[0] = {**typical, "statistic_by_draw": dict(chosen)}
    return stacked._replace(
        details=jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), details[0])
    )


@partial(jax.jit, static_argnames=("recipe", "count", "width"))
def _batch(key: Array, inputs: DrawInputs, recipe: Recipe, count: int, width: int) -> Draw:
    def one(index: Array) -> Draw:
        return draw(jax.random.fold_in(key, index), inputs, recipe)

    return jax.lax.map(one, jnp.arange(count), batch_size=width if width > 1 else None)


def _remote_draw(
    shared: tuple[np.ndarray, DrawInputs], recipe: Recipe, kind: str, index: int
) -> Draw:
    device = find_devices(kind)[0]
    with numerics(device):
        key = as_key(shared[0])
        result = jax.device_get(
            draw(jax.random.fold_in(key, index), jax.device_put(shared[1]), recipe)
        )
    return result._replace(details={**(result.details or {}), "workers": device_name(device)})
