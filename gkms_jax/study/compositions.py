"""Counts and compositions on the log scale (Aitchison 1982).

Parts with a fixed total determine one another, so none has an effect given all the rest. Leaving
one out would make it the reference of the others. Here the reference is each subject's median
part: it is no one column, and leaves the parts of full rank. An outcome that follows a contrast
of the parts keeps exactly its coefficients.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from gkms_jax.choices import Transform
from gkms_jax.errors import InputError, listing
from gkms_jax.study.blocks import by_blocks
from gkms_jax.study.notes import Note
from gkms_jax.study.redundancy import exact_combinations

FEWEST_PARTS = 3  # two are one variable and its mirror image
ROUNDING = 0.01  # of the spread that the total would have if the parts were independent
TOTALS = (1, 24, 100, 1440, 1e6)  # shares, a day's hours, per cent, a day's minutes, per million
MOST_FOR_SUBSETS = 1000
GLANCE = 64  # rows that rule out a fixed total


def transformed(
    values: np.ndarray,
    names: Sequence[Hashable],
    transform: Transform,
    is_quantity: np.ndarray,
    is_kept: np.ndarray,
    is_full_rank: bool,
) -> tuple[np.ndarray, list[Note], list[str]]:
    """The values, notes and warnings. Columns that are not kept count towards totals only."""
    columns = np.flatnonzero(is_quantity)
    if transform in ("log", "log-ratio"):
        _refuse_negatives(values, names, columns, transform)
    sets = _compositions(values, columns, is_full_rank) if transform != "log-ratio" else [columns]
    if transform == "none":
        return values, [], [_untreated(names, parts) for parts in sets]
    if transform == "log":
        values = values.astype(float)
        values[:, columns] = _logs(values[:, columns], axis=0)
        message = "The mediators were logged, with a 0 taken as half of the least other value."
        return values, [Note("transformed", message)], []

    notes = []
    for parts in sets:
        values = values.astype(float)
        block = values[:, parts]
        is_used = is_kept[parts] & (np.fmax.reduce(block) > np.fmin.reduce(block))
        if is_used.sum() < FEWEST_PARTS:
            if transform == "auto":
                continue
            raise InputError(
                f"transform='log-ratio' needs at least {FEWEST_PARTS} numeric mediators that "
                "vary and are not rare. Use transform='log', or a lower min_present."
            )
        form = "its difference from the subject's median part"
        if transform == "log-ratio" or _are_shares(block):
            form = "its log-ratio to the subject's median part"
            if (block[:, is_used] == 0).any():
                form += ", with a 0 taken as half of the least other share"
            totals = np.nansum(block, axis=1, keepdims=True)
            block = _logs(block / np.where(totals > 0, totals, 1), axis=None)
        values[:, parts[is_used]] = _from_median_part(block[:, is_used])
        used = tuple(names[j] for j in parts[is_used].tolist())
        which = "The mediators" if len(parts) == len(names) else f"The mediators {listing(used)}"
        message = f"{which} are parts of a whole. Each is analysed as {form}."
        notes.append(Note("transformed", message, used))
    return values, notes, []


def _compositions(values: np.ndarray, columns: np.ndarray, is_full_rank: bool) -> list[np.ndarray]:
    """Sets of columns with a fixed total: all of them, or with enough subjects any subset."""
    if len(columns) < FEWEST_PARTS:
        return []
    has_no_subset = is_full_rank or len(columns) > MOST_FOR_SUBSETS
    glance = values[:GLANCE] if len(columns) == values.shape[1] else values[:GLANCE, columns]
    if has_no_subset and not (np.isnan(glance).any() or _has_fixed_total(glance)):
        return []
    block = values[:, columns]
    has_values = ~np.isnan(block).all(axis=0)
    columns = columns[has_values]
    block = block[:, has_values]
    block = block[~np.isnan(block).any(axis=1)]
    found = []
    if 0 < len(columns) <= min(MOST_FOR_SUBSETS, 0.9 * len(block) - 2):
        found = [own for own in exact_combinations(block) if _has_fixed_total(block[:, own])]
    if not found and _has_fixed_total(block):
        return [columns]
    # A copy of a part would otherwise give a second, overlapping set.
    sets: list[np.ndarray] = []
    for own in found:
        if not any(np.isin(columns[own], other).any() for other in sets):
            sets.append(columns[own])
    return sets


def _has_fixed_total(block: np.ndarray) -> bool:
    if min(block.shape) < FEWEST_PARTS or ((block == 0) | (block == 1)).all():  # indicators
        return False
    variances = by_blocks(lambda own: own.var(axis=0, dtype=float), block, np.arange(len(block.T)))
    if_independent = np.sqrt(variances.sum())
    return bool(block.sum(axis=1, dtype=float).std() < ROUNDING * if_independent)


def _are_shares(block: np.ndarray) -> bool:
    """Other fixed totals are of values that are logs already: centred, or quantile-normalised."""
    total = np.median(np.nansum(block, axis=1))
    is_usual = np.isclose(total, TOTALS, rtol=0.01).any()
    are_counts = not np.nan_to_num(block % 1).any()
    return bool(np.nanmin(block) >= 0 and (is_usual or are_counts))


def _logs(block: np.ndarray, axis: int | None) -> np.ndarray:
    least = np.where(block > 0, block, np.inf).min(axis=axis)
    return np.log(np.where(block == 0, np.where(least < np.inf, least / 2, 1), block))


def _from_median_part(block: np.ndarray) -> np.ndarray:
    """Each part is first compared with its own median, or the abundant ones would never count."""
    departures = np.ma.masked_invalid(block - np.nanmedian(block, axis=0))
    return block - np.ma.filled(np.ma.median(departures, axis=1), 0)[:, None]


def _refuse_negatives(
    values: np.ndarray, names: Sequence[Hashable], columns: np.ndarray, transform: Transform
) -> None:
    negative = np.intersect1d(columns, np.flatnonzero((values < 0).any(axis=0)))
    if len(negative):
        raise InputError(
            f"transform={transform!r} needs counts or amounts, but "
            f"{listing(names[j] for j in negative.tolist())} can be negative. Leave it out, or "
            "leave out those mediators."
        )


def _untreated(names: Sequence[Hashable], parts: np.ndarray) -> str:
    return (
        f"The mediators {listing(names[j] for j in parts.tolist())} have a fixed total, so each "
        "follows from the others, and the results can depend on their order. Use "
        "transform='auto' (--transform auto), with the default knockoffs."
    )
