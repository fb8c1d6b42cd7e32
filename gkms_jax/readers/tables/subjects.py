"""Which subject each row of a table belongs to, and the subjects that several tables share."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

from gkms_jax.errors import InputError, listing, nearest
from gkms_jax.readers.tables.cells import Conventions
from gkms_jax.readers.tables.names import ID_NAME, ROW_NUMBERS
from gkms_jax.readers.tables.sheet import Sheet, clean, fold
from gkms_jax.readers.text.notation import is_number
from gkms_jax.study.notes import Note


@dataclass(frozen=True, eq=False)
class Table:
    """A sheet with each subject's rows.

    In a table of visits, `rows` has the baseline rows, and `visits` the time and row of each visit.
    """

    sheet: Sheet
    id_column: int | None
    rows: dict[str, list[int]]
    visits: dict[str, list[tuple[float, int]]] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    @property
    def origin(self) -> str:
        column = "" if self.id_column is None else f", column {self.sheet.title(self.id_column)!r}"
        return f"{self.sheet.source}{column}"


def find_id_column(sheet: Sheet, names: Sequence[str], needed: bool) -> int | None:
    """The first of `names` that the sheet has, or else its evident subject ID column."""
    if sheet.unit == "column":  # transposed
        return 0
    for name in names:
        found = sheet.find(name)
        if found:
            return found[0]
    named = [j for j in range(len(sheet.names)) if _is_named_as_id(sheet, j)]
    bids = [j for j in named if fold(sheet.names[j]) == "participant_id"]
    if bids:
        return bids[0]
    if len(named) > 1 and any(sheet.column(j) != sheet.column(named[0]) for j in named[1:]):
        raise InputError(
            f"{sheet.source} has several columns that could be the subject ID: "
            f"{listing(sheet.names[j] for j in named)}. Name one, as in "
            f"id={sheet.names[named[0]]!r}."
        )
    if named:
        return named[0]
    return _id_column_by_content(sheet, needed)


def _is_named_as_id(sheet: Sheet, column: int) -> bool:
    name = sheet.names[column]
    if not ID_NAME.fullmatch(name):
        return False
    # A "sample" of discovery and replication is not an ID.
    return fold(name) != "sample" or len(set(sheet.column(column))) > len(sheet) / 2


def _id_column_by_content(sheet: Sheet, needed: bool) -> int | None:
    """A column at the table's edge whose cells are mostly distinct and mostly not numbers."""
    last = len(sheet.names) - 1
    if needed:
        candidates = [0, min(1, last), last]
    elif not sheet.names[0]:
        candidates = [0]
    else:
        return None
    for j in dict.fromkeys(candidates):
        cells = [cell for cell in sheet.column(j) if cell]
        half = len(cells) / 2
        if len(set(cells)) > half and sum(map(is_number, cells)) < half:
            return j
    # R's row names are IDs unless they only count rows, which would pair rows by position.
    if needed and not sheet.names[0]:
        cells = sheet.column(0)
        if all(cell.isdecimal() for cell in cells) and min(map(Decimal, cells)) > len(cells):
            return 0
    if needed:
        raise InputError(
            f"{sheet.source} has no column that is evidently the subject ID. Name it, as in "
            f"id={sheet.title(0)!r}."
        )
    return None


def check_id_names(sheets: Sequence[Sheet], names: Sequence[str]) -> None:
    for name in names:
        if not any(sheet.find(name) for sheet in sheets):
            known = [own for sheet in sheets for own in sheet.names[:1000] if own]
            raise InputError(
                f"{sheets[0].source} has no ID column {name!r}. {nearest(name, known)}"
            )


def by_subject(sheet: Sheet, id_column: int | None, conventions: Conventions) -> Table:
    """Group rows by ID, which stays text. Without an ID column each row is a subject."""
    if id_column is None:
        return Table(
            sheet, None, {sheet.place(row): [row] for row in range(len(sheet))}, notes=sheet.notes
        )
    rows: dict[str, list[int]] = {}
    nameless = []
    # A code such as 99 is also somebody's ID, unless it is negative.
    gaps = {gap for gap in conventions.gaps if not gap.isdigit()}
    gaps |= {fold(code) for name, code in conventions.column_codes if id_column in sheet.find(name)}
    for row, cell in enumerate(sheet.column(id_column)):
        if fold(cell) in gaps:
            nameless.append(sheet.place(row))
        else:
            # pandas writes whole-numbered IDs as floats if one is missing.
            is_float = cell.endswith(".0") and cell[:-2].isdigit()
            rows.setdefault(cell[:-2] if is_float else cell, []).append(row)
    table = Table(sheet, id_column, rows, notes=sheet.notes)
    if not rows:
        raise InputError(f"{table.origin}, holds no IDs. Name the subject ID with id='COLUMN'.")
    if nameless:
        message = (
            f"{len(nameless)} rows of {sheet.source} were dropped for having no ID: "
            f"{listing(nameless)}."
        )
        return replace(table, notes=(*table.notes, Note("rows", message, tuple(nameless))))
    return table


