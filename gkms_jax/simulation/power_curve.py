"""Power against the number of subjects: reading it off, and choosing the next size to try.

The probit of a test's power is about straight in √n. On those scales a few sizes give the curve,
which matters because each size compiles a program.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, ndtri

Z = 1.96  # of a 95% interval
FIRST = 250
STEPS = (10, 14, 18, 25, 35, 50, 70)  # of each power of ten; plans then share compiled programs
WITHOUT_SUBJECTS = -2.0  # the probit from which a line through a single size starts
LONGEST_JUMP = 4
CLOSE = 1.2  # within this ratio of a size that was tried, the curve's bend does not matter
EDGE = 1e-3  # keeps the probits of 0 and 1 finite


class Crossing(NamedTuple):
    """Where the curve reaches a power, and a 95% interval. None lies beyond the sizes tried."""

    n: int | None
    low: int | None
    high: int | None


def crossing(table: pd.DataFrame, power: float) -> Crossing:
    """The table's sizes ascend."""
    roots = np.sqrt(table["n"].to_numpy())
    return Crossing(*(_reached(roots, _curve(table, errors), power) for errors in (0, Z, -Z)))


def at_size(table: pd.DataFrame, column: str, n: int) -> float:
    """A column's value between the sizes that were tried."""
    roots = np.sqrt(table["n"])
    if column == "power":
        return float(ndtr(np.interp(math.sqrt(n), roots, _curve(table))))
    return float(np.interp(math.sqrt(n), roots, table[column]))


def next_size(table: pd.DataFrame, power: float, least: int, most: int) -> int | None:
    """None once the sizes tried enclose the interval, and one is close to the crossing."""
    sizes = table["n"].tolist()
    steps = (step * 10**digits for step in STEPS for digits in range(len(str(most))))
    allowed = sorted({least, most, *(step for step in steps if least < step < most)})
    larger = [size for size in allowed if size > sizes[-1]]
    smaller = [size for size in allowed if size < sizes[0]]
    n, low, high = crossing(table, power)
    if n is None:
        guess = _extended(table, power, end=-1)
        return next((size for size in larger if size >= guess), max(larger, default=None))
    if n == sizes[0]:
        return _nearest(smaller, _extended(table, power, end=0))
    below = max(size for size in sizes if size < n)
    above = min(size for size in sizes if size >= n)
    between = [size for size in allowed if below < size < above]
    if between and min(n / below, above / n) > CLOSE:
        return _nearest(between, n)
    if high is None and larger:
        return larger[0]
    return smaller[-1] if low == sizes[0] and smaller else None


def _probit(power: np.ndarray | float) -> np.ndarray:
    return ndtri(np.clip(power, EDGE, 1 - EDGE))


def _curve(table: pd.DataFrame, errors: float = 0) -> np.ndarray:
    """The probits of the nearest rising curve to the power plus so many standard errors."""
    return _probit(isotonic_regression(table["power"] + errors * table["power_se"].fillna(0)).x)


def _reached(roots: np.ndarray, curve: np.ndarray, power: float) -> int | None:
    is_enough = curve >= _probit(power)
    if not is_enough.any():
        return None
    above = int(is_enough.argmax())
    around = slice(max(above - 1, 0), above + 1)
    root = np.interp(_probit(power), curve[around], roots[around])
    return math.ceil(round(root**2, 6))


def _extended(table: pd.DataFrame, power: float, end: int) -> float:
    """Where the line through the curve's first or last piece reaches the power."""
    roots = np.sqrt(table["n"].to_numpy())
    curve = _curve(table)
    slopes = np.diff(curve, prepend=WITHOUT_SUBJECTS) / np.diff(roots, prepend=0)
    root = roots[end] + (_probit(power) - curve[end]) / max(slopes[end], 1e-9)
    reach = math.sqrt(LONGEST_JUMP)
    return float(np.clip(root, roots[end] / reach, roots[end] * reach) ** 2)


def _nearest(sizes: list[int], guess: float) -> int | None:
    return min(sizes, key=lambda size: abs(math.log(size / guess)), default=None)
