"""From a study that is too wide for a device to the few blocks that are worth testing.

Only a mediator with some path a can be selected, so a scan of path a chooses those to test. It
ranks each by the better of itself and its knockoff, and does not see the outcome, so it favours
the sign of no W. The outcome chooses only what they are adjusted for: the mediators that it
follows, and their closest neighbours. A missed correlation misleads only if it involves those.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float, Int

from gkms_jax.backend.threads import on_devices
from gkms_jax.kernels import path_a
from gkms_jax.kernels.conditional.path_a import log_p_values
from gkms_jax.kernels.data import Data, Problem, problem_of
from gkms_jax.kernels.knockoffs.sparse import chance_correlation, directions
from gkms_jax.kernels.linear import residual, standardised
from gkms_jax.kernels.program import program
from gkms_jax.kernels.shapes import Basis, Rows
from gkms_jax.knockoffs.model_x import ModelX
from gkms_jax.selection.division import Division
from gkms_jax.selection.options import Options
from gkms_jax.statistics.screen import screen
from gkms_jax.study.record import Study

BLOCKS_ABOVE = 50_000  # mediators
SCANNED = 2000  # columns at a time; copying a power of two of them is slow on a CPU
TESTED = 8192  # in a block
FEWEST_BLOCKS = 3
PLAIN_PATH_A = 2.5  # z-score; all that pass it are tested, in as many blocks as that takes
LEADERS = 192  # mediators that the outcome follows most
NEIGHBOURS = 4  # of each leader
CONTEXT = LEADERS * (1 + NEIGHBOURS)

Result = TypeVar("Result")


class Pool(NamedTuple):
    """Columns of the study. Only the conditional rule may select those that the outcome chose."""

    tested: np.ndarray
    passed: np.ndarray  # marks those of `tested` that path a chose
    context: np.ndarray  # what every block is adjusted for
    scanned: dict[str, np.ndarray]  # path a's columns of the table, for all mediators

    def blocks(self) -> Iterator[tuple[np.ndarray, int]]:
        """Each block's columns, and how many of them it tests. One size needs one program."""
        size = TESTED + CONTEXT
        for own in np.array_split(self.tested, -(-len(self.tested) // TESTED)):
            yield pd.unique(np.concatenate([own, self.context, np.arange(size)]))[:size], len(own)


def obstacle(study: Study, options: Options) -> str | None:
    """What needs all mediators at once, if anything."""
    model = options.knockoffs
    is_sparse = isinstance(model, ModelX) and not model.is_dense(*study.mediators.T.shape)
    is_given = {
        "groups": options.has_groups,
        "mediators with more than two levels": bool(study.indicators),
        "the places of voxels or vertices": study.space is not None,
        "knockoffs other than the sparse model's": not is_sparse,
    }
    return " and ".join(name for name, given in is_given.items() if given) or None


def pool(
    study: Study,
    options: Options,
    division: Division,
    outlines: tuple[Data, Data],
    key: Array,
    devices: Sequence[jax.Device],
) -> Pool:
    """`outlines` are the two paths' data but for the mediators, and `key` is path a's."""
    of_a, of_b = (Reader(study.mediators, rows, devices) for rows in division[:2])
    z, log_p = _path_a(of_a, outlines[0], key, options)
    outline = replace(problem_of(outlines[1], study.family), among=np.int32(of_b.p))

    def take(columns: np.ndarray) -> Problem:
        return replace(outline, variables=of_b.rows(columns))

    leaders = screen(outline, of_b.scan, take, LEADERS)
    neighbours = most_correlated(of_b, outline.basis, leaders)

    strength = z.max(axis=(0, 1)) * len(division.path_a) ** 0.5
    count = max(np.sum(strength > PLAIN_PATH_A), FEWEST_BLOCKS * TESTED - LEADERS)
    passed = np.argsort(-strength, kind="stable")[:count]
    tested = np.union1d(passed, leaders)
    if options.genomic_ranks is not None:  # so that neighbours along the genome share a block
        tested = tested[np.argsort(options.genomic_ranks[study.columns[tested]], kind="stable")]
    context = np.append(leaders, neighbours)
    if options.tests_sets:  # which form within a block, so leaders and their near copies go first
        tested = tested[np.argsort(~np.isin(tested, context), kind="stable")]
    z_a, z_a_knockoff = z.mean(axis=0, dtype=float)
    scanned = {"z_a": z_a, "z_a_knockoff": z_a_knockoff, "p_a": np.exp(log_p.astype(float))}
    return Pool(tested, np.isin(tested, passed), context, scanned)


@dataclass(frozen=True, eq=False)
class Reader:
    """`values` is (all subjects, p) and may be memory-mapped. `subjects` are the rows in use."""

    values: np.ndarray
    subjects: np.ndarray
    devices: Sequence[jax.Device]

    @property
    def p(self) -> int:
        return self.values.shape[1]

    def rows(self, columns: np.ndarray) -> Array:
        """These mediators, standardised, on the calling thread's device."""
        is_run = (np.diff(columns) == 1).all()
        part = self.values[:, slice(columns[0], columns[-1] + 1) if is_run else columns]
        if len(self.subjects) < len(part):
            part = part[self.subjects]
        # Shifted in the input's own precision, since a large mean would swallow the digits.
        shifted = np.empty(part.T.shape, np.float32)
        return _standardised(np.subtract(part.T, part[:1].T, out=shifted, casting="unsafe"))

    def each(self, function: Callable[[Array, np.ndarray], Result]) -> list[Result]:
        """The function of each run's rows and columns. The last run repeats the last column."""

        def of_run(start: int) -> Result:
            columns = np.arange(start, start + SCANNED, dtype=np.int32).clip(max=self.p - 1)
            return jax.device_get(function(self.rows(columns), columns))

        return list(on_devices(of_run, range(0, self.p, SCANNED), self.devices, "Scanning"))

    def joined(self, parts: Sequence[Array | np.ndarray]) -> np.ndarray:
        return np.concatenate(parts, axis=-1)[..., : self.p]

    def scan(self, function: Callable[[Array], Array]) -> np.ndarray:
        return self.joined(self.each(lambda rows, _: function(rows)))


@program()
def _standardised(rows: Rows) -> Rows:
    """Divided by their mean size first, so that very large or small units cannot overflow."""
    return standardised(rows / (jnp.abs(rows).mean(axis=1, keepdims=True) + 1e-37))


def _path_a(
    reader: Reader, outline: Data, key: Array, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """The statistics (draws, 2, p) that the filter will use, and the log p-values."""
    outline = jax.device_get(outline)  # on the host, so that every device can use it
    spline = options.path_a == "spline"

    def of_run(rows: Array, columns: np.ndarray) -> tuple[Array, Array]:
        data = outline._replace(mediators=rows)
        z = path_a.statistics(key, data, columns, spline, options.draws)
        return z, log_p_values(data, spline)

    z, log_p = zip(*reader.each(of_run), strict=True)
    return reader.joined(z), reader.joined(log_p)


def most_correlated(reader: Reader, basis: Basis, asked: np.ndarray) -> np.ndarray:
    """The closest of all other mediators to each of these, where they are closer than chance."""
    own, basis = jax.device_get((reader.rows(asked), basis))
    runs = reader.each(partial(_closest, own, asked, basis))
    strength, found = (np.hstack(parts) for parts in zip(*runs, strict=True))
    best = np.argsort(-strength, axis=1, kind="stable")[:, :NEIGHBOURS]
    strength, found = (np.take_along_axis(each, best, axis=1) for each in (strength, found))
    return found[strength > 1.2 * chance_correlation(reader.p, len(reader.subjects))]


@program()
def _closest(
    own: Rows, asked: Int[Array, " asked"], basis: Basis, rows: Rows, columns: Int[Array, " p"]
) -> tuple[Float[Array, "asked count"], Int[Array, "asked count"]]:
    is_other = (asked[:, None] != columns) & (jnp.diff(columns, prepend=-1) > 0)
    correlations = directions(residual(own, basis)) @ directions(residual(rows, basis)).T
    strength, found = jax.lax.top_k(jnp.abs(correlations) * is_other, NEIGHBOURS)
    return strength, columns[found]
