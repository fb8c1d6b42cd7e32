"""A table as its file has it: column names over cells that have not been interpreted yet."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError
from gkms_jax.study.notes import Note

INVISIBLE = re.compile(
    r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\u00ad\u200b\u200e\u200f\u2060\ufeff]"
)
BLOCK_CELLS = 500_000
TRANSPOSED = "was read with a row for each mediator and subjects in its header."

ValueLabels = dict[int, dict[float | str, str]]  # by column, the label of each code


def clean(text: str) -> str:
    """Text as it looks: one form for each accent, no invisible characters, no stray spaces."""
    if not (text.isascii() and text.isprintable()):
        # Under an ASCII locale, Python leaves the bytes of a command's arguments undecoded.
        text = text.encode(errors="surrogateescape").decode(errors="replace")
        text = unicodedata.normalize("NFC", INVISIBLE.sub("", text))
    return " ".join(text.split())


def fold(text: str) -> str:
    """What is left of a text when letter case and full-width forms do not count."""
    return unicodedata.normalize("NFKC", clean(text)).casefold()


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
        has_id_first: whether the first column is known to hold the subjects' IDs.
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
    has_id_first: bool = False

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
        exact = [j for j, own in enumerate(self.names) if (own or f"column {j + 1}") == name]
        if exact:
            return exact
        folded = fold(name)
        cased = [j for j, own in enumerate(self._folded) if own == folded]
        if cased:
            return cased
        bare = _unspaced(folded)
        return [j for j, own in enumerate(self._bare) if own and own == bare]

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
        first = min(columns, default=0)
        last = max(columns, default=0)
        is_run = list(columns) == list(range(first, last + 1))
        for row in rows:
            cells = self.body[row].split("\t", last + 1)
            yield cells[first : last + 1] if is_run else [cells[j] for j in columns]

    def column(self, column: int, rows: Sequence[int] | None = None) -> list[str]:
        if rows is None:
            rows = range(len(self))
        return [clean(cell) for (cell,) in self.cells(rows, [column])]

    def transposed(self) -> "Sheet":
        """The table of a file that has a row for each mediator and a column for each subject."""
        if self.has_id_first:
            raise InputError(f"{self.source} says which way its samples lie. Leave out transpose=.")
        note = Note("info", f"{self.source} {TRANSPOSED}")
        if self.matrix is not None:
            return self._transposed_matrix(self.matrix).noted([*self.notes, note])
        # R writes row numbers before a column of names.
        numbered = not self.names[0] and all(cell.isdigit() for cell in self.column(0))
        start = int(numbered and len(self.names) > 2 and self.column(1, [0])[0][:1].isalpha())
        columns = range(start + 1, len(self.names))
        if not columns:
            raise InputError(f"{self.source} has one column, so its header names no subjects.")
        pieces = [[self.names[j]] for j in columns]
        step = max(BLOCK_CELLS // len(columns), 1)
        for first in range(0, len(self), step):
            block = self.cells(range(first, min(first + step, len(self))), columns)
            for piece, cells in zip(pieces, zip(*block, strict=True), strict=True):
                piece.append("\t".join(cells))
        return replace(
            self,
            names=["subject", *self.column(start)],
            body=["\t".join(piece) for piece in pieces],
            places=[j + 1 for j in columns],
            unit="column",
            notes=(*self.notes, note),
            value_labels=None,
            factors=frozenset(),
            has_id_first=True,
        )

    def _transposed_matrix(self, matrix: np.ndarray) -> "Sheet":
        has_labels = len(self.names) > matrix.shape[1]
        subjects = self.names[has_labels:]
        is_numbered = subjects == _numbered(len(subjects))
        names = self.column(0) if has_labels else None
        return matrix_sheet(matrix.T, None if is_numbered else subjects, names, self.source)


def frame_sheet(
    frame: pd.DataFrame,
    source: str,
    value_labels: ValueLabels | None = None,
    *,
    keeps_factors: bool = False,
    has_id_first: bool = False,
) -> Sheet:
    """The sheet of a format whose columns have types. The frame's index is not read."""
    if frame.empty:
        raise InputError(f"{source} has no rows of data. Export it again.")
    factors = [j for j, dtype in enumerate(frame.dtypes) if keeps_factors and dtype == "category"]
    return Sheet(
        source,
        [cell_text(name) for name in frame.columns],
        frame,
        range(1, len(frame) + 1),
        "row",
        value_labels=value_labels,
        factors=frozenset(factors),
        has_id_first=has_id_first,
    )


def matrix_sheet(
    values: np.ndarray,
    rows: Sequence[str] | None,
    columns: Sequence[str] | None,
    source: str,
    is_oriented: bool = True,
) -> Sheet:
    """The sheet of a matrix, which is not copied. `is_oriented` says that its rows are subjects."""
    if not values.size:
        raise InputError(f"{source} has no rows of data. Export it again.")
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(float)
    names = _numbered(values.shape[1]) if columns is None else list(map(cell_text, columns))
    frame = pd.DataFrame(values, copy=False)
    if rows is not None:
        frame.insert(0, -1, np.array(rows, object))
        names.insert(0, "subject")
    has_id_first = is_oriented and rows is not None
    places = range(1, len(frame) + 1)
    return Sheet(source, names, frame, places, "row", matrix=values, has_id_first=has_id_first)


def _numbered(count: int) -> list[str]:
    return [f"V{j + 1}" for j in range(count)]


def _unspaced(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name)
