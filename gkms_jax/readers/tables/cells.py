"""Columns of cells to numbers and labels, refusing what could be read in two ways."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NoReturn

import numpy as np
import pandas as pd
from pandas.api.types import is_any_real_numeric_dtype

from gkms_jax.errors import InputError, check_choice, listing
from gkms_jax.readers.limits import check_memory
from gkms_jax.readers.tables.names import columns_like
from gkms_jax.readers.tables.sheet import BLOCK_CELLS, LARGE_CELLS, Sheet
from gkms_jax.readers.text.notation import (
    CENSORED,
    DECIMAL_MARKS,
    GAPS,
    UNCALCULATED,
    UNCLEAR,
    WORD,
    DecimalMark,
    clean,
    fold,
    is_number,
    read_cell,
)
from gkms_jax.study.codes import as_stored, negative_codes, suspected_code
from gkms_jax.study.known import CHROMOSOME
from gkms_jax.study.notes import Note

TRUTH = {"true": True, "false": False}
GENOTYPE = re.compile(r"(([a-z])[/|:_ -]?\2[ ;,]?)+")  # folded, as AA, A/a and AaBb are


@dataclass(frozen=True)
class Conventions:
    """What the user says about the cells. `read_table` documents the fields."""

    missing: tuple[str, ...] = ()
    not_missing: tuple[str, ...] = ()
    decimal: DecimalMark | None = None
    at_limit: bool = False

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, DECIMAL_MARKS)

    @cached_property
    def column_codes(self) -> list[tuple[str, str]]:
        """The missing codes that were given as COLUMN=CODE, or GLOB=CODE. "<=5" is a plain code."""
        matches = (re.fullmatch(r"([^<>=].*?)=(.+)", code) for code in self.missing)
        return [(match[1], match[2]) for match in matches if match]

    @cached_property
    def gaps(self) -> frozenset[str]:
        """The folded texts that mean a missing value in any column."""
        declared = set(self.missing) - {f"{name}={code}" for name, code in self.column_codes}
        return (GAPS | set(map(fold, declared))) - (set(map(fold, self.not_missing)) - {""})

    @cached_property
    def genuine_numbers(self) -> list[float]:
        """The numbers that look like missing codes and were declared to be real."""
        return _numbers_among(self.not_missing)


def read_numbers(
    sheet: Sheet, rows: Sequence[int], columns: Sequence[int], conventions: Conventions
) -> tuple[np.ndarray, np.ndarray, list[Note]]:
    """The values of the columns that hold numbers, and which those are. The rest hold words."""
    values, notes = _marked_values(sheet, rows, columns, conventions, truth=True)
    numeric = np.ones(len(columns), bool)
    for j in _marked_columns(values):
        _refuse_uncalculated(sheet, rows, columns[j], values[:, j])
        if (values[:, j] < WORD).any():
            _refuse_cell(sheet, rows, columns[j], values[:, j], "leave it out with exclude")
        numeric[j] = False
        values[:, j] = np.nan
    notes += _code_notes(sheet, rows, columns, values, conventions)
    if not numeric.all():
        values = values[:, numeric]
    return values, numeric, notes


def read_columns(
    sheet: Sheet,
    rows: Sequence[int],
    columns: Sequence[int],
    conventions: Conventions,
    categorical: Collection[int] = (),
    value_labels: bool = True,
) -> tuple[pd.DataFrame, list[Note]]:
    """A frame, numbered from 0 both ways, of floats, booleans, text and the declared categories."""
    values, notes = _marked_values(sheet, rows, columns, conventions, truth=False)
    others: dict[int, pd.Series] = {}
    for j in np.flatnonzero(np.isin(columns, list(sheet.factors))).tolist():
        others[j] = _factor(sheet, rows, columns[j]).mask(np.isnan(values[:, j]))
        values[:, j] = np.nan
    worded = _marked_columns(values)
    texts = zip(*sheet.cells(rows, [columns[j] for j in worded]), strict=True) if worded else ()
    for j, cells in zip(worded, texts, strict=True):
        _refuse_uncalculated(sheet, rows, columns[j], values[:, j])
        is_declared = columns[j] in categorical or fold(sheet.names[columns[j]]) in CHROMOSOME
        if not is_declared and not _is_labels(cells, values[:, j]):
            otherwise = "if it holds labels, say so with categorical"
            _refuse_cell(sheet, rows, columns[j], values[:, j], otherwise)
        others[j], merged = respelt_labels(cells, np.isnan(values[:, j]))
        if merged:
            place = f"{sheet.source}, column {sheet.title(columns[j])!r}"
            notes.append(Note("info", f"{place}: {', '.join(merged[:5])}."))
        values[:, j] = np.nan
    notes += _code_notes(sheet, rows, columns, values, conventions)

    labelled = (sheet.value_labels or {}) if value_labels else {}
    for j, column in enumerate(columns):
        if column in labelled and j not in others:
            categories = _with_value_labels(pd.Series(values[:, j]), labelled[column])
            if categories is not None:
                others[j] = categories
        if column in categorical:
            own = others[j] if j in others else as_integers(pd.Series(values[:, j]))
            others[j] = own.astype("category")
    frame = pd.DataFrame(values, copy=False)
    if others:
        numbers = frame.drop(columns=list(others))
        frame = pd.concat([numbers, pd.DataFrame(others)], axis=1).sort_index(axis=1)
    return frame, notes


def as_integers(column: pd.Series) -> pd.Series:
    """A column of whole numbers as integers, so that a level reads 2 and not 2.0."""
    if column.dtype != float:
        return column
    known = column.dropna()
    if known.eq(known.round()).all() and known.abs().max() < 2**53:
        return column.astype("Int64")
    return column


def _marked_columns(values: np.ndarray) -> list[int]:
    """Those with an infinity, found by their extremes: a mask of the cells may be gigabytes."""
    extremes = [np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)]
    return np.flatnonzero(np.isinf(extremes).any(axis=0)).tolist()


def _factor(sheet: Sheet, rows: Sequence[int], column: int) -> pd.Series:
    assert isinstance(sheet.body, pd.DataFrame)
    return sheet.body.iloc[list(rows), column].reset_index(drop=True)


def _with_value_labels(codes: pd.Series, labels: dict[float | str, str]) -> pd.Series | None:
    """The codes as categories, in the codes' order, if every one has a label."""
    if not codes.dropna().isin(list(labels)).all():
        return None
    levels = list(dict.fromkeys(label for _, label in sorted(labels.items())))
    return pd.Series(pd.Categorical(codes.map(labels), levels))


