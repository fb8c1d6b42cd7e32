"""Spot a number such as -9999 that stands for a missing value."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np
import pandas as pd

from gkms_jax.study.notes import Note

_REPEATED_DIGITS = [float(digit * length) for digit in "789" for length in range(2, 10)]
_OTHERS = [9.0, 99.9, 999.9, 9999.9, 99.99, 999.99, 9999.99, 997, 998, 9997, 9998, 99998]
_POSITIVE = _OTHERS + _REPEATED_DIGITS
USUAL_CODES = (*_POSITIVE, *(-code for code in _POSITIVE), -1.0, -7.0, -8.0)
GENUINE = "not_missing"  # the key in a frame's `attrs`
MOST_NEGATIVE_CODES = 4  # in one column
MOST_SEARCHED = 2000  # columns with a negative whole number


def as_stored(codes: Iterable[float]) -> np.ndarray:
    """The codes, and what single precision makes of them: 99.9 becomes 99.90000153."""
    exact = np.array(list(codes), float)
    with np.errstate(over="ignore"):
        return np.concatenate([exact, exact.astype(np.float32)])


_STORED_CODES = frozenset(as_stored(USUAL_CODES).tolist())


def declare_genuine(frame: pd.DataFrame, numbers: Collection[float]) -> None:
    """Record on a frame that these numbers are real. pandas hands that on to its columns."""
    if numbers:
        frame.attrs[GENUINE] = list(numbers)


def code_notes(frames: Iterable[pd.DataFrame]) -> list[Note]:
    """Point out likely codes in complete rows. The readers refuse them, but may be bypassed."""
    notes = []
    for frame in frames:
        genuine = frame.attrs.get(GENUINE, ())
        for name, column in frame.items():
            if column.dtype.kind not in "if":
                continue
            values = column.to_numpy(float, na_value=np.nan)[:, None]
            if not _may_be_code(values.min()) and not _may_be_code(values.max()):
                continue
            found = suspected_code(values, genuine) or next(negative_codes(values, genuine), None)
            if found is not None and not 0 <= found[1] < 99:
                message = f"{name!r} has the outlying value {found[1]:g}, which was used."
                notes.append(Note("info", f"{message} If it means missing, use NaN."))
    return notes


def _may_be_code(value: float) -> bool:
    return value in _STORED_CODES or (value < 0 and value.is_integer())


def suspected_code(values: np.ndarray, genuine: Collection[float]) -> tuple[int, float] | None:
    """A column and a usual code in it that lies far from its other values, if there is one."""
    codes = as_stored(code for code in USUAL_CODES if code not in genuine)
    lowest = np.fmin.reduce(values, axis=0)
    highest = np.fmax.reduce(values, axis=0)
    found = []
    for ends in (lowest, highest):
        for j in np.flatnonzero(np.isin(ends, codes)):
            column = values[:, j]
            others = column[np.isfinite(column) & ~np.isin(column, codes)]
            if len(others) and _stands_apart(ends[j], others):
                if ends[j] < 0:
                    return int(j), float(ends[j])
                found.append((int(j), float(ends[j])))
    # In thousands of skewed columns, such as read counts, some outlier is 99 by chance.
    if found and _far_maxima(values, highest) < 10 * len(found):
        return found[0]
    return None


def negative_codes(values: np.ndarray, genuine: Collection[float]) -> Iterator[tuple[int, float]]:
    """Columns whose only negative values are a few whole numbers off their scale, and the least."""
    lowest = np.fmin.reduce(values, axis=0, initial=0)
    is_whole = (lowest < 0) & (lowest == np.round(lowest)) & ~np.isin(lowest, list(genuine))
    for j in np.flatnonzero(is_whole)[:MOST_SEARCHED].tolist():
        levels, counts = np.unique(values[np.isfinite(values[:, j]), j], return_counts=True)
        codes, scale = levels[levels < 0], levels[levels >= 0]
        if len(codes) > MOST_NEGATIVE_CODES or len(scale) < 2 or (codes % 1).any():
            continue
        recurs = counts[0] > 1 and counts[: len(codes)].sum() < counts.sum() / 2
        skips = np.diff([*codes, scale[0]]).max() > 1.5 * np.diff(scale).min()
        is_far = scale[0] > 0 and len(scale) > 4 and _stands_apart(codes[-1], scale)
        if (recurs and skips) or is_far:
            yield j, float(lowest[j])


def _stands_apart(code: float, others: np.ndarray) -> bool:
    low = others.min()
    high = others.max()
    gap = max(low - code, code - high)
    spread = high - low
    if spread == 0:
        return abs(code) >= 999
    if abs(code) >= 10:
        return bool(gap > spread or code < 0 <= low)
    is_positive_scale = code < 0 < low and len(np.unique(others)) > 4
    return bool(gap > (spread / 4 if is_positive_scale else 3 * spread))


def _far_maxima(values: np.ndarray, highest: np.ndarray) -> int:
    """How many columns have a whole-numbered maximum that stands apart."""
    count = 0
    for j in np.flatnonzero(np.isfinite(highest) & (highest == np.round(highest))):
        others = values[values[:, j] < highest[j], j]
        count += len(others) > 0 and _stands_apart(highest[j], others)
    return count
