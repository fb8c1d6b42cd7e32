"""Where a sweep's data come from: the paper's settings, planted signals, or a user's generator."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.aliases import Values
from gkms_jax.backend.runtime import root_key
from gkms_jax.errors import InputError, check_choice, listing
from gkms_jax.simulation import settings
from gkms_jax.simulation.outcomes import PlantedFamily
from gkms_jax.simulation.planted import Planted, check_size, plant, sampled_rows, subjects_for
from gkms_jax.simulation.settings import DeviceData, SettingName

PAPER_CELL = {"n": 1000, "p": 100, "rho": 0.3, "a": 0.3, "b": 0.3}


class DataSet(Protocol):
    """What a user's generator returns: an object with the fields of `Simulated`.

    `clusters`, `weights` and `prevalence` may be left out.
    """

    @property
    def exposure(self) -> Values: ...
    @property
    def mediators(self) -> object: ...  # values, or `Voxels`
    @property
    def outcome(self) -> Values: ...
    @property
    def confounders(self) -> Values | None: ...
    @property
    def truth(self) -> Iterable[Hashable]: ...


Source: TypeAlias = SettingName | Planted | Callable[..., DataSet]

#: One point of a grid: keyword arguments for the source, whose types only the source knows.
Cell: TypeAlias = dict[str, Any]


@partial(
    jax.tree_util.register_dataclass,
    data_fields=["arguments"],
    meta_fields=["function", "static"],
)
@dataclass(frozen=True)
class Generator:
    """Makes a data set on the device from a key. Other `arguments` need no new compilation."""

    function: Callable[..., DeviceData]
    static: tuple[tuple[str, Hashable], ...]  # keywords that fix the program, such as n
    arguments: tuple[float | np.ndarray | None, ...]

    def __call__(self, key: Array) -> DeviceData:
        return self.function(key, *self.arguments, **dict(self.static))


def source_name(source: Source) -> str:
    """Part of every replicate's seed, so it must not change between runs."""
    if isinstance(source, str):
        return source
    if isinstance(source, Planted):
        return "planted"
    function = source.func if isinstance(source, partial) else source
    return getattr(function, "__name__", type(function).__name__)


def has_parameter(source: Source, name: str) -> bool:
    """Whether a user's generator takes this name itself."""
    return callable(source) and name in inspect.signature(source).parameters


def grid_defaults(source: Source, grid: Mapping[str, object]) -> dict[str, object]:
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
        defaults = {"n": source.subjects, "a": 0.3, "b": 0.3}
    else:
        check_choice("setting", source, get_args(SettingName))
        defaults = PAPER_CELL
    unknown = grid.keys() - defaults.keys()
    if unknown:
        raise InputError(
            f"This setting has no {listing(unknown)}. "
            f"Its grid is {listing(defaults)} and fdr, the target."
        )
    return {**defaults, **grid}


def check_cell(source: Source, cell: Cell) -> None:
    if isinstance(source, str):
        settings.check_setting(source, **cell)
    elif isinstance(source, Planted):
        check_size(source, cell["n"])
        settings.check_finite(a=cell["a"], b=cell["b"])


def mediator_count(source: SettingName | Planted, cell: Cell) -> int:
    return cell["p"] if isinstance(source, str) else source.p


def family_of(source: Source) -> PlantedFamily:
    return source.family if isinstance(source, Planted) else "gaussian"


def on_device(source: SettingName | Planted, cell: Cell) -> Generator:
    n = cell["n"]
    a, b = float(cell["a"]), float(cell["b"])
    if isinstance(source, str):
        return Generator(
            settings.generate,
            static=(("setting", source), ("n", n), ("p", cell["p"])),
            arguments=(float(cell["rho"]), a, b),
        )
    counts = np.array([source.signals, source.exposure_only, source.outcome_only], np.int32)
    clusters = None if source.clusters is None else np.asarray(source.clusters)
    exposed, rate = (None if x is None else float(x) for x in (source.exposed, source.rate))
    return Generator(
        plant,
        static=(
            ("n", n),
            ("shape", source.shape),
            ("family", source.family),
            ("shuffled", n > source.subjects),
        ),
        arguments=(subjects_for(source, n), counts, a, b, clusters, exposed, rate),
    )


def data_set(source: Source, cell: Cell, seed: int) -> DataSet:
    """One replicate's data, on the host."""
    if callable(source):
        return source(seed=seed, **cell)
    generator = on_device(source, cell)
    made = generator(root_key(seed)).on_host()
    if not isinstance(source, Planted) or not source.has_design:
        return made
    clusters = None if source.clusters is None else jnp.asarray(source.clusters)
    rows = np.asarray(sampled_rows(root_key(seed), source.subjects, cell["n"], clusters))
    return replace(
        made,
        clusters=None if clusters is None else np.asarray(clusters)[rows],
        weights=None if source.weights is None else np.asarray(source.weights)[rows],
    )
