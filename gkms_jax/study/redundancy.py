"""Constants, copies and exact linear combinations: columns that have no knockoff."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular

from gkms_jax.errors import InputError, counted, listing
from gkms_jax.study.notes import Note

EXACT = 1e-9  # unexplained share of variance; sums of numbers printed with six digits stay below it
RIDGE = 1e-12
# With p > n every column is a combination of others, so only short combinations count.
PARTNERS = 12
MOST_FOR_COMBINATIONS = 5000
CHUNK = 4096


def dependent_columns(matrix: np.ndarray) -> np.ndarray:
    """Which columns are constant or a linear combination of the columns before them."""
    if matrix.shape[1] == 0:
        return np.zeros(0, bool)
    unit = _unit_columns(matrix)
    return np.diag(_gram_root(unit)) ** 2 < EXACT


def orthonormal_columns(matrix: np.ndarray) -> np.ndarray:
    """Unit columns that span an intercept and `matrix`, whatever its rank."""
    intercept = np.full((len(matrix), 1), len(matrix) ** -0.5)
    if matrix.shape[1] == 0:
        return intercept
    vectors, sizes, _ = np.linalg.svd(_unit_columns(matrix), full_matrices=False)
    return np.hstack([intercept, vectors[:, sizes**2 > EXACT]])


def residuals(values: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Of least squares on `design` and an intercept."""
    basis = orthonormal_columns(design)
    return values - basis @ (basis.T @ values)


def refuse_copies_of_roles(
    values: np.ndarray, names: Sequence[Hashable], frames: dict[str, pd.DataFrame]
) -> None:
    """Refuse a mediator that is the exposure, the outcome or a confounder, under any name."""
    for role, frame in frames.items():
        for name, column in frame.items():
            if not pd.api.types.is_numeric_dtype(column.dtype):
                continue
            own = column.to_numpy(float)
            if np.ptp(own) == 0:
                continue
            own = own.astype(values.dtype)
            for j in np.flatnonzero((values[:8] == own[:8, None]).all(axis=0)).tolist():
                if np.array_equal(values[:, j], own):
                    raise InputError(
                        f"The mediator {names[j]!r} is the same as {name!r}, given as {role}. "
                        f"Leave it out of the mediators (--exclude '{names[j]}')."
                    )


def usable_mediators(
    values: np.ndarray,
    names: Sequence[Hashable],
    design: np.ndarray,
    set_aside: np.ndarray | None = None,
) -> tuple[np.ndarray, list[Note]]:
    """Which mediators to keep, and why the others go. Of redundant columns the first stays."""
    spread = np.ptp(values, axis=0)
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
    if 0 < len(columns) <= MOST_FOR_COMBINATIONS:
        width = design.shape[1]
        unit = _unit_columns(np.hstack([design, values if kept.all() else values[:, columns]]))
        search = _all_combinations if unit.shape[1] < 0.9 * len(unit) - 2 else _short_combinations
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
    found = _all_combinations(_unit_columns(values), 0)
    return [np.append(parts, j) for j, parts in found]


def _unit_columns(matrix: np.ndarray) -> np.ndarray:
    centred = matrix - matrix[0].astype(float)  # makes a constant column exactly zero
    centred -= centred.mean(axis=0)
    length = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    centred /= np.where(length > 0, length, 1)
    return centred


def _gram_root(unit: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the Gram matrix.

    Its squared diagonal is each column's share of variance that earlier columns leave unexplained.
    """
    gram = unit.T @ unit
    gram[np.diag_indices_from(gram)] += RIDGE
    return cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)


def _copies(values: np.ndarray, columns: np.ndarray) -> list[tuple[int, int]]:
    """Pairs (copy, original) of equal columns, found in linear time by a random projection."""
    probe = np.random.default_rng(0).uniform(1, 2, (len(values), 1))
    starts = range(0, values.shape[1], CHUNK)
    chunks = [(values[:, start : start + CHUNK] * probe).sum(axis=0) for start in starts]
    projections = np.concatenate(chunks)
    first: dict[float, int] = {}
    pairs = []
    for j, projection in zip(columns, projections[columns].tolist(), strict=True):
        original = first.setdefault(projection, j)
        if original != j and np.array_equal(values[:, j], values[:, original]):
            pairs.append((j, original))
    return pairs


def _all_combinations(unit: np.ndarray, start: int) -> list[tuple[int, np.ndarray]]:
    root = _gram_root(unit)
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
