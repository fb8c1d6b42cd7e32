"""Where a sweep's data come from: a setting of the paper, planted signals, or the user's generator."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from gkms_jax.backend.runtime import root_key
from gkms_jax.errors import InputError, check_choice, check_count, listing
from gkms_jax.simulation import settings
from gkms_jax.simulation.planted import Planted, plant

PAPER_CELL = {"n": 1000, "p": 100, "rho": 0.3, "a": 0.3, "b": 0.3}


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["arguments"],
    meta_fields=["function", "shape", "ties"],
)
@dataclass(frozen=True)
class Generator:
    """Makes a data set on the device from a key. Other `arguments` need no new compilation."""

    function: Callable[..., tuple[Array, ...]]
    shape: tuple[tuple[str, Any], ...]
    arguments: tuple[Any, ...]
    ties: bool  # whether a mediator may repeat values

    def __call__(self, key: Array) -> tuple[Array, ...]:
        return self.function(key, *self.arguments, **dict(self.shape))


def source_name(source: Any) -> str:
    """Part of every replicate's seed, so it must not change between runs."""
    if isinstance(source, str):
        return source
    source = source.func if isinstance(source, partial) else source
    return (
        "planted"
        if isinstance(source, Planted)
        else getattr(source, "__name__", type(source).__name__)
    )


def grid_defaults(source: Any, grid: dict[str, Any]) -> dict[str, Any]:
    """The grid's axes in order, with the source's defaults for those not given."""
    if callable(source):
        try:
            inspect.signature(source).bind(seed=0, **grid)
        except TypeError as error:
            raise InputError(
                f"The generator must take seed and the grid's names as keywords: {error}."
            ) from error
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
            raise InputError(
                f"n={cell['n']} is more than the {len(source.mediators)} subjects given. Lower it."
            )


def mediator_count(source: str | Planted, cell: dict[str, Any]) -> int:
    return cell["p"] if isinstance(source, str) else source.mediators.shape[1]


def on_device(source: str | Planted, cell: dict[str, Any]) -> Generator:
    if isinstance(source, str):
        shape = (("setting", source), ("n", cell["n"]), ("p", cell["p"]))
        return Generator(
            settings.generate,
            shape,
            tuple(float(cell[name]) for name in ("rho", "a", "b")),
            ties=False,
        )
    counts = np.array([source.signals, source.exposure_only, source.outcome_only], np.int32)
    arguments = (source.mediators, counts, float(cell["a"]), float(cell["b"]))
    return Generator(plant, (("n", cell["n"]), ("shape", source.shape)), arguments, ties=True)


def data_set(source: Any, cell: dict[str, Any], seed: int) -> Any:
    """One replicate's data on the host: an object with the fields of `Simulated`."""
    if callable(source):
        return source(seed=seed, **cell)
    exposure, mediators, outcome, confounders, truth = jax.device_get(
        on_device(source, cell)(root_key(seed))
    )
    return settings.Simulated(
        exposure, mediators, outcome, confounders, np.flatnonzero(truth).tolist()
    )
