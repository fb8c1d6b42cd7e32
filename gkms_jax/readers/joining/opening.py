"""Open the tables of a request, each with its subjects in rows."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gkms_jax.errors import InputError
from gkms_jax.readers.brain.freesurfer import read_freesurfer
from gkms_jax.readers.formats.opening import open_sheet
from gkms_jax.readers.joining.request import Request
from gkms_jax.readers.tables import ids, long
from gkms_jax.readers.tables.id_column import check_id_names, find_id_column, possible_ids
from gkms_jax.readers.tables.names import matching, named
from gkms_jax.readers.tables.sheet import Sheet, frame_sheet
from gkms_jax.readers.tables.subjects import Table, by_subject
from gkms_jax.readers.tables.visits import with_visits
from gkms_jax.readers.text.notation import fold
from gkms_jax.study.known import ID_NAME
from gkms_jax.study.notes import Note

MOST_NAMES = 20_000  # of a header, that are searched for subjects


def open_tables(request: Request, has_images: bool) -> list[Table]:
    """The main tables, and then those of the mediators unless these are images."""
    mediators = [] if has_images else request.mediators
    has_folder = any(Path(path).is_dir() for path in (*request.tables, *mediators))
    if request.parcellation and not has_folder:
        raise InputError("parcellation= needs a FreeSurfer subjects directory, and none was given.")
    sheets = [_open(path, request) for path in request.tables]
    for path in mediators:
        sheets.append(_open_mediators(path, request, sheets[0]))
    check_id_names(sheets, request.id)
    matching(sheets, [name for name, _ in request.conventions.column_codes], "missing")
    for name in request.long:
        named(sheets, name, "long")

    tables: list[Table] = []
    for position, sheet in enumerate(sheets):
        holds_mediators = position >= len(request.tables)
        if request.row_order and holds_mediators:
            tables.append(_in_row_order(sheet, tables[0], request))
            continue
        is_joined = len(request.tables) > 1 if request.row_order else len(sheets) > 1 or has_images
        needed = is_joined or request.visit is not None
        others = [other for other in sheets if other is not sheet]
        elsewhere = [text for other in others for text in possible_ids(other, request.id)]
        column, notes = find_id_column(sheet, request.id, needed, elsewhere, request.role_names)
        # The ID of a table that is joined to nothing pairs nobody.
        table = by_subject(sheet.noted(notes if needed else []), column, request.conventions)
        tables.append(_reshaped(table, request, holds_mediators))
    return tables


def _open(path: str, request: Request, of_mediators: bool = False) -> Sheet:
    if not Path(path).is_dir():
        return open_sheet(path, request.encoding, of_mediators)
    frame = read_freesurfer(path, parcellation=request.parcellation)
    notes = [Note("info", message) for message in frame.attrs["notes"]]
    return frame_sheet(frame.reset_index(), path).noted(notes)


def _open_mediators(path: str, request: Request, first: Sheet) -> Sheet:
    """Transposed if asked, or if its header holds the first table's subjects."""
    sheet = _open(path, request, of_mediators=True)
    patterns = [name for name in request.id if "*" in name]
    wraps = any(ids.unwrapped(own, name) for name in patterns for own in sheet.names[:MOST_NAMES])
    if request.transpose or wraps or _has_subjects_across(sheet, possible_ids(first, request.id)):
        return sheet.transposed()
    return sheet


def _has_subjects_across(sheet: Sheet, subjects: Sequence[str]) -> bool:
    """Whether the header holds the subjects, and no column at the table's edge does."""
    if sheet.is_oriented:
        return False
    names = sheet.names[:MOST_NAMES]
    rows = range(min(len(sheet), MOST_NAMES))

    def hold_subjects(cells: Sequence[str]) -> bool:
        known = set(map(fold, subjects))
        return sum(fold(cell) in known for cell in cells) > min(len(known), len(cells)) / 2

    def is_down(column: int) -> bool:
        return ids.mostly_among(sheet.column(column, rows), subjects)

    if hold_subjects(names):
        return not hold_subjects(sheet.column(0, rows))
    if is_down(0) or any(ID_NAME.fullmatch(name) and is_down(j) for j, name in enumerate(names)):
        return False
    # Mediators called m1, m2 and so on would also wrap the IDs 1, 2 and so on.
    are_small_numbers = all(own.isdigit() and len(own) < 4 for own in map(ids.loosely, subjects))
    is_wrapped = ids.stems(names, subjects) or ids.patterns(names, subjects)
    return not are_small_numbers and bool(is_wrapped or ids.mostly_among(names, subjects))


def _reshaped(table: Table, request: Request, holds_mediators: bool) -> Table:
    sheet = table.sheet
    if request.visit and (found := sheet.find(request.visit)):
        return with_visits(table, found[0], request.until, request.conventions)
    if request.long and all(sheet.find(name) for name in request.long):
        return long.widened(table, [sheet.find(name)[0] for name in request.long])
    has_role = len(table.rows) == len(sheet) or any(map(sheet.find, request.role_names))
    keys = long.evident_keys(table) if holds_mediators and not has_role else []
    return long.widened(table, keys) if keys else table


def _in_row_order(sheet: Sheet, first: Table, request: Request) -> Table:
    """The sheet's rows as those of the first table's subjects."""
    if len(sheet) != len(first.sheet):
        raise InputError(
            f"row_order=True needs a row of {sheet.source} for each of the {len(first.sheet)} rows "
            f"of {first.sheet.source}, and it has {len(sheet)}. Match them by subject ID."
        )
    message = f"The rows of {sheet.source} were matched with those of {first.sheet.source}"
    notes = (*sheet.notes, Note("info", f"{message} by order."))
    column, _ = find_id_column(sheet, request.id, needed=False)
    return replace(first, sheet=sheet, id_column=column, notes=notes)
