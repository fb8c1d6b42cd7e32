"""Read one table as it is."""

import warnings
from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from gkms_jax.aliases import FilePath
from gkms_jax.errors import GkmsWarning, InputError
from gkms_jax.readers.formats.opening import open_sheet
from gkms_jax.readers.tables.cells import Conventions, read_columns
from gkms_jax.readers.tables.id_column import check_id_names, find_id_column
from gkms_jax.readers.tables.long import evident_keys, widened
from gkms_jax.readers.tables.names import ROW_NUMBERS, matching, named, qualified_name, set_aside
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.tables.subjects import by_subject, single_rows, with_pattern
from gkms_jax.readers.tables.visits import change_from_baseline, with_visits
from gkms_jax.readers.text.notation import DecimalMark
from gkms_jax.study.codes import declare_genuine

OneOrMore = str | float | Iterable[str | float]


def read_table(
    path: FilePath,
    *,
    id: str | None = None,
    columns: OneOrMore = (),
    exclude: OneOrMore = (),
    missing: OneOrMore = (),
    not_missing: OneOrMore = (),
    categorical: OneOrMore = (),
    transpose: bool = False,
    long: OneOrMore = (),
    visit: str | None = None,
    change: OneOrMore = (),
    until: str | float | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    at_limit: bool = False,
) -> pd.DataFrame:
    """Read a table or matrix in any supported format, as `gkms select` does.

    Args:
        path: the file; "book.xlsx:NAME" picks a worksheet, and so for other files with
            several tables.
        id: the subject ID column, which becomes the index, as text. By default an evident one,
            if there is any. "Intensity *" takes the IDs of that form, without their wrapping.
        columns: names or globs to read. Only what is read is checked.
        exclude: names or globs to leave out.
        missing: codes for a missing value, besides blank, NA, n/a and "."; "COLUMN=CODE" for
            one column, or for those that match a glob.
        not_missing: values such as 999 or "NA" that look like such a code and are real.
        categorical: columns whose numbers are labels.
        transpose: the file has a row for each mediator and a column for each subject.
        long: in a table with a row for each subject and measure, the columns that name the
            measure. They are found without it where that is plain.
        visit: in a table of visits, the column that orders visits. The result has
            each subject's baseline row.
        change: with `visit`, columns to give as change from baseline, with the last
            observation carried forward.
        until: with `visit`, the last visit that counts.
        encoding: the code page of a text file that is neither Unicode nor Western European.
        decimal: "point" or "comma", where the file does not show which.
        at_limit: keep values beyond a limit of measurement at that limit: "<0.5" as 0.5, and
            "<LOD" as the least value in its column.

    Returns:
        One row per subject. `attrs["notes"]` lists what was skipped, merged or dropped;
        dropped rows and doubts also warn.

    Raises:
        InputError: where the file could be read in two ways. The message
            names the argument that settles it.
    """
    if bool(visit) != bool(_texts(change)) or (until is not None and not visit):
        raise InputError(
            "visit= and change= go together, and until= needs both. Give both or neither."
        )
    if visit and long:
        raise InputError("visit= and long= are two ways to read repeated IDs. Give one.")
    conventions = Conventions(_texts(missing), _texts(not_missing), decimal, at_limit)
    sheet = open_sheet(path, encoding, of_mediators=transpose)
    if transpose:
        sheet = sheet.transposed()
    id_names = _texts(id or ())
    check_id_names([sheet], id_names)
    matching([sheet], [name for name, _ in conventions.column_codes], "missing")
    id_column, id_notes = find_id_column(sheet, id_names, needed=bool(visit or long))
    table = by_subject(sheet.noted(id_notes), id_column, conventions)
    table = with_pattern(table, [name for name in id_names if "*" in name])
    keys = [named([sheet], name, "long")[0][1] for name in _texts(long)]
    if not visit and (keys := keys or evident_keys(table)):
        table = widened(table, keys)
        sheet = table.sheet
        id_column = table.id_column
    if visit:
        last = None if until is None else str(until)
        _, visit_column = named([sheet], visit, "visit")[0]
        table = with_visits(table, visit_column, last, conventions)
    subjects = list(table.rows)
    rows, notes = single_rows(table, subjects)

    changing = _positions(sheet, change, "change")
    wanted = _positions(sheet, columns, "columns") or _data_columns(sheet)
    wanted -= _positions(sheet, exclude, "exclude")
    chosen = sorted((wanted | changing) - {id_column})
    if transpose:  # so its rows are mediators
        chosen, aside = set_aside(sheet, chosen, _texts(columns))
        notes += aside
    labelled = _positions(sheet, categorical, "categorical")
    frame, cell_notes = read_columns(sheet, rows, chosen, conventions, labelled)
    for j in sorted(changing - {id_column}):
        frame[chosen.index(j)], change_notes = change_from_baseline(table, subjects, j, conventions)
        cell_notes += change_notes
    frame.columns = pd.Index(_distinct_names(sheet, chosen))
    if id_column is not None:
        frame.index = pd.Index(subjects, name=sheet.names[id_column] or None)
    notes = [*table.notes, *notes, *cell_notes]
    frame.attrs["notes"] = [note.message for note in notes]
    declare_genuine(frame, conventions.genuine_numbers)
    for note in notes:
        if note.kind in ("rows", "warning"):
            warnings.warn(note.message, GkmsWarning, stacklevel=2)
    return frame


def _texts(values: OneOrMore) -> tuple[str, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        return (str(values),)
    return tuple(map(str, values))


def _positions(sheet: Sheet, patterns: OneOrMore, argument: str) -> set[int]:
    return {j for _, j in matching([sheet], _texts(patterns), argument)}


def _data_columns(sheet: Sheet) -> set[int]:
    """All but a matrix's labels, and the unnamed columns that are empty or only number the rows."""
    columns = set(range(sheet.labels, len(sheet.names)))
    unnamed = [j for j in sorted(columns) if ROW_NUMBERS.fullmatch(sheet.names[j])]
    by_column = zip(*sheet.cells(range(len(sheet)), unnamed), strict=True)
    for j, cells in zip(unnamed, by_column, strict=False):
        numbers_rows = j < 2 and all(cell.strip().isdigit() for cell in cells)
        if numbers_rows or not any(map(str.strip, cells)):
            columns.remove(j)
    return columns


def _distinct_names(sheet: Sheet, columns: list[int]) -> list[str]:
    namesakes = defaultdict(list)
    for j in columns:
        namesakes[sheet.title(j)].append((0, j))
    rivals = {j: namesakes[sheet.title(j)] for j in columns}
    return [
        qualified_name([sheet], (0, j), own) if len(own) > 1 else sheet.title(j)
        for j, own in rivals.items()
    ]
