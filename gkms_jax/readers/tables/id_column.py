"""Which of a table's columns is the subject ID, for every format.

Numbers that may only count the rows are the danger: two tables both have them, and joining on them
pairs strangers. They are never preferred to another ID, and never used without a word.
"""

from collections.abc import Collection, Sequence

from gkms_jax.errors import InputError, listing, nearest
from gkms_jax.readers.tables import ids
from gkms_jax.readers.tables.names import ROW_NUMBERS
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.text.notation import fold, is_number
from gkms_jax.study.known import ID_NAME
from gkms_jax.study.notes import Note

STANDARD_NAMES = ("participant_id", "#sampleid", "sample-id")  # of BIDS and QIIME
MOST_CANDIDATES = 50
MOST_ROWS = 20_000


def find_id_column(
    sheet: Sheet,
    names: Sequence[str],
    needed: bool,
    elsewhere: Collection[str] = (),
    roles: Collection[str] = (),
) -> tuple[int | None, list[Note]]:
    """The first of `names` that the sheet has, or else its evident subject ID column.

    Args:
        elsewhere: texts in the other tables that may be IDs.
        roles: columns that have another role.
    """
    if given := _given(sheet, names):
        return given[0], []
    named = _named(sheet)
    if sheet.labels and not _may_number_rows(sheet.column(0)):
        if not named or not _are_plain_numbers(sheet.column(0)):
            return 0, []
        named = [*(j for j in named if j), 0]  # the last rows of a larger table have large numbers
    if named:
        return _one_of(sheet, named, needed, elsewhere)
    has_row_names = sheet.labels or ROW_NUMBERS.fullmatch(sheet.names[0])
    edges = _edges(sheet) if needed else [0] if has_row_names else []
    for j in edges:
        cells = [cell for cell in sheet.shown(j) if cell]
        if len(set(cells)) > len(cells) / 2 > sum(map(is_number, cells)):
            return j, []
    if has_row_names and (notes := _as_numeric_ids(sheet, needed)):
        return 0, notes
    if needed:
        raise InputError(
            f"{sheet.source} has no column that is evidently the subject ID. "
            + _remedy(sheet, elsewhere, roles)
        )
    return None, []


def possible_ids(sheet: Sheet, names: Sequence[str]) -> list[str]:
    """The cells of the columns that are named like an ID, or else of those at the edges."""
    columns = _given(sheet, names) or [*range(min(sheet.labels, 1)), *_named(sheet)]
    rows = range(min(len(sheet), MOST_ROWS))
    return [cell for j in columns or _edges(sheet) for cell in sheet.shown(j, rows)]


