"""Constants, copies and exact linear combinations: columns that have no knockoff."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.linalg import solve_triangular

from gkms_jax.errors import InputError, counted, listing
from gkms_jax.study.blocks import by_blocks, spaced
from gkms_jax.study.least_squares import (
    EXACT,
    RIDGE,
    gram_root,
    unit_columns,
)
from gkms_jax.study.notes import Note

# With p > n every column is a combination of others, so only short combinations count.
PARTNERS = 12
MOST_FOR_COMBINATIONS = 5000
GLANCE = 16  # rows
EXTRA_ROWS = 24  # beyond the columns, in the rows that rule out a combination
NEARLY_EXACT = 1e-5  # loose, since those rows may hold little of a skewed column's variance


def is_plainly_full_rank(values: np.ndarray, design: np.ndarray) -> bool:
    """Whether some rows show that no column is a combination, which would hold in any rows."""
    n = len(values)
    width = design.shape[1] + values.shape[1]
    if not _has_rows_to_spare(n, width) or width > MOST_FOR_COMBINATIONS:
        return False
    rows = spaced(n, width + EXTRA_ROWS)
    root = gram_root(unit_columns(np.hstack([design[rows], values[rows]])))
    return bool(np.diag(root).min() ** 2 > NEARLY_EXACT)


def usable_mediators(
    values: np.ndarray,
    names: Sequence[Hashable],
    design: np.ndarray,
    set_aside: np.ndarray | None = None,
    is_full_rank: bool = False,
) -> tuple[np.ndarray, list[Note]]:
    """Which mediators to keep, and why the others go. Of redundant columns the first stays.

    A column has a value in every row or in none.
    """
    spread = np.ptp(values[:GLANCE], axis=0)
    doubtful = np.flatnonzero(spread == 0)
    spread[doubtful] = by_blocks(lambda block: np.ptp(block, axis=0), values, doubtful)
    is_open = np.ones(len(spread), bool) if set_aside is None else ~set_aside
    kept = is_open & (spread > 0)
    notes = []
    for reason, mask in (("having no values", np.isnan(spread)), ("being constant", spread == 0)):
        dropped = tuple(names[j] for j in np.flatnonzero(mask & is_open).tolist())
        if dropped:
            message = (
                f"{counted(len(dropped), 'mediator')} dropped for {reason}: {listing(dropped)}."
            )
            notes.append(Note("mediators", message, dropped))

    def drop(j: int, reason: str) -> None:
        kept[j] = False
        message = f"The mediator {names[j]!r} was dropped: {reason}."
        notes.append(Note("mediators", message, (names[j],)))

    for copy, original in _copies(values, np.flatnonzero(kept)):
        drop(copy, f"it duplicates {names[original]!r}, which stands for both")
    columns = np.flatnonzero(kept)
    if not is_full_rank and 0 < len(columns) <= MOST_FOR_COMBINATIONS:
        width = design.shape[1]
        unit = unit_columns(np.hstack([design, values if kept.all() else values[:, columns]]))
        search = _all_combinations if _has_rows_to_spare(*unit.shape) else _short_combinations
        for j, parts in search(unit, width):
            sources = []
            if max(parts) >= width:
                sources.append(listing(names[columns[k - width]] for k in parts if k >= width))
            if min(parts) < width:
                sources.append("the exposure or confounders")
            reason = f"it is an exact linear combination of {' and '.join(sources)}"
            drop(columns[j - width], reason)
    if not kept.any():
        reason = notes[0].message if notes else "All are too rare."
        raise InputError(f"No mediator is left to analyse; give some that vary. {reason}")
    return kept, notes


def exact_combinations(values: np.ndarray) -> list[np.ndarray]:
    """Sets of columns whose last follows from the others. It needs more rows than columns."""
    found = _all_combinations(unit_columns(values), 0)
    return [np.append(parts, j) for j, parts in found]


def _has_rows_to_spare(rows: int, columns: int) -> bool:
    return columns < 0.9 * rows - 2


def _copies(values: np.ndarray, columns: np.ndarray) -> list[tuple[int, int]]:
    """Pairs (copy, original) of equal columns, found in linear time by a random projection."""
    probe = np.random.default_rng(0).uniform(1, 2, (len(values), 1))

    def project(block: np.ndarray) -> np.ndarray:
        # Not a matrix product, whose rounding can differ between equal columns.
        return (block * probe[: len(block)]).sum(axis=0)

    glanced = by_blocks(project, values[:GLANCE], columns)
    _, kind, counts = np.unique(glanced, return_inverse=True, return_counts=True)
    columns = columns[counts[kind] > 1]
    projections = by_blocks(project, values, columns)
    first: dict[float, int] = {}
    pairs = []
    for j, projection in zip(columns, projections.tolist(), strict=True):
        original = first.setdefault(projection, j)
        if original != j and np.array_equal(values[:, j], values[:, original]):
            pairs.append((j, original))
    return pairs


def _all_combinations(unit: np.ndarray, start: int) -> list[tuple[int, np.ndarray]]:
    root = gram_root(unit)
    independent = np.diag(root) ** 2 >= EXACT
    found = []
    for j in (start + np.flatnonzero(~independent[start:])).tolist():
        earlier = np.flatnonzero(independent[:j])
        if not len(earlier):  # a constant comes first
            continue
        weights = solve_triangular(
            root[np.ix_(earlier, earlier)], root[j, earlier], lower=True, trans="T"
        )
        found.append((j, earlier[np.abs(weights) > 1e-4]))
    return found


def _short_combinations(unit: np.ndarray, start: int) -> list[tuple[int, np.ndarray]]:
    """Try each column on the design and the earlier columns most correlated with it."""
    gram = unit.T @ unit
    most = min(PARTNERS, (len(unit) - start) // 3)
    kept = np.ones(len(gram), bool)
    found = []
    for j in range(start, len(gram)):
        earlier = start + np.flatnonzero(kept[start:j])
        if len(earlier) > most:
            earlier = earlier[np.argpartition(-np.abs(gram[j, earlier]), most)[:most]]
        partners = np.concatenate([np.arange(start), np.sort(earlier)])
        block = gram[np.ix_(partners, partners)] + RIDGE * np.eye(len(partners))
        weights = np.linalg.solve(block, gram[j, partners])
        if 1 - weights @ gram[j, partners] < EXACT:
            kept[j] = False
            found.append((j, partners[np.abs(weights) > 1e-4]))
    return found