def shared_subjects(
    tables: Sequence[Table], loose: bool
) -> tuple[list[Table], list[str], list[Note]]:
    """The tables with IDs spelt as in the first, the subjects in all of them, and who is not."""
    first = tables[0]
    matched = [first]
    for table in tables[1:]:
        table = _respelt(table, first, loose)
        if not table.rows.keys() & first.rows.keys():
            raise InputError(
                f"No subject is in both {first.origin} ({listing(first.rows, most=3)}) and "
                f"{table.origin} ({listing(table.rows, most=3)}). Name the columns that hold the "
                "same IDs with id='COLUMN', once for each name that they have."
            )
        matched.append(table)
    shared = [subject for subject in first.rows if all(subject in table.rows for table in matched)]
    if not shared:
        raise InputError(
            f"No subject is in all of {listing(table.sheet.source for table in matched)}. Tables "
            "are joined side by side: stack those that hold different subjects into one file."
        )
    return matched, shared, _unshared_notes(matched, shared)


def _unshared_notes(tables: Sequence[Table], shared: Sequence[str]) -> list[Note]:
    """Report each subject that the join loses once, unless a table's own notes already do."""
    reported: set[Hashable] = set(shared)
    for table in tables:
        for note in table.notes:
            if note.kind == "rows":
                reported.update(note.items)
    notes = []
    for table in tables:
        lost = [subject for subject in table.rows if subject not in reported]
        if not lost:
            continue
        reported.update(lost)
        lacking = [other for other in tables if any(subject not in other.rows for subject in lost)]
        where = lacking[0].sheet.source if len(lacking) == 1 else "every other file"
        lost_rows = tuple(subject for subject in lost for _ in table.rows[subject])
        message = (
            f"{len(lost_rows)} rows of {table.sheet.source} were dropped because their ID is not "
            f"in {where}: {listing(lost)}."
        )
        notes.append(Note("rows", message, lost_rows))
    return notes


def single_rows(table: Table, subjects: Sequence[str]) -> tuple[list[int], list[Note]]:
    """Each subject's row. Repeats must agree."""
    sheet = table.sheet
    repeated = [subject for subject in subjects if len(table.rows[subject]) > 1]
    data_columns = [j for j, name in enumerate(sheet.names) if not ROW_NUMBERS.fullmatch(name)]
    columns = [j for j in data_columns if j != table.id_column]
    for subject in repeated:
        _check_repeats_agree(table, subject, columns)
    notes = []
    if repeated:
        message = f"{sheet.source} repeats the rows of {len(repeated)} subjects, which count once"
        notes.append(Note("info", f"{message}: {listing(repeated)}.", tuple(repeated)))
    return [table.rows[subject][0] for subject in subjects], notes


def _check_repeats_agree(table: Table, subject: str, columns: Sequence[int]) -> None:
    sheet = table.sheet
    rows = table.rows[subject]
    hint = "" if table.visits else " If rows are visits, name their column with visit='COLUMN'."
    cells = sheet.cells(rows, columns)
    first = next(cells)
    for row, other in zip(rows[1:], cells, strict=True):
        for j, one, two in zip(columns, first, other, strict=True):
            if one != two and _plain(one) != _plain(two):
                raise InputError(
                    f"{table.origin}, has {subject!r} in {sheet.place(rows[0])} and "
                    f"{sheet.place(row)}, which disagree on {sheet.title(j)!r} "
                    f"({clean(one)!r} and {clean(two)!r}). Keep one row, or give "
                    f"missing={subject!r} if it stands for no ID.{hint}"
                )


def _plain(cell: str) -> str | Decimal:
    return Decimal(cell.strip().replace(",", ".")) if is_number(cell) else fold(cell)


def _loosely(subject: str) -> str:
    """An ID without what tools add to it or take from it."""
    bare = fold(subject).rstrip("/").rsplit("/", 1)[-1].removeprefix("sub-")
    return re.sub(r"(?<![\d.])0+(?=\d)", "", bare)


def _unmatched(table: Table, other: Table, key: Callable[[str], str]) -> dict[str, list[str]]:
    """The table's IDs that the other lacks, grouped by `key`."""
    spellings: dict[str, list[str]] = {}
    for subject in table.rows:
        if subject not in other.rows:
            spellings.setdefault(key(subject), []).append(subject)
    return spellings


def _respelt(table: Table, first: Table, loose: bool) -> Table:
    """The table with the first table's spelling of the IDs that differ only in form."""
    for key in (fold, _loosely):
        ours = _unmatched(table, first, key)
        theirs = _unmatched(first, table, key)
        pairs = {
            spellings[0]: theirs[form][0]
            for form, spellings in ours.items()
            if len(spellings) == len(theirs.get(form, ())) == 1
        }
        if not pairs:
            continue
        example = next(iter(pairs))
        likeness = (
            f"{len(pairs)} IDs in {table.sheet.source} differ only in form from those in "
            f"{first.sheet.source}, as {example!r} does from {pairs[example]!r}"
        )
        if key is _loosely and not loose:
            raise InputError(f"{likeness}. If they are the same subjects, give loose_ids=True.")
        table = replace(
            table,
            rows={pairs.get(subject, subject): rows for subject, rows in table.rows.items()},
            visits={pairs.get(subject, subject): rows for subject, rows in table.visits.items()},
            notes=(*table.notes, Note("info", f"{likeness}, and were matched.", tuple(pairs))),
        )
    return table
