"""Which of a table's columns is the subject ID."""

from collections.abc import Collection, Sequence
from decimal import Decimal

from gkms_jax.errors import InputError, listing, nearest
from gkms_jax.readers.tables.ids import loosely
from gkms_jax.readers.tables.names import ID_NAME, ROW_NUMBERS
from gkms_jax.readers.tables.sheet import Sheet, fold
from gkms_jax.readers.text.notation import is_number

STANDARD_NAMES = ("participant_id", "#sampleid", "sample-id")  # of BIDS and QIIME
MOST_CANDIDATES = 50


def find_id_column(
    sheet: Sheet,
    names: Sequence[str],
    needed: bool,
    elsewhere: Collection[str] = (),
    roles: Collection[str] = (),
) -> int | None:
    """The first of `names` that the sheet has, or else its evident subject ID column.

    Args:
        elsewhere: texts in the other tables that may be IDs.
        roles: columns that have another role.
    """
    if sheet.has_id_first:
        return 0
    for name in names:
        found = sheet.find(name)
        if found:
            return found[0]
    named = [j for j in range(len(sheet.names)) if _is_named_as_id(sheet, j)]
    standard = [j for j in named if fold(sheet.names[j]) in STANDARD_NAMES]
    if named:
        return standard[0] if standard else _one_of(sheet, named, elsewhere)
    found_by_content = _by_content(sheet, needed)
    if found_by_content is None and needed:
        raise InputError(
            f"{sheet.source} has no column that is evidently the subject ID. "
            + _remedy(sheet, elsewhere, roles)
        )
    return found_by_content


def check_id_names(sheets: Sequence[Sheet], names: Sequence[str]) -> None:
    for name in names:
        if "*" not in name and not any(sheet.find(name) for sheet in sheets):
            known = [own for sheet in sheets for own in sheet.names[:1000] if own]
            raise InputError(
                f"{sheets[0].source} has no ID column {name!r}. {nearest(name, known)}"
            )


def _is_named_as_id(sheet: Sheet, column: int) -> bool:
    name = sheet.names[column]
    if not ID_NAME.fullmatch(name):
        return False
    # A "sample" of discovery and replication is not an ID.
    return fold(name) != "sample" or len(set(sheet.column(column))) > len(sheet) / 2


def _one_of(sheet: Sheet, named: list[int], elsewhere: Collection[str]) -> int:
    """Of several columns named like an ID: the one found in other tables, or that never repeats."""
    if all(sheet.column(j) == sheet.column(named[0]) for j in named[1:]):
        return named[0]
    shared = [j for j in named if _is_found(sheet, j, elsewhere)]
    distinct = [j for j in shared or named if _is_distinct(sheet, j)]
    for fitting in (shared, distinct):
        if len(fitting) == 1:
            return fitting[0]
    raise InputError(
        f"{sheet.source} has several columns that could be the subject ID: "
        f"{listing(sheet.names[j] for j in named)}. Name one, as in "
        f"id={sheet.names[(distinct or named)[0]]!r}."
    )


def _by_content(sheet: Sheet, needed: bool) -> int | None:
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
    return None


def _remedy(sheet: Sheet, elsewhere: Collection[str], roles: Collection[str]) -> str:
    """Offer a column only if it can be an ID."""
    taken = {j for role in roles for j in sheet.find(role)}
    for j, name in enumerate(sheet.names[:MOST_CANDIDATES]):
        if j in taken or is_number(name) or ROW_NUMBERS.fullmatch(name):
            continue
        cells = sheet.column(j)
        is_whole = not any(is_number(cell) and not cell.isdigit() for cell in cells)
        fits = _is_found(sheet, j, elsewhere) if elsewhere else len(set(cells)) > len(cells) / 2
        if is_whole and fits:
            return f"Name it, as in id={name!r}."
    if not roles:
        return "Add one to the file."
    return "Add one, or give row_order=True if all the inputs have the subjects in the same order."


def _is_distinct(sheet: Sheet, column: int) -> bool:
    return len(set(sheet.column(column))) == len(sheet)


def _is_found(sheet: Sheet, column: int, elsewhere: Collection[str]) -> bool:
    own = set(map(loosely, sheet.column(column)))
    return len(own & set(map(loosely, elsewhere))) > min(len(own), len(elsewhere)) / 2