def check_id_names(sheets: Sequence[Sheet], names: Sequence[str]) -> None:
    for name in names:
        if "*" not in name and not any(sheet.find(name) for sheet in sheets):
            known = [own for sheet in sheets for own in sheet.names[:1000] if own]
            hint = nearest(name, known)
            raise InputError(f"{sheets[0].source} has no ID column {name!r}. {hint}")


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells run from 0 or 1, in order."""
    return any(list(cells) == list(map(str, range(i, i + len(cells)))) for i in (0, 1))


def _may_number_rows(cells: Sequence[str]) -> bool:
    """As row numbers do after the rows were sorted or filtered."""
    return _are_plain_numbers(cells) and min(map(int, cells)) <= len(cells)


def _are_plain_numbers(cells: Sequence[str]) -> bool:
    return all(cell.isdecimal() and len(cell) < 9 and cell == str(int(cell)) for cell in cells)


def _searched(sheet: Sheet) -> int:
    """How many columns may hold the ID: not those that are known to be mediators."""
    return sheet.labels if sheet.is_oriented and sheet.matrix is not None else len(sheet.names)


def _given(sheet: Sheet, names: Sequence[str]) -> list[int]:
    return [j for name in names if "*" not in name for j in sheet.find(name)]


def _named(sheet: Sheet) -> list[int]:
    # The rows' labels are called "subject" where the file calls them nothing.
    searched = range(bool(sheet.labels) and sheet.names[0] == "subject", _searched(sheet))
    named = [j for j in searched if ID_NAME.fullmatch(sheet.names[j])]
    # A "sample" of discovery and replication is not an ID.
    return [j for j in named if fold(sheet.names[j]) != "sample" or _varies(sheet.column(j))]


def _edges(sheet: Sheet) -> list[int]:
    last = _searched(sheet) - 1
    return list(dict.fromkeys([0, min(1, last), last]))


def _one_of(
    sheet: Sheet, named: list[int], needed: bool, elsewhere: Collection[str]
) -> tuple[int, list[Note]]:
    """Of several columns named like an ID: the one found in other tables, or that never repeats."""
    cells = {j: sheet.shown(j) for j in named}
    standard = [j for j in named if fold(sheet.names[j]) in STANDARD_NAMES]
    if standard or all(own == cells[named[0]] for own in cells.values()):
        return (standard or named)[0], []
    # Beside another ID, numbers called just "ID" are a database's count of its records.
    bare = [j for j in named if fold(sheet.names[j]) == "id" and "".join(cells[j]).isdecimal()]
    shared = [j for j in named if ids.mostly_among(cells[j], elsewhere)] or named
    unique = [j for j in named if len(set(cells[j])) == len(sheet)]
    left = [j for j in shared if j not in bare and (needed or j in unique)]
    left = left or [j for j in shared if j in unique] or shared
    likely = [j for j in left if not counts_rows(cells[j])] or left
    distinct = [j for j in left if j in unique]
    if len(left) > 1 and (len(distinct) != 1 or distinct[0] not in likely):
        best = min(likely, key=lambda j: j not in distinct)
        raise InputError(
            f"{sheet.source} has several columns that could be the subject ID: "
            f"{listing(sheet.names[j] for j in named)}. Name one, as in id={sheet.names[best]!r}."
        )
    (chosen,) = left if len(left) == 1 else distinct
    others = listing(sheet.names[j] for j in named if j != chosen)
    message = f"{sheet.source}: the subject ID is {sheet.names[chosen]!r}, and not {others}."
    if needed and chosen in bare and counts_rows(cells[chosen]):
        return chosen, [_doubt(sheet, chosen, message)]
    return chosen, [Note("info", message)]


def _as_numeric_ids(sheet: Sheet, needed: bool) -> list[Note]:
    """What to say of row names that are numbers, or nothing if they are not to be used."""
    cells = sheet.column(0)
    if not all(map(str.isdecimal, cells)):
        return []
    message = f"{sheet.source}: its row names ({listing(cells, most=3)}) were taken as subject IDs."
    if not _may_number_rows(cells):
        return [Note("info", message)]
    if sheet.is_oriented:  # it has no other place for IDs, but anndata and pandas count from 0
        is_usable = "0" not in cells or not (needed or counts_rows(cells))
    else:  # joining on them is a guess; as an index, they stop a later pairing by position
        is_usable = not (needed or counts_rows(cells) or len(set(cells)) < len(cells))
    return [_doubt(sheet, 0, message)] if is_usable else []


def _doubt(sheet: Sheet, column: int, message: str) -> Note:
    remedy = f"If they do name the subjects, say so with id={sheet.title(column)!r}."
    return Note("warning", f"{message} If they only number rows, strangers are paired. {remedy}")


def _remedy(sheet: Sheet, elsewhere: Collection[str], roles: Collection[str]) -> str:
    """Offer a column only if it can be an ID, and row numbers only as the last resort."""
    taken = {j for role in roles for j in sheet.find(role)}
    last_resort = ""
    for j, name in enumerate(sheet.names[: min(_searched(sheet), MOST_CANDIDATES)]):
        cells = sheet.column(j)
        is_whole = not any(is_number(cell) and not cell.isdigit() for cell in cells)
        fits = ids.mostly_among(cells, elsewhere) if elsewhere else _varies(cells)
        if j in taken or is_number(name) or not (is_whole and fits):
            continue
        is_row_name = (j == 0 and sheet.labels) or ROW_NUMBERS.fullmatch(name)
        if not (is_row_name or counts_rows(cells)):
            return f"Name it, as in id={name!r}."
        last_resort = last_resort or f" Only if row numbers are IDs, give id={sheet.title(j)!r}."
    in_order = ", or give row_order=True if all the inputs have the subjects in the same order"
    return f"Add one{in_order if roles else ' to the file'}.{last_resort}"


def _varies(cells: Sequence[str]) -> bool:
    return len(set(cells)) > len(cells) / 2
