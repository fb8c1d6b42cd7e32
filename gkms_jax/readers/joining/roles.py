"""Gather the exposure, outcomes and confounders from the joined tables."""

from collections.abc import Sequence

import pandas as pd

from gkms_jax.errors import InputError
from gkms_jax.readers.joining.request import Request
from gkms_jax.readers.tables.cells import as_integers, read_columns
from gkms_jax.readers.tables.names import Place, named, qualified_name
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.tables.subjects import Table
from gkms_jax.readers.tables.visits import change_from_baseline
from gkms_jax.readers.text.notation import fold
from gkms_jax.study.codes import declare_genuine
from gkms_jax.study.dependence import is_named_like_id
from gkms_jax.study.known import LABEL_NAME
from gkms_jax.study.notes import Note

MOST_SEARCHED = 2000  # columns of a table


def read_roles(
    request: Request,
    tables: Sequence[Table],
    rows: Sequence[Sequence[int]],
    subjects: Sequence[str],
) -> tuple[pd.DataFrame, set[Place], list[Note]]:
    """The exposure, outcomes and confounders, and the columns that they take up."""
    sheets = [table.sheet for table in tables]
    categorical: set[Place] = set()
    for name in request.categorical:
        categorical.update(named(sheets, name, "categorical"))
    role_of: dict[Place, str] = {}
    if request.visit:
        _assign(role_of, sheets, request.visit, "visit")

    columns = {}
    notes = []
    for role, name in request.roles:
        places = _assign(role_of, sheets, name, role)
        if role == "outcome" and request.visit:
            places = [(i, j) for i, j in places if tables[i].visits]
            if not places:
                raise InputError(
                    f"The outcome {name!r} is not in a table that has visit={request.visit!r}."
                )
        namesakes = [
            _read_column(request, role, tables[i], rows[i], j, subjects, (i, j) in categorical)
            for i, j in places
        ]
        column, column_notes = namesakes[0]
        if role != "clusters" and not all(column.equals(other) for other, _ in namesakes[1:]):
            choices = " or ".join(repr(qualified_name(sheets, place, places)) for place in places)
            raise InputError(
                f"{role}={name!r}: columns of that name have different values. Give {choices}."
            )
        columns[name] = column
        notes += column_notes + _quantity_notes(name, column)

    frame = pd.DataFrame(columns).set_axis(pd.Index(subjects))
    declare_genuine(frame, request.conventions.genuine_numbers)
    return frame, set(role_of), notes


def _assign(
    role_of: dict[Place, str], sheets: Sequence[Sheet], name: str, role: str
) -> list[Place]:
    """The columns called `name`, which are entered in `role_of`. A column has only one role."""
    places = named(sheets, name, role)
    for place in places:
        if place in role_of:
            raise InputError(
                f"{name!r} is given as {role_of[place]}= and again as {role}=. Give it one role."
            )
        role_of[place] = role
    return places


def _read_column(
    request: Request,
    role: str,
    table: Table,
    rows: Sequence[int],
    column: int,
    subjects: Sequence[str],
    is_categorical: bool,
) -> tuple[pd.Series, list[Note]]:
    if role == "clusters":
        return _as_labels(table.sheet, rows, column, request), []
    if column == table.id_column:
        raise InputError(f"{table.origin}, is the subject ID, so it cannot be given as {role}=.")
    if role == "outcome" and request.visit:
        change, notes = change_from_baseline(table, subjects, column, request.conventions)
        return pd.Series(change), notes
    frame, notes = read_columns(
        table.sheet,
        rows,
        [column],
        request.conventions,
        categorical=[column] if is_categorical else [],
        value_labels=role != "outcome",
    )
    return as_integers(frame[0]), notes


def unused_ids(
    request: Request, tables: Sequence[Table], rows: Sequence[Sequence[int]], taken: set[Place]
) -> pd.DataFrame:
    """The columns without a role that are named like an ID, which may show undeclared clusters."""
    columns = {}
    for i, table in enumerate(tables):
        for j, name in enumerate(table.sheet.names[:MOST_SEARCHED]):
            if (i, j) not in taken and j != table.id_column and is_named_like_id(name):
                columns[name] = _as_labels(table.sheet, rows[i], j, request)
    return pd.DataFrame(columns, pd.RangeIndex(len(rows[0])))


def _as_labels(sheet: Sheet, rows: Sequence[int], column: int, request: Request) -> pd.Series:
    """Text as it is written, since an ID's digits are not a number."""
    gaps = {gap for gap in request.conventions.gaps if not gap.isdigit()}
    cells = sheet.column(column, rows)
    return pd.Series([None if fold(cell) in gaps else cell for cell in cells], dtype=object)


def _quantity_notes(name: str, column: pd.Series) -> list[Note]:
    """Point out whole numbers whose name, such as "site", suggests that they are labels."""
    if column.dtype != "Int64" or column.nunique() <= 2 or not LABEL_NAME.search(name):
        return []
    remedy = f"If its numbers are labels, give categorical={name!r}."
    return [Note("info", f"{name!r} was used as a quantity. {remedy}")]
