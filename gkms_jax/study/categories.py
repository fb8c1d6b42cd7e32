"""Yes/no and categorical mediators as indicator columns, and numbers that may be labels."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from gkms_jax.errors import InputError, listing
from gkms_jax.study.encoding import MOST_LEVELS, Levels, level_codes
from gkms_jax.study.notes import Note

FEW_VALUES = 6
FEWEST_WITH_A_LABEL = 5  # a count skips values only in its tail, where subjects are fewer
GLANCE = 32  # rows that rule out nearly every continuous column


class Expanded(NamedTuple):
    values: np.ndarray
    names: tuple[Hashable, ...]
    source: np.ndarray  # each column's position among the mediators that were given
    notes: list[Note]


def coded(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[int, Levels]]:
    """The frame with codes in place of labels, and the levels of those columns by position."""
    kinds = {dtype for dtype in set(frame.dtypes.to_numpy()) if _may_hold_labels(dtype)}
    if not kinds:
        return frame, {}
    frame = frame.copy(deep=False)
    levels = {}
    for j, dtype in enumerate(frame.dtypes):
        if dtype not in kinds:
            continue
        column = frame.iloc[:, j]
        is_numeric = pd.to_numeric(column.dropna().astype(object), errors="coerce").notna().all()
        if isinstance(dtype, pd.CategoricalDtype) or not is_numeric:
            codes, levels[j] = level_codes("mediator", column, MOST_LEVELS)
            frame.isetitem(j, np.where(codes < 0, np.nan, codes))
    return frame, levels


def expanded(
    values: np.ndarray, names: Sequence[Hashable], levels: Mapping[int, Levels]
) -> Expanded:
    """Two levels give one column. More give one for each level but the commonest."""
    if not levels:
        return Expanded(values, tuple(names), np.arange(len(names)), [])
    columns = []
    notes = []
    for j, name in enumerate(names):
        own = {name: values[:, j]}
        if j in levels:
            own, message = _indicators(name, values[:, j], levels[j])
            notes.append(Note("info", message, (name,)))
        columns += [(column_name, column, j) for column_name, column in own.items()]
    new_names, arrays, source = zip(*columns, strict=True)
    index = pd.Index(new_names, tupleize_cols=False)
    if not index.is_unique:
        raise InputError(
            f"The mediator {listing(index[index.duplicated()])} has the name of a categorical "
            "mediator's level. Rename it."
        )
    return Expanded(np.column_stack(arrays), new_names, np.array(source), notes)


def likeliest_levels(indicators: np.ndarray) -> np.ndarray:
    """One mediator's indicators, with filled-in probabilities made into a level."""
    shares = np.column_stack([1 - indicators.sum(axis=1), indicators])
    return np.eye(shares.shape[1])[shares.argmax(axis=1), 1:]


def refuse_copy(name: Hashable, codes: np.ndarray, frames: Mapping[str, pd.DataFrame]) -> None:
    """Refuse a categorical mediator that is the outcome under other labels."""
    is_seen = ~np.isnan(codes)
    own = pd.factorize(codes[is_seen])[0]
    for other, column in frames["outcome"].items():
        if own.any() and np.array_equal(own, pd.factorize(column[is_seen])[0]):
            raise InputError(
                f"The mediator {name!r} is the same as {other!r}, given as outcome. "
                f"Leave it out of the mediators (--exclude '{name}')."
            )


def few_valued(
    values: np.ndarray, names: Sequence[Hashable], is_used: np.ndarray
) -> tuple[list[Note], list[str]]:
    """A note on whole numbers with few values, or a warning if they skip some, as labels do."""
    first = values[0]
    doubtful = np.flatnonzero(is_used & ~(first > np.floor(first)))
    glance = values[:GLANCE, doubtful]
    even = []
    uneven = {}
    for j in doubtful[~(glance > np.floor(glance)).any(axis=0)].tolist():
        taken, counts = np.unique(values[~np.isnan(values[:, j]), j], return_counts=True)
        if not 2 < len(taken) <= FEW_VALUES or (taken % 1).any():
            continue
        if np.ptp(np.diff(taken)) == 0:
            even.append(names[j])
        elif np.sort(counts)[-3] >= FEWEST_WITH_A_LABEL and _skips_common_values(taken, counts):
            uneven[names[j]] = taken.astype(int).tolist()
    remedy = "If they are labels, use .astype('category') (--categorical)."
    notes = []
    if even:
        message = f"The few values of {listing(even)} were taken as quantities. {remedy}"
        notes.append(Note("info", message, tuple(even)))
    if not uneven:
        return notes, []
    example = listing(next(iter(uneven.values())), most=FEW_VALUES)
    warning = (
        f"The values of {listing(uneven)} look like labels ({example}), but were taken as "
        f"quantities, with one slope. {remedy}"
    )
    return notes, [warning]


def _skips_common_values(taken: np.ndarray, counts: np.ndarray) -> bool:
    steps = np.diff(taken)
    return bool((counts[1:][steps > steps.min()] >= FEWEST_WITH_A_LABEL).any())


def _may_hold_labels(dtype: object) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) or is_string_dtype(dtype)


def _indicators(
    name: Hashable, codes: np.ndarray, levels: Levels
) -> tuple[dict[Hashable, np.ndarray], str]:
    is_gap = np.isnan(codes)
    present, counts = np.unique(codes[~is_gap].astype(int), return_counts=True)
    if len(present) < 2:
        return {name: codes}, f"The mediator {name!r} is categorical."

    def indicator(code: int) -> np.ndarray:
        return np.where(is_gap, np.nan, codes == code)

    if len(present) == 2:
        first, second = (levels[code] for code in present)
        message = f"The mediator {name!r} is 1 for {second!r} and 0 for {first!r}."
        return {name: indicator(present[1])}, message
    reference = present[counts.argmax()]
    message = (
        f"The mediator {name!r} is categorical, and its {len(present)} levels are tested together. "
        f"Their effects are against the commonest, {levels[reference]!r}."
    )
    others = present[present != reference]
    return {f"{name}={levels[code]}": indicator(code) for code in others}, message
