"""Where a sweep's data come from: a setting of the paper, planted signals, or the user's generator."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from gkms_jax.errors import InputError, check_choice, check_count, listing
from gkms_jax.runtime import root_key
from gkms_jax.simulation import settings
from gkms_jax.simulation.planted import Planted, plant

PAPER_CELL = {"n": 1000, "p": 100, "rho": 0.3, "a": 0.3, "b": 0.3}


class Generator(NamedTuple):
    """`function(key, *arguments, **dict(shape))` on the device. Only `shape` calls for a new compilation."""

    function: Callable[..., tuple[Array, ...]]
    shape: tuple[tuple[str, Any], ...]
    arguments: tuple[Any, ...]


def source_name(source: Any) -> str:
    """Part of every replicate's seed, so it must not change between runs."""
    if isinstance(source, str):
        return source
    source = source.func if isinstance(source, partial) else source
    return "planted" if isinstance(source, Planted) else getattr(source, "__name__", type(source).__name__)


def grid_defaults(source: Any, grid: dict[str, Any]) -> dict[str, Any]:
    """The grid's axes in order, with the source's defaults for those not given."""
    if callable(source):
        try:
            inspect.signature(source).bind(seed=0, **grid)
        except TypeError as error:
            raise InputError(f"The generator must take seed and the grid's names as keywords: {error}.") from error
        return dict(grid)
    if isinstance(source, Planted):
        defaults = {"n": len(source.mediators), "a": 0.3, "b": 0.3}
    else:
        check_choice("setting", source, settings.SETTINGS)
        defaults = PAPER_CELL
    if unknown := grid.keys() - defaults.keys():
        raise InputError(
            f"This setting has no {listing(unknown)}. Its grid is {listing(defaults)} and fdr, the target."
        )
    return defaults | grid


def check_cell(source: Any, cell: dict[str, Any]) -> None:
    if isinstance(source, str):
        settings.check_setting(source, **cell)
    elif isinstance(source, Planted):
        check_count("n", cell["n"], least=20)
        settings.check_finite(a=cell["a"], b=cell["b"])
        if cell["n"] > len(source.mediators):
            raise InputError(f"n={cell['n']} is more than the {len(source.mediators)} subjects given. Lower it.")


def on_device(source: Any, cell: dict[str, Any]) -> Generator | None:
    if isinstance(source, str):
        shape = (("setting", source), ("n", cell["n"]), ("p", cell["p"]))
        return Generator(settings.generate, shape, tuple(float(cell[name]) for name in ("rho", "a", "b")))
    if isinstance(source, Planted):
        counts = np.array([source.signals, source.exposure_only, source.outcome_only], np.int32)
        arguments = (source.mediators, counts, float(cell["a"]), float(cell["b"]))
        return Generator(plant, (("n", cell["n"]), ("shape", source.shape)), arguments)
    return None


def data_set(source: Any, cell: dict[str, Any], seed: int) -> Any:
    """One replicate's data on the host: an object with the fields of `Simulated`."""
    if (generator := on_device(source, cell)) is None:
        return source(seed=seed, **cell)
    *arrays, truth = jax.device_get(generator.function(root_key(seed), *generator.arguments, **dict(generator.shape)))
    exposure, mediators, outcome, confounders = arrays
    return settings.Simulated(exposure, mediators, outcome, confounders, np.flatnonzero(truth).tolist())
