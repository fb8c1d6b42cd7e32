"""A study made ready for the rules: subjects divided, and candidates in blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from gkms_jax.aliases import Settings
from gkms_jax.backend.memory import analysis_bytes, check_fits
from gkms_jax.backend.runtime import as_key, device_name, root_key
from gkms_jax.backend.threads import on_devices, slots_of
from gkms_jax.choices import Family
from gkms_jax.errors import InputError
from gkms_jax.kernels.data import Data
from gkms_jax.kernels.program import program
from gkms_jax.knockoffs.groups import group_labels
from gkms_jax.knockoffs.model import Candidates
from gkms_jax.selection import wide
from gkms_jax.selection.division import Division, divide
from gkms_jax.selection.options import Options
from gkms_jax.selection.transfer import Size, on_device, padded_size, weighted
from gkms_jax.statistics import resolve
from gkms_jax.statistics.protocol import can
from gkms_jax.statistics.screen import SCREEN_ABOVE
from gkms_jax.study.record import Study

MOST_PADDED = 2**23  # values; beyond it the work on the padding costs more than compiling
GENERATOR = "philox4x32"  # on the CPU it compiles and runs several times faster than JAX's default

Result = TypeVar("Result")


class Keys(NamedTuple):
    """A random key for each random step of an analysis."""

    model: Array
    path_a: Array
    draws: Array
    contest: Array
    folds: Array


class Block(NamedTuple):
    """Candidates that are modelled together. A study that fits on a device is one block.

    Attributes:
        data_a, candidates: path a's data, and path b's. They differ if subjects were split, and in
            their weights for a case-control sample.
        unit: each tested candidate's group, or its own position, from 0. The tested candidates
            come first, and any others are only adjusted for.
        numbers: for each row of the data, its unit's number in the whole study.
    """

    data_a: Data
    candidates: Candidates
    unit: np.ndarray
    numbers: np.ndarray

    @property
    def units(self) -> int:
        return int(self.unit.max()) + 1


@dataclass(frozen=True, eq=False)
class Plan:
    """What both rules start from. The units that they test are those of each block in turn.

    Attributes:
        blocks: each makes a block on the calling thread's device.
        unit: for each of the study's mediators, its place among those units; -1 if it has none.
        slots: the number of units with padding, which is the length that thresholds are found at.
        labels: each mediator's group, if there are groups.
        pool: how the mediators of a very wide study were chosen.
    """

    options: Options
    family: Family
    keys: Keys
    blocks: Sequence[Callable[[], Block]]
    unit: np.ndarray
    slots: int
    devices: Sequence[jax.Device] = field(default_factory=list)
    labels: np.ndarray | None = None
    division: Division | None = None
    pool: wide.Pool | None = None

    def each(self, function: Callable[[Block], Result]) -> list[Result]:
        """The function's result for each block. Several blocks are spread over the devices."""
        if len(self.blocks) == 1:
            return [function(self.blocks[0]())]
        return list(on_devices(lambda make: function(make()), self.blocks, self.devices, "Blocks"))


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the rules found.

    Attributes:
        columns: of the table, with a value for each of the plan's units.
        sets: the findings that are several units together.
        hidden: those that testing sets would have found, where it was not asked for.
    """

    columns: dict[str, np.ndarray]
    converged: Array | bool
    settings: Settings
    diagnostics: dict[str, np.ndarray] = field(default_factory=dict)
    sets: Sequence[np.ndarray] = ()
    hidden: Sequence[np.ndarray] = ()


@program()
def analysis_keys(key: Array) -> Keys:
    return Keys(*jax.random.split(as_key(jax.random.key_data(key), GENERATOR), len(Keys._fields)))


def make_plan(study: Study, options: Options, devices: Sequence[jax.Device]) -> Plan:
    if options.path_a == "spline" and study.exposure_levels:
        raise InputError(
            "path_a='spline' has nothing to bend: the exposure has levels. Leave it out."
        )
    if options.has_own_law:
        study.refuse_categories("Knockoffs or a covariance of your own", "the default knockoffs")
    division = divide(study, options)
    keys = analysis_keys(root_key(options.seed))
    plan = partial(Plan, options, study.family, keys, division=division)
    p, n = len(study.names), len(division.path_b)
    obstacle = wide.obstacle(study, options)
    if p <= wide.BLOCKS_ABOVE or obstacle:
        _check_memory(options, p, n, devices[:1], obstacle if p > wide.BLOCKS_ABOVE else None)
        block, labels = _grouped(_block(study, options, division), study, options)
        return plan([lambda: block], block.unit, len(block.numbers), devices[:1], labels)

    _check_memory(options, wide.TESTED + wide.CONTEXT, n, slots_of(devices))
    outline = _block(_on_columns(study, np.arange(1)), options, division, pad=False)
    outlines = outline.data_a, outline.candidates.data
    pool = wide.pool(study, options, division, outlines, keys.path_a, devices)

    def block_of(columns: np.ndarray, tested: int) -> Block:
        block = _block(_on_columns(study, columns), options, division, pad=False)
        data = block.candidates.data._replace(among=np.int32(p))
        candidates = replace(block.candidates, data=data)
        return Block(block.data_a, candidates, np.arange(tested), columns.astype(np.int32))

    unit = np.full(p, -1)
    unit[pool.tested] = np.arange(len(pool.tested))
    blocks = [partial(block_of, *each) for each in pool.blocks()]
    return plan(blocks, unit, len(pool.tested), devices, pool=pool)


def _block(study: Study, options: Options, division: Division, pad: bool = True) -> Block:
    """All of the study's mediators, each a unit of its own."""
    study_b = _on_rows(study, division.path_b)
    size = _size(study_b, options) if pad else None
    data_b, centre, scale = on_device(study_b, size)
    study_a = _on_rows(study, division.path_a) if options.split else study_b
    data_a = data_b
    if options.split:
        size_a = size and size._replace(n=max(size.n, len(study_a.rows)))
        data_a = on_device(study_a, size_a)[0]
    # Sampling by the outcome distorts path a, but not path b (Barber and Candès 2019).
    data_a = weighted(data_a, study_a.population_weights)
    candidates = Candidates(data_b, None, study_b, centre, scale)
    numbers = np.arange(len(data_b.mediators), dtype=np.int32)
    return Block(data_a, candidates, np.arange(len(study.names)), numbers)


