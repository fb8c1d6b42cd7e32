"""Warnings about read counts, whose totals are set by the depth of sequencing."""

import numpy as np

from gkms_jax.study.blocks import spaced
from gkms_jax.study.least_squares import f_tests, orthonormal_columns, rest

FEWEST_COUNTS = 10  # columns
SAMPLED = 20  # columns
MOSTLY = 0.8  # of those are counts, since a few other measures may stand among them
LARGE_COUNT = 50  # beyond most questionnaires' scores
LEVEL = 0.01  # of the test of depth against the exposure
ADJUSTED = 0.01  # of the depth's variance; if confounders leave less, it is one of them


def raw_count_warnings(values: np.ndarray, is_used: np.ndarray) -> list[str]:
    """If most mediators are counts whose largest values dwarf the rest, as in sequencing."""
    some = _some_counts(values, np.flatnonzero(is_used))
    if some is None or np.mean(some.std(axis=0) > 1.5 * some.mean(axis=0)) <= 0.5:
        return []
    return [
        "The mediators look like raw counts, so a few subjects and the depth of sequencing can "
        "decide the answer. Use transform='log-ratio', or transform='log' if the depth is even, "
        "or keep the counts with transform='none'."
    ]


def depth_warnings(values: np.ndarray, exposure: np.ndarray, confounders: np.ndarray) -> list[str]:
    """Counts and their plain logarithms keep the depth in every column."""
    if _some_counts(values, np.arange(values.shape[1])) is None:
        return []
    depth = np.log1p([row.sum(dtype=float, where=row > 0) for row in values])
    basis = orthonormal_columns(confounders)
    left = rest(depth, basis)
    if np.ptp(depth) == 0 or left.var() <= ADJUSTED * depth.var():
        return []
    if f_tests(exposure, basis, left[:, None], clusters=None).item() > LEVEL:
        return []
    return [
        "The mediators look like counts, and the subjects' totals differ with the exposure. If "
        "that is the depth of sequencing, or another scale that they share, every mediator gets a "
        "false path a. Use transform='log-ratio', or add the logarithm of the total as a "
        "confounder."
    ]


def _some_counts(values: np.ndarray, columns: np.ndarray) -> np.ndarray | None:
    """A sample of the columns, if they are many and hold counts, some of them large."""
    if len(columns) < FEWEST_COUNTS:
        return None
    sampled = columns[spaced(len(columns), SAMPLED)]
    if np.mean(~(values[0, sampled] % 1 > 0)) < MOSTLY:
        return None
    some = np.nan_to_num(values[:, sampled].astype(float))
    is_count = ((some >= 0) & (some == np.floor(some))).all(axis=0)
    some = some[:, is_count]
    return some if is_count.mean() >= MOSTLY and some.max() >= LARGE_COUNT else None