def _marked_values(
    sheet: Sheet, rows: Sequence[int], columns: Sequence[int], conventions: Conventions, truth: bool
) -> tuple[np.ndarray, list[Note]]:
    """Numbers, NaN for gaps, and WORD or UNCLEAR for the rest.

    With `truth`, True and False are 1 and 0.
    """
    decimal = DECIMAL_MARKS.get(conventions.decimal or "", sheet.decimal)
    grouped = sheet.grouped or conventions.decimal is not None
    word_gaps = {gap for gap in conventions.gaps if not is_number(gap)}

    @lru_cache(maxsize=4096)
    def unusual(cell: str) -> float:
        if truth and fold(cell) in TRUTH:
            return TRUTH[fold(cell)]
        return read_cell(cell, decimal, grouped, word_gaps)

    if (numbers := _from_matrix(sheet, rows, columns)) is not None:
        return numbers, _blank_declared_codes(sheet, rows, columns, numbers, conventions)
    values = np.empty((len(rows), len(columns)))
    typed = np.zeros(len(columns), bool)
    if isinstance(sheet.body, pd.DataFrame):
        is_typed = {dtype: is_any_real_numeric_dtype(dtype) for dtype in set(sheet.body.dtypes)}
        typed[:] = [is_typed[dtype] for dtype in sheet.body.dtypes.iloc[list(columns)]]
        part = sheet.body.iloc[list(rows), np.asarray(columns, int)[typed]]
        values[:, typed] = part.to_numpy(dtype=float, na_value=np.nan)
        for i, j in zip(*np.nonzero(np.isinf(values) & typed), strict=True):
            values[i, j] = unusual(str(values[i, j]))
    if not typed.all():
        target = np.flatnonzero(~typed) if typed.any() else slice(None)
        for i, cells in enumerate(sheet.cells(rows, np.asarray(columns)[target].tolist())):
            values[i, target] = row_values(cells, decimal, unusual)
    notes = _blank_declared_codes(sheet, rows, columns, values, conventions)
    if conventions.at_limit:
        notes += _fill_limits(sheet, rows, columns, values, unusual)
    return values, notes + _censoring_notes(conventions, values)


