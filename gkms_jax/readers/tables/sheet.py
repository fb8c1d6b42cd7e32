"""A table as its file has it: column names over cells that have not been interpreted yet."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.text.notation import GAPS, NUMBER_LIKE, clean, fold, is_number
from gkms_jax.study.known import ANNOTATION, FALSE_HIT, PLACE
from gkms_jax.study.notes import Note

BLOCK_CELLS = 500_000
LARGE_CELLS = 100_000_000  # from here on, numbers are kept in single precision
SAMPLED_ROWS = 100
TRANSPOSED = "was read with a row for each mediator and subjects in its header."

ValueLabels = dict[int, dict[float | str, str]]  # by column, the label of each code


def cell_text(value: object) -> str:
    """A typed cell as a text file would have it."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", "backslashreplace")
    if isinstance(value, str):
        return clean(value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return clean(str(value)).removesuffix(".0")


@dataclass(frozen=True, eq=False)
class Sheet:
    """One table of one file.

    Attributes:
        source: the file, as messages name it.
        names: the header; "" where a column has no name.
        body: a string for each row, with tabs between cells, which takes an eighth of the memory
            of a string for each cell; or the frame of a format that has types.
        places: the number by which the user finds each row.
        unit: what `places` counts, such as "line".
        decimal: the decimal mark that most numbers have.
        grouped: whether the other mark sets off thousands.
        value_labels: from SPSS and Stata.
        factors: the columns of the frame that the file declares to be categories.
        matrix: all the numbers in the frame, which are its last columns, if it is a matrix.
        labels: how many of the first columns are the rows' names and annotations, and not data.
        is_oriented: whether the rows are known to be the subjects.
        false_hits: the columns that the file marks as decoys or contaminants.
    """

    source: str
    names: list[str]
    body: list[str] | pd.DataFrame
    places: Sequence[int]
    unit: str = "line"
    decimal: str = "."
    grouped: bool = False
    notes: tuple[Note, ...] = ()
    value_labels: ValueLabels | None = None
    factors: frozenset[int] = frozenset()
    matrix: np.ndarray | None = None
    labels: int = 0
    is_oriented: bool = False
    false_hits: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return len(self.body)

    def noted(self, notes: Sequence[Note]) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def place(self, row: int) -> str:
        return f"{self.unit} {self.places[row]}"

    def title(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def find(self, name: str) -> list[int]:
        """The columns of that name; failing that, ignoring case; then also ignoring spacing."""
        if exact := [j for j, own in enumerate(self.names) if (own or f"column {j + 1}") == name]:
            return exact
        folded = fold(name)
        bare = _unspaced(folded)
        cased = [j for j, own in enumerate(self._folded) if own == folded]
        return cased or [j for j, own in enumerate(self._bare) if own and own == bare]

    @cached_property
    def _folded(self) -> list[str]:
        return [fold(name) for name in self.names]

    @cached_property
    def _bare(self) -> list[str]:
        return [_unspaced(name) for name in self._folded]

    def cells(self, rows: Sequence[int], columns: Sequence[int]) -> Iterator[list[str]]:
        """The cells' text, a row at a time."""
        if isinstance(self.body, pd.DataFrame):
            part = self.body.iloc[list(rows), list(columns)].astype(object).to_numpy()
            yield from ([cell_text(value) for value in row] for row in part)
            return
        first, last = min(columns, default=0), max(columns, default=0)
        is_run = list(columns) == list(range(first, last + 1))
        for row in rows:
            cells = self.body[row].split("\t", last + 1)
            yield cells[first : last + 1] if is_run else [cells[j] for j in columns]

    def column(self, column: int, rows: Sequence[int] | None = None) -> list[str]:
        rows = range(len(self)) if rows is None else rows
        return [clean(cell) for (cell,) in self.cells(rows, [column])]

    def shown(self, column: int, rows: Sequence[int] | None = None) -> list[str]:
        """By their value labels, if each has its own: another file may give them other codes."""
        cells = self.column(column, rows)
        labels = (self.value_labels or {}).get(column, {})
        label_of = {cell_text(code): clean(label) for code, label in labels.items()}
        texts = [label_of.get(cell, "") for cell in cells]
        return texts if len(set(texts) - {""}) == len(set(cells) - {""}) else cells

    def transposed(self) -> "Sheet":
        """The table of a file that has a row for each mediator and a column for each subject."""
        if self.is_oriented:
            raise InputError(f"{self.source} says which way its samples lie. Leave out transpose=.")
        notes = [*self.notes, Note("info", f"{self.source} {TRANSPOSED}")]
        if self.matrix is not None:
            subjects = self.names[self.labels :]
            labels = None if subjects == _numbered(len(subjects)) else subjects
            names = self.column(0) if self.labels else None
            return matrix_sheet(self.matrix.T, labels, names, self.source).noted(notes)
        start, columns = self._name_and_subject_columns()
        if not columns:
            raise InputError(f"{self.source} has no subject's numbers. Leave out transpose=.")
        names = _numbered(len(self)) if start in columns else self.shown(start)
        if others := sorted(set(range(len(self.names))) - {start, *columns}):
            message = f"{self.source}: {listing(map(self.title, others))} describe the mediators"
            naming = "" if start in columns else f", which {self.title(start)!r} names"
            notes.append(Note("info", f"{message}{naming}."))
        marks = [self.column(j) for j in others if FALSE_HIT.fullmatch(self.names[j])]
        hits = frozenset(i + 1 for own in marks for i, mark in enumerate(own) if mark == "+")
        sheet = self._transposed_columns(columns, names)
        return replace(sheet, notes=tuple(notes), is_oriented=True, false_hits=hits)

    def _name_and_subject_columns(self) -> tuple[int, list[int]]:
        """Where no column names the mediators, the first subject's is given for it."""
        # R writes row numbers before a column of names, and BED a place on the genome.
        numbered = not self.names[0] and all(cell.isdigit() for cell in self.column(0))
        start = int(numbered and len(self.names) > 2 and self.column(1, [0])[0][:1].isalpha())
        while start + 1 < len(self.names) and PLACE.fullmatch(self.names[start]):
            start += 1
        every = range(len(self.names))
        spread = self.cells(range(0, len(self), max(len(self) // SAMPLED_ROWS, 1)), every)
        by_column = list(zip(*spread, strict=True))
        words = [j for j in every if _is_words(by_column[j]) and _is_words(self.column(j))]
        distinct = [j for j in words if len(set(by_column[j])) == len(by_column[j])]
        form, *later = (re.sub(r"\d+", "0", name) for name in self.names[start:])
        is_subject = "0" in form and form in later and all(map(is_number, by_column[start]))
        is_subject |= bool(distinct) and any(is_number(c) and "." in c for c in by_column[start])
        first = start if is_subject else start + 1
        if is_subject and distinct:  # values come first, and the names later
            start = distinct[0]
        others = {*words, *(j for j in every if ANNOTATION.fullmatch(self.names[j]))}
        return start, [j for j in every[first:] if j not in others]

    def _transposed_columns(self, columns: list[int], names: list[str]) -> "Sheet":
        subjects = [self.names[j] for j in columns]
        if isinstance(self.body, pd.DataFrame):
            part = self.body.iloc[:, columns]
            if all(dtype in (np.float32, np.float64) for dtype in set(part.dtypes)):
                return matrix_sheet(part.to_numpy().T, subjects, names, self.source)
        pieces = [[subject] for subject in subjects]
        step = max(BLOCK_CELLS // len(columns), 1)
        for first in range(0, len(self), step):
            block = self.cells(range(first, min(first + step, len(self))), columns)
            for piece, cells in zip(pieces, zip(*block, strict=True), strict=True):
                piece.append("\t".join(cells))
        body = ["\t".join(piece) for piece in pieces]
        sheet = Sheet(self.source, ["subject", *names], body, [j + 1 for j in columns], "column")
        return replace(sheet, decimal=self.decimal, grouped=self.grouped, labels=1)


def frame_sheet(frame: pd.DataFrame, source: str, value_labels: ValueLabels | None = None) -> Sheet:
    """The sheet of a format whose columns have types. The frame's index is not read."""
    if frame.empty:
        raise InputError(f"{source} has no rows of data. Check that it is the right file.")
    names = [cell_text(name) for name in frame.columns]
    sheet = Sheet(source, names, frame, range(1, len(frame) + 1), "row", value_labels=value_labels)
    factors = [j for j, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.CategoricalDtype)]
    return replace(sheet, factors=frozenset(factors))


def matrix_sheet(
    values: np.ndarray,
    rows: Sequence[str] | pd.DataFrame | None,
    columns: Sequence[str] | None,
    source: str,
    is_oriented: bool = True,
) -> Sheet:
    """The sheet of a matrix, which is not copied. `is_oriented` says that its rows are subjects.

    `rows` has their names or, as a frame, their names and then their annotations.
    """
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(np.float32 if values.size >= LARGE_CELLS else float)
    frame = pd.DataFrame(values, copy=False)
    names = _numbered(values.shape[1]) if columns is None else list(map(cell_text, columns))
    sheet = replace(frame_sheet(frame.iloc[:, :1], source), names=names, body=frame, matrix=values)
    if rows is None:
        return sheet
    labels = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame({"subject": rows})
    for j in range(labels.shape[1]):
        frame.insert(j, -1 - j, labels.iloc[:, j].array)
    own = frame_sheet(labels, source)
    sheet = replace(sheet, names=own.names + names, factors=own.factors)
    return replace(sheet, labels=len(own.names), is_oriented=is_oriented)


def _is_words(cells: Sequence[str]) -> bool:
    """Whether a column has text and no number, as gene symbols and remarks do."""
    texts = {fold(cell) for cell in cells} - GAPS
    return bool(texts) and not any(is_number(text) or NUMBER_LIKE.fullmatch(text) for text in texts)


def _numbered(count: int) -> list[str]:
    return [f"V{j + 1}" for j in range(count)]


def _unspaced(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name)
