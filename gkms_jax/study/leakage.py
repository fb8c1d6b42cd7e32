"""Candidates that are the exposure, the outcome or a confounder under another name."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.study.blocks import BLOCK_CELLS, by_blocks

GLANCE = 16  # rows, or pairs of rows
SAME = 0.995  # correlation
# A rounded, logged or ranked copy orders the subjects as the outcome does. So does a sparse column
# by chance, which the correlation rules out, or any strong mediator if the outcome has few values.
SAME_IF_IN_ORDER = 0.6
FEWEST_VALUES = 5
FEWEST_ROWS = 20


def refuse_copies_of_roles(
    values: np.ndarray, names: Sequence[Hashable], frames: dict[str, pd.DataFrame]
) -> None:
    for role, frame in frames.items():
        for name, column in frame.items():
            if not pd.api.types.is_numeric_dtype(column.dtype):
                continue
            own = column.to_numpy(float)
            if np.ptp(own) == 0:
                continue
            own = own.astype(values.dtype)
            for j in np.flatnonzero((values[:GLANCE] == own[:GLANCE, None]).all(axis=0)).tolist():
                if np.array_equal(values[:, j], own):
                    raise InputError(
                        f"The mediator {names[j]!r} is the same as {name!r}, given as {role}. "
                        f"Leave it out of the mediators (--exclude '{names[j]}')."
                    )


def outcome_copy_warnings(
    values: np.ndarray, names: Sequence[Hashable], outcome: np.ndarray
) -> list[str]:
    """For candidates that are the outcome on another scale. `values` may have gaps."""
    order = np.argsort(outcome)
    lower, higher = _telling_pairs(outcome[order])
    parts = np.array_split(values, 1 + values.shape[1] * len(lower) // BLOCK_CELLS, axis=1)
    steps = (part[order[higher]] - part[order[lower]] for part in parts)
    goes_both_ways = [(step > 0).any(axis=0) & (step < 0).any(axis=0) for step in steps]
    doubtful = np.flatnonzero(~np.concatenate(goes_both_ways))
    is_copy = by_blocks(partial(_are_copies, outcome=outcome, order=order), values, doubtful)
    copies = [names[j] for j in doubtful[is_copy > 0].tolist()]
    if not copies:
        return []
    return [
        f"The outcome seems to be among the mediators as {listing(copies)}, rescaled or rounded. "
        "Such a copy leaves the others nothing to explain, so true mediators are missed. Leave it "
        f"out (--exclude '{copies[0]}')."
    ]


def _telling_pairs(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of ranks that a copy has in order: a quarter of the study apart, and at its ends."""
    n = len(ordered)
    ends = np.arange(min(GLANCE, n // 2))
    inner = np.linspace(0, n - 1 - n // 4, 2 * GLANCE).astype(int)
    lower = np.concatenate([ends, inner])
    higher = np.concatenate([n - 1 - ends, inner + n // 4])
    differ = ordered[lower] < ordered[higher]
    return lower[differ], higher[differ]


def _are_copies(block: np.ndarray, outcome: np.ndarray, order: np.ndarray) -> np.ndarray:
    block = block[order].astype(float)
    outcome = outcome[order]
    correlation = _correlations(block, outcome)
    is_same = np.abs(correlation) > SAME
    starts = np.flatnonzero(np.diff(outcome, prepend=-np.inf))
    if len(starts) < FEWEST_VALUES:
        return is_same
    doubtful = np.flatnonzero(np.abs(correlation) > SAME_IF_IN_ORDER)
    rising = block[:, doubtful] * np.sign(correlation[doubtful])
    highest_so_far = np.fmax.accumulate(np.fmax.reduceat(rising, starts))
    falls = np.fmin.reduceat(rising, starts)[1:] < highest_so_far[:-1]
    is_same[doubtful] |= ~falls.any(axis=0) & (np.isfinite(rising).sum(axis=0) >= FEWEST_ROWS)
    return is_same


def _correlations(block: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Each on the rows that its column has, and 0 if those are too few to tell."""
    is_seen = ~np.isnan(block)
    count = is_seen.sum(axis=0)

    def centred(columns: np.ndarray) -> np.ndarray:
        seen = np.where(is_seen, columns, 0)
        return (seen - seen.sum(axis=0) / np.maximum(count, 1)) * is_seen

    one = centred(block)
    other = centred(outcome[:, None])
    lengths = np.linalg.norm(one, axis=0) * np.linalg.norm(other, axis=0)
    is_told = (lengths > 0) & (count >= min(FEWEST_ROWS, len(block)))
    return np.sum(one * other, axis=0) / np.where(is_told, lengths, np.inf)