def _from_matrix(sheet: Sheet, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray | None:
    """The values of a matrix that has no infinity.

    A large one is rearranged where it lies, since a second may not fit. That uses the sheet up.
    """
    matrix = sheet.matrix
    positions = np.asarray(columns, int) - sheet.labels
    if matrix is None or not len(positions) or positions.min() < 0:
        return None
    if _marked_columns(matrix[:, positions.min() : positions.max() + 1]):
        return None
    shape = (len(rows), len(positions))
    if shape == matrix.shape and list(rows) == list(range(len(rows))) and matrix.flags.writeable:
        return matrix
    if isinstance(matrix, np.memmap):  # rearranging it brings it into memory
        check_memory(sheet.source, matrix.nbytes)
    is_large = shape[0] * shape[1] >= LARGE_CELLS and shape[0] <= len(matrix)
    if not (is_large and matrix.flags.writeable):
        return matrix[np.ix_(rows, positions)]
    step = max(BLOCK_CELLS // len(rows), 1)
    for start in range(0, len(positions), step):  # positions rise, so none is overwritten unread
        own = positions[start : start + step]
        matrix[: len(rows), start : start + len(own)] = matrix[:, own][list(rows)]
    return matrix[: shape[0], : shape[1]]


def _blank_declared_codes(
    sheet: Sheet,
    rows: Sequence[int],
    columns: Sequence[int],
    values: np.ndarray,
    conventions: Conventions,
) -> list[Note]:
    """Set the cells of `values` that hold a declared missing code to NaN, in place."""
    codes = as_stored(_numbers_among(conventions.gaps))
    if not len(codes) and not conventions.column_codes:
        return []
    coded = np.isin(values, codes)
    for name, code in conventions.column_codes:
        own = np.flatnonzero(np.isin(columns, columns_like(sheet, name)))
        coded[:, own] |= np.isin(values[:, own], as_stored(_numbers_among([code])))
        if len(own) and np.isinf(values[:, own]).any():
            text = fold(code)
            for i, cells in enumerate(sheet.cells(rows, np.asarray(columns)[own].tolist())):
                coded[i, own] |= [fold(cell) == text for cell in cells]
    if not coded.any():
        return []
    values[coded] = np.nan
    names = tuple(sheet.title(columns[j]) for j in np.flatnonzero(coded.any(axis=0)).tolist())
    message = f"{sheet.source}: {coded.sum()} cells with a declared code were read as missing, in "
    return [Note("info", f"{message}{listing(names)}.", names)]


def _fill_limits(
    sheet: Sheet,
    rows: Sequence[int],
    columns: Sequence[int],
    values: np.ndarray,
    number: Callable[[str], float],
) -> list[Note]:
    """In columns whose only text is like "<0.5" or "<LOD", put the limit in its place."""
    filled = []
    for j in _marked_columns(values):
        marked = np.flatnonzero(np.isinf(values[:, j])).tolist()
        seen = values[np.isfinite(values[:, j]), j]
        cells = sheet.column(columns[j], [rows[i] for i in marked])
        found = [match for cell in cells if (match := CENSORED.fullmatch(fold(cell)))]
        if len(found) == len(cells) and len(seen):
            ends = [seen.min() if own["low"] or own["under"] else seen.max() for own in found]
            for i, own, end in zip(marked, found, ends, strict=True):
                values[i, j] = number(own["limit"]) if own["limit"] else end
            filled += [sheet.title(columns[j])] * len(marked)
    names = tuple(dict.fromkeys(filled))
    message = f"{sheet.source}: {len(filled)} cells beyond a limit were kept at it, in "
    return [Note("info", f"{message}{listing(names)}.", names)] if filled else []


def _censoring_notes(conventions: Conventions, values: np.ndarray) -> list[Note]:
    codes = [*conventions.missing, *(code for _, code in conventions.column_codes)]
    censored = [code for code in codes if CENSORED.fullmatch(fold(code))]
    message = (
        f"Taking {listing(censored)} as missing loses just the most extreme values, which biases "
        "the analysis. at_limit=True keeps them at their limit."
    )
    return [Note("warning", message)] if censored and np.isnan(values).any() else []


def row_values(cells: list[str], decimal: str, unusual: Callable[[str], float]) -> np.ndarray:
    """Parse with `float`. Cells that it rejects, or would misread, go to `unusual`."""
    plain = cells
    joined = "\t".join(cells)
    if decimal == ",":
        plain = joined.replace(".", "?").replace(",", ".").replace("_", "?").split("\t")
    elif "_" in joined:  # float reads 1_2 as 12
        plain = joined.replace("_", "?").split("\t")
    numbers: list[float] = []
    parsed = map(float, plain)
    while len(numbers) < len(cells):
        try:
            numbers.extend(parsed)  # keeps what came before a failure, and resumes after it
        except ValueError:
            numbers.append(np.nan)
    row = np.array(numbers)
    for j in np.flatnonzero(~np.isfinite(row)).tolist():
        row[j] = unusual(cells[j])
    return row


def _numbers_among(codes: Iterable[str]) -> list[float]:
    return [float(code.replace(",", ".")) for code in codes if is_number(code)]


def _is_labels(cells: Sequence[str], marks: np.ndarray) -> bool:
    """Whether a column's words are labels, as with sites A, B and 3, and not stray entries."""
    words = [cell for cell, mark in zip(cells, marks, strict=True) if mark == WORD]
    numbers = [cell for cell, mark in zip(cells, marks, strict=True) if mark < WORD]
    is_censored = bool(numbers) and all(CENSORED.fullmatch(fold(word)) for word in set(words))
    return len(numbers) < len(words) and len(set(numbers)) < len(set(words)) and not is_censored


def respelt_labels(cells: Sequence[str], gaps: np.ndarray) -> tuple[pd.Series, list[str]]:
    """The cells in the commonest spelling of each label, and a phrase for each respelling."""
    spelling: dict[str, str] = {}
    usual: dict[str, str] = {}
    counts = Counter(clean(cell) for cell, gap in zip(cells, gaps, strict=True) if not gap)
    for label in sorted(counts, key=lambda label: (-counts[label], label)):
        key = fold(label).removesuffix(".")
        spelling[label] = usual.setdefault(key, label)
    spelling |= {label: label for label in _alleles(list(spelling))}
    labels = [None if gap else spelling[clean(cell)] for cell, gap in zip(cells, gaps, strict=True)]
    if usual.keys() <= TRUTH.keys():
        truths = [label and TRUTH[fold(label).removesuffix(".")] for label in labels]
        return pd.Series(truths, dtype="boolean"), []
    respellings = [f"{old!r} was read as {new!r}" for old, new in spelling.items() if old != new]
    return pd.Series(labels), respellings


def _alleles(labels: list[str]) -> list[str]:
    """The labels whose capitals carry meaning: genotypes, or short ones that differ in no more."""
    differ_only_in_case = len(set(map(fold, labels))) == 1
    if differ_only_in_case and sum(map(str.isalpha, labels[0])) <= 2:
        return labels
    genotypes = [label for label in labels if GENOTYPE.fullmatch(fold(label))]
    has_heterozygote = any(not (label.isupper() or label.islower()) for label in genotypes)
    return genotypes if has_heterozygote or differ_only_in_case else []


def _refuse_uncalculated(sheet: Sheet, rows: Sequence[int], column: int, marks: np.ndarray) -> None:
    worded = [rows[i] for i in np.flatnonzero(marks == WORD).tolist()]
    cells = sheet.column(column, worded)
    if UNCALCULATED in cells:
        raise InputError(
            f"{sheet.source}, {sheet.place(worded[cells.index(UNCALCULATED)])}, column "
            f"{sheet.title(column)!r}, is a formula with no stored result. Open the workbook in "
            f"Excel or LibreOffice and save it, or take such cells as missing={UNCALCULATED!r}."
        )


def _refuse_cell(
    sheet: Sheet, rows: Sequence[int], column: int, marks: np.ndarray, otherwise: str
) -> NoReturn:
    wrong = np.flatnonzero(np.isinf(marks)).tolist()
    cells = sheet.column(column, [rows[i] for i in wrong])
    # Other text comes first, since at_limit= settles a column only once that is gone.
    first = next((i for i, own in enumerate(cells) if not CENSORED.fullmatch(fold(own))), 0)
    cell, row = cells[first], wrong[first]
    more = f" ({len(wrong)} of its cells are not numbers)" if len(wrong) > 1 else ""
    start = (
        f"{sheet.source}, {sheet.place(rows[row])}, column {sheet.title(column)!r}, has "
        f"{cell[:60]!r}"
    )
    if marks[row] == UNCLEAR and is_number(cell) and "e" not in cell.lower():
        raise InputError(
            f"{start}, and it is not clear that the file's decimal mark is the one in it. Correct "
            "the cell, or say which it is with decimal='point' or decimal='comma'."
        )
    if CENSORED.fullmatch(fold(cell)):
        raise InputError(
            f"{start}, which lies beyond a limit of measurement{more}. Keep such values at their "
            f"limit with at_limit=True; or, for the whole column, {otherwise}="
            f"{sheet.title(column)!r}."
        )
    raise InputError(
        f"{start} where a finite number is needed{more}. Correct it, or declare it with "
        f"missing={cell[:60]!r}; or, for the whole column, {otherwise}={sheet.title(column)!r}."
    )


def _code_notes(
    sheet: Sheet,
    rows: Sequence[int],
    columns: Sequence[int],
    values: np.ndarray,
    conventions: Conventions,
) -> list[Note]:
    """Refuse what is plainly an undeclared missing code, and warn of what may be one."""
    if not len(rows):
        return []
    if found := suspected_code(values, conventions.genuine_numbers):
        j, code = found
        where = np.flatnonzero(values[:, j] == code)
        shown = f"{code:.6g}" if code % 1 else f"{code:.0f}"
        raise InputError(
            f"{sheet.source}, column {sheet.title(columns[j])!r}, has {shown} in {len(where)} "
            f"rows (first in {sheet.place(rows[where[0]])}), far from its other values. If it "
            f"stands for a missing value, give missing={shown}; if it is a real value, "
            f"not_missing={shown}."
        )
    doubtful = list(negative_codes(values, conventions.genuine_numbers))
    if not doubtful:
        return []
    names = tuple(sheet.title(columns[j]) for j, _ in doubtful)
    code = doubtful[0][1]
    message = (
        f"In {sheet.source}, the only negative values of {listing(names)} are a few whole numbers "
        f"such as {code:.0f}, and were used. If that stands for a missing value, give "
        f"missing={f'{names[0]}={code:.0f}'!r}; if it is a real value, not_missing={code:.0f}."
    )
    return [Note("warning", message, names)]
