"""Mediators that too few subjects have for any test to speak of."""

from collections.abc import Hashable, Sequence

import numpy as np

from gkms_jax.errors import counted, listing
from gkms_jax.study.blocks import by_blocks
from gkms_jax.study.notes import Note

FEWEST = 5  # subjects who differ from a mediator's commonest value
SUBJECTS_FOR_EACH = 5  # of those: a study of under 25 is asked for fewer


def too_rare(
    values: np.ndarray, names: Sequence[Hashable], min_present: float, is_quantity: np.ndarray
) -> tuple[np.ndarray, list[Note]]:
    """Which columns to set aside, and why. Constants are left to `redundancy`."""
    fewest = min(FEWEST, len(values) // SUBJECTS_FOR_EACH)
    differing = _differing(values[: 4 * FEWEST])
    doubtful = np.flatnonzero(differing < FEWEST)
    differing[doubtful] = by_blocks(_differing, values, doubtful)
    is_scarce = np.zeros(len(names), bool)
    if min_present:

        def shortfall(block: np.ndarray) -> np.ndarray:
            measured = np.sum(~np.isnan(block), axis=0)
            return min_present * measured - np.sum(np.abs(block) > 0, axis=0)

        is_scarce = is_quantity & (by_blocks(shortfall, values, np.arange(len(names))) > 1e-9)
    is_rare = (differing > 0) & (differing < fewest) & ~is_scarce
    reasons = {
        f"for being non-zero in under {100 * min_present:g}% of subjects": is_scarce,
        f"as too rare to test, with under {fewest} subjects off the commonest value": is_rare,
    }
    notes = []
    for reason, mask in reasons.items():
        found = tuple(names[j] for j in np.flatnonzero(mask).tolist())
        if found:
            message = f"{counted(len(found), 'mediator')} set aside {reason}: {listing(found)}."
            notes.append(Note("mediators", message, found))
    return is_scarce | is_rare, notes


def _differing(values: np.ndarray) -> np.ndarray:
    """How many subjects differ from the commonest value: exact where they are under `FEWEST`."""
    is_gap = np.isnan(values)
    # A value that nearly all have is the median of any few. Gaps are sorted last.
    few = np.sort(values if is_gap.any() else values[: 2 * FEWEST], axis=0)
    middle = np.sum(~np.isnan(few), axis=0) // 2
    commonest = few[middle, np.arange(few.shape[1])]
    return np.sum((values != commonest) & ~is_gap, axis=0)
