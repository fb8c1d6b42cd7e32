"""Look at some columns of a matrix that may be gigabytes, without a copy of it.

The checks of the mediators first glance at a few rows, which clear nearly every column. Only the
columns still in doubt are then read whole, a block at a time.
"""

from collections.abc import Callable

import numpy as np

BLOCK_CELLS = 2_000_000


def by_blocks(
    measure: Callable[[np.ndarray], np.ndarray], values: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """`measure(values[:, columns])`, for a measure that gives one number for each column."""
    if not len(columns):
        return np.zeros(0)
    step = max(BLOCK_CELLS // len(values), 1)
    starts = range(0, len(columns), step)
    return np.concatenate([measure(values[:, columns[at : at + step]]) for at in starts])


def spaced(count: int, most: int) -> slice | np.ndarray:
    """An index for at most `most` of `count` items, evenly spread."""
    return slice(None) if count <= most else np.linspace(0, count - 1, most).astype(int)
