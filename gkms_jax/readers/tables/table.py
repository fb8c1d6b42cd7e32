"""Read one table as it is."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from os import PathLike
from typing import Any

import pandas as pd

from gkms_jax.errors import GkmsWarning, InputError
from gkms_jax.readers.tables.cells import Conventions, read_columns
from gkms_jax.readers.tables.formats import open_sheet
from gkms_jax.readers.tables.names import ROW_NUMBERS, matching, named, qualified_name
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.tables.subjects import by_subject, check_id_names, find_id_column, single_rows
from gkms_jax.readers.tables.visits import change_from_baseline, with_visits

Values = str | float | Iterable[str | float]


def read_table(
    path: str | PathLike[str],
    *,
    id: str | None = None,
    columns: Values = (),
    exclude: Values = (),
    missing: Values = (),
    not_missing: Values = (),
    categorical: Values = (),
    transpose: bool = False,
    visit: str | None = None,
    change: Values = (),
    until: str | float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a text, xlsx, Parquet, SPSS, Stata or SAS table, as `gkms select` does.

    Args:
        path: the file; "book.xlsx:NAME" picks a worksheet.
        id: the subject ID column, which becomes the index, as text. By default an evident one, if any.
        columns, exclude: names or globs to read, and to leave out. Only what is read is checked.
        missing: codes for a missing value, besides blank, NA, n/a and "."; "COLUMN=CODE" for one column.
        not_missing: values such as 999 or "NA" that look like such a code and are real.
        categorical: columns whose numbers are labels.
        transpose: the file has a row for each mediator and a column for each subject.
        visit: in a long table, the column that orders visits. The result has each subject's baseline row.
        change: with `visit`, columns to give as change from baseline, last observation carried forward.
        until: with `visit`, the last visit that counts.
        encoding: the code page of a text file that is neither Unicode nor Western European.
        decimal: "point" or "comma", where the file does not show which.

    Returns:
        A row for each subject. `attrs["notes"]` lists what was skipped, merged or dropped; dropped rows also warn.

    Raises:
        InputError: where the file could be read in two ways. The message names the argument that settles it.
    """
    if bool(visit) != bool(_texts(change)) or (until is not None and not visit):
        raise InputError(
            "visit= and change= go together, and until= needs both. Give both or neither."
        )
    conventions = Conventions(_texts(missing), _texts(not_missing), decimal)
    sheet = open_sheet(path, encoding)
    if transpose:
        sheet = sheet.transposed()
    check_id_names([sheet], _texts(id or ()))
    for name, _ in conventions.column_codes:
        named([sheet], name, "missing")
    table = by_subject(
        sheet, find_id_column(sheet, _texts(id or ()), needed=bool(visit)), conventions
    )
    if visit:
        last = None if until is None else str(until)
        table = with_visits(table, named([sheet], visit, "visit")[0][1], last, conventions)
    subjects = list(table.rows)
    rows, notes = single_rows(table, subjects)

    def positions(patterns: Values, argument: str) -> set[int]:
        return (
            {j for _, j in matching([sheet], _texts(patterns), argument)}
            if _texts(patterns)
            else set()
        )

    changing = positions(change, "change")
    wanted = (positions(columns, "columns") or _data_columns(sheet)) - positions(exclude, "exclude")
    chosen = sorted((wanted | changing) - {table.id_column})
    frame, cell_notes = read_columns(
        sheet, rows, chosen, conventions, positions(categorical, "categorical")
    )
    for j in sorted(changing - {table.id_column}):
        frame[chosen.index(j)], change_notes = change_from_baseline(table, subjects, j, conventions)
        cell_notes += change_notes
    frame.columns = pd.Index(_distinct_names(sheet, chosen))
    if table.id_column is not None:
        frame.index = pd.Index(subjects, name=sheet.names[table.id_column] or None)
    frame.attrs["notes"] = [note.message for note in (*table.notes, *notes, *cell_notes)]
    for note in table.notes:
        if note.kind == "rows":
            warnings.warn(note.message, GkmsWarning, stacklevel=2)
    return frame


def _texts(values: Any) -> tuple[str, ...]:
    is_one = isinstance(values, str) or not isinstance(values, Iterable)
    return tuple(map(str, [values] if is_one else values))


def _data_columns(sheet: Sheet) -> set[int]:
    """All but the unnamed columns that are empty or only number the rows."""
    columns = set(range(len(sheet.names)))
    unnamed = [j for j in sorted(columns) if ROW_NUMBERS.fullmatch(sheet.names[j])]
    for j, cells in zip(
        unnamed, zip(*sheet.cells(range(len(sheet)), unnamed), strict=True), strict=False
    ):
        if not any(map(str.strip, cells)) or (
            j < 2 and all(cell.strip().isdigit() for cell in cells)
        ):
            columns.remove(j)
    return columns


def _distinct_names(sheet: Sheet, columns: list[int]) -> list[str]:
    rivals = defaultdict(list)
    for j in columns:
        rivals[sheet.title(j)].append((0, j))
    return [
        sheet.title(j)
        if len(own := rivals[sheet.title(j)]) == 1
        else qualified_name([sheet], (0, j), own)
        for j in columns
    ]