def _size(study: Study, options: Options) -> Size | None:
    """None if the analysis takes its data as they are."""
    n, p = study.mediators.shape
    size = padded_size(p, n)
    is_small = size.p <= SCREEN_ABOVE and size.p * size.n <= MOST_PADDED
    statistic = resolve(options.statistic)
    can_pad = options.knockoffs.takes_padding(p, n) and can(statistic, "takes_padding")
    return size if is_small and can_pad else None


def _grouped(block: Block, study: Study, options: Options) -> tuple[Block, np.ndarray | None]:
    """The block with its groups, and their labels. A category's columns are always one unit."""
    labels = None
    if options.groups is not None and options.has_groups:
        # The key only breaks ties, which must not make the conditional rule depend on the seed.
        key = analysis_keys(root_key(0)).model
        labels = group_labels(options.groups, study, block.candidates.data, key)
    elif not study.indicators:
        return block, None
    unit = pd.factorize(study.columns if labels is None else labels)[0]
    numbers = np.append(unit, block.numbers[len(unit) :]).astype(np.int32)  # padding stays apart
    candidates = replace(block.candidates, groups=jnp.asarray(numbers))
    return Block(block.data_a, candidates, unit, numbers), labels


def _on_rows(study: Study, rows: np.ndarray) -> Study:
    return study if len(rows) == len(study.rows) else study.with_rows(rows)  # which copies


def _on_columns(study: Study, columns: np.ndarray) -> Study:
    names = tuple(study.names[j] for j in columns.tolist())
    return replace(study, mediators=study.mediators[:, columns], names=names)


def _check_memory(
    options: Options, p: int, n: int, slots: Sequence[jax.Device], obstacle: str | None = None
) -> None:
    """`slots` has a device for each block that is worked on at the same time."""
    dense = options.knockoffs.is_dense(p, n)
    purpose = f"An analysis of {n} subjects and {p} mediators"
    if obstacle:
        purpose = f"With {obstacle}, {purpose.lower()} cannot work in blocks. It"
    sparse = "gkms.ModelX(covariance='sparse'), " if dense and p > n else ""
    remedy = (
        f"Use {sparse}fewer mediators (a tighter mask, coarser voxels) or a device with more "
        "memory."
    )
    for device in slots:
        on_cpu = device.platform == "cpu"  # whose devices all share the host's memory
        at_once = len(slots) if on_cpu else slots.count(device)
        busy = f" If {device_name(device)} is busy, leave it out of CUDA_VISIBLE_DEVICES."
        need = at_once * analysis_bytes(p, n, dense, can(resolve(options.statistic), "is_linear"))
        check_fits(need, purpose, remedy + ("" if on_cpu else busy), device)
