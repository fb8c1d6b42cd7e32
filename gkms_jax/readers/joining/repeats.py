"""Join tables in which a subject has a row for each visit, keeping every visit."""

from collections.abc import Sequence
from typing import NamedTuple

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.tables.names import ROW_NUMBERS, Place
from gkms_jax.readers.tables.subjects import Table, plain
from gkms_jax.readers.text.notation import fold
from gkms_jax.study.known import VISIT_NAME
from gkms_jax.study.notes import Note, listed


class Visits(NamedTuple):
    labels: list[str]
    rows: list[list[int]]  # in each table
    keys: set[Place]  # the columns that they were joined on
    notes: list[Note]


def has_repeats(table: Table, subjects: Sequence[str]) -> bool:
    return any(len(table.rows[subject]) > 1 for subject in subjects)


def every_visit(
    tables: Sequence[Table], subjects: Sequence[str], preferred: Sequence[str]
) -> Visits:
    """A table with one row per subject gives that row to each visit."""
    repeating = [i for i, table in enumerate(tables) if has_repeats(table, subjects)]
    of_visits = [tables[i] for i in repeating]
    name = _visit_column(of_visits, subjects, preferred) if len(of_visits) > 1 else None
    by_visit = {i: _rows_by_visit(tables[i], subjects, name) for i in repeating}
    shared = [key for key in by_visit[repeating[0]] if all(key in own for own in by_visit.values())]
    if not shared:
        sources = listing(table.sheet.source for table in of_visits)
        raise InputError(
            f"No subject's {name!r} is in all of {sources}. Label the visits alike in each."
        )
    rows = [
        [by_visit[i][key] if i in by_visit else table.rows[key[0]][0] for key in shared]
        for i, table in enumerate(tables)
    ]
    source = of_visits[0].sheet.source
    notes = [Note("info", f"{source} has a row for each visit, and each is analysed.")]
    lost = {key for own in by_visit.values() for key in own} - set(shared)
    message = f"{len(lost)} visits were dropped because their {name!r} is not in every table"
    notes += listed("rows", message, sorted(f"{subject} {visit}" for subject, visit in lost))
    keys = {(i, j) for i in repeating for j in tables[i].sheet.find(name)} if name else set()
    return Visits([f"{subject} {visit}" for subject, visit in shared], rows, keys, notes)


def _rows_by_visit(
    table: Table, subjects: Sequence[str], name: str | None
) -> dict[tuple[str, object], int]:
    """Without a column's name, visits are numbered."""
    if name is None:
        return {
            (subject, f"({number})"): row
            for subject in subjects
            for number, row in enumerate(table.rows[subject], start=1)
        }
    cells = table.sheet.shown(table.sheet.find(name)[0])
    return {
        (subject, plain(cells[row])): row for subject in subjects for row in table.rows[subject]
    }


def _visit_column(
    tables: Sequence[Table], subjects: Sequence[str], preferred: Sequence[str]
) -> str:
    """A column of all the tables that tells each subject's rows apart."""
    wanted = set(map(fold, preferred))
    names = [name for name in tables[0].sheet.names if not ROW_NUMBERS.fullmatch(name)]
    candidates = [name for name in names if VISIT_NAME.search(name)]
    candidates += [name for name in names if fold(name) in wanted]

    def tells_apart(table: Table, name: str) -> bool:
        count = sum(len(table.rows[subject]) for subject in subjects)
        return bool(table.sheet.find(name)) and len(_rows_by_visit(table, subjects, name)) == count

    for name in candidates:
        if all(tells_apart(table, name) for table in tables):
            return name
    raise InputError(
        f"{listing(table.sheet.source for table in tables)} each have several rows for a subject, "
        "and no column that says which rows go together. Add a column called visit to each."
    )
