"""Gather the candidate mediators from the joined tables."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, counted, listing
from gkms_jax.readers.joining.request import Request
from gkms_jax.readers.tables.cells import read_columns, read_numbers
from gkms_jax.readers.tables.names import ROW_NUMBERS, Place, matching, qualified_name, set_aside
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.tables.subjects import Table
from gkms_jax.readers.text.notation import is_number
from gkms_jax.study.notes import EXCLUDED, Note, listed


def choose_mediators(
    tables: Sequence[Table],
    columns: Sequence[str],
    exclude: Sequence[str],
    taken: Collection[Place],
) -> tuple[list[Place], list[Note]]:
    """The columns asked for, less IDs and those `taken` by another role."""
    sheets = [table.sheet for table in tables]
    places = {(i, j) for i, own in enumerate(sheets) for j in range(own.labels, len(own.names))}
    if columns:
        places &= matching(sheets, columns, "columns")
    places -= {(i, table.id_column) for i, table in enumerate(tables)}
    unnamed = {(i, j) for i, j in places if ROW_NUMBERS.fullmatch(sheets[i].names[j])}
    reasons = {
        EXCLUDED: matching(sheets, exclude, "exclude"),
        "for having another role in the analysis": set(taken),
        "for having no name": unnamed,
    }
    notes = []
    for reason, left_out in reasons.items():
        names = dict.fromkeys(sheets[i].title(j) for i, j in sorted(places & left_out))
        message = f"{counted(len(names), 'column')} left out of the mediators {reason}"
        notes += listed("info", message, names)
        places -= left_out
    kept = []
    for i, sheet in enumerate(sheets):
        own, aside = set_aside(sheet, sorted(j for table, j in places if table == i), columns)
        kept += [(i, j) for j in own]
        notes += aside
    return kept, notes


def read_mediators(
    sheets: Sequence[Sheet],
    rows: Sequence[Sequence[int]],
    places: Sequence[Place],
    subjects: Sequence[str],
    request: Request,
) -> tuple[pd.DataFrame, list[Note]]:
    blocks = []
    kept = []
    notes = []
    categories = {}
    for i, sheet in enumerate(sheets):
        columns = np.array([j for table, j in places if table == i], int)
        labelled = np.intersect1d(columns, _labelled(sheet, request.categorical)).tolist()
        for j in labelled:
            frame, cell_notes = read_columns(sheet, rows[i], [j], request.conventions, [j])
            categories[sheet.title(j)] = frame[0].array
            notes += cell_notes
        columns = columns[~np.isin(columns, labelled)]
        if not columns.size:
            continue
        own = columns.tolist()
        values, numeric, cell_notes = read_numbers(sheet, rows[i], own, request.conventions)
        _refuse_ids(sheet, rows[i], columns[numeric], values, subjects)
        words = [sheet.title(j) for j in columns[~numeric]]
        message = f"In {sheet.source}, {counted(len(words), 'column')} left out of the mediators"
        notes += cell_notes + listed("info", f"{message} for holding no numbers", words)
        blocks.append(values)
        kept += [(i, j) for j in columns[numeric].tolist()]
    if not kept:
        raise InputError(
            f"No mediator with numbers is left in {listing(sheet.source for sheet in sheets)}. "
            "Give their file with mediators='FILE', or check columns= and exclude=."
        )
    values = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
    names, name_notes = _distinct(sheets, kept, values)
    if len(names) < len(kept):
        values = values[:, list(names)]
    frame = pd.DataFrame(values, pd.Index(subjects), pd.Index(list(names.values())), copy=False)
    for name, column in categories.items():
        frame.insert(frame.shape[1], name, column, allow_duplicates=True)
    return frame, notes + name_notes


def _labelled(sheet: Sheet, declared: Sequence[str]) -> list[int]:
    """The columns whose numbers are labels, as the user or the file says."""
    coded = [j for j in sheet.factors if any(map(is_number, set(sheet.column(j))))]
    return coded + [j for name in declared for j in sheet.find(name)]


def _refuse_ids(
    sheet: Sheet,
    rows: Sequence[int],
    columns: np.ndarray,
    values: np.ndarray,
    subjects: Sequence[str],
) -> None:
    """Refuse whole numbers that count the rows, or repeat the ID's digits."""
    top = values[:20]
    digits = [re.sub(r"\D", "", subject)[-15:] for subject in subjects[:20]]
    numbers = np.array([float(own) if is_number(own) else np.nan for own in digits])
    counts_rows = (top - top[0] == (np.array(rows[:20]) - rows[0])[:, None]).all(axis=0)
    repeats_id = (top == numbers[:, None]).all(axis=0)
    is_id = (counts_rows | repeats_id) & (len(top) >= 10)
    if len(found := columns[is_id & (top % 1 == 0).all(axis=0)]):
        name = sheet.names[found[0]]
        raise InputError(
            f"{sheet.source}, column {name!r}, looks like an ID or a row number, not a "
            f"mediator. Leave it out with exclude={name!r}, or choose the mediators with "
            "columns='GLOB'."
        )


def _distinct(
    sheets: Sequence[Sheet], places: Sequence[Place], values: np.ndarray
) -> tuple[dict[int, str], list[Note]]:
    """By position, the name of each column to keep.

    Columns with the same name and values count once. Those with other values are renamed.
    """
    names = {position: sheets[i].names[j] for position, (i, j) in enumerate(places)}
    namesakes = defaultdict(list)
    for position in np.flatnonzero(pd.Index(names.values()).duplicated(keep=False)).tolist():
        namesakes[names[position]].append(position)
    repeated = []
    renamed = []
    for name, positions in namesakes.items():
        originals: dict[bytes, int] = {}
        for position in positions:
            if originals.setdefault(values[:, position].tobytes(), position) != position:
                del names[position]
        if len(originals) < len(positions):
            repeated.append(name)
        if len(originals) > 1:
            rivals = [places[position] for position in positions]
            for position in originals.values():
                names[position] = qualified_name(sheets, places[position], rivals)
                renamed.append(names[position])
    once = f"{len(repeated)} columns are repeated with the same values, and count once"
    apart = f"{len(renamed)} columns share a name but not their values, and were kept apart"
    return names, listed("info", once, repeated) + listed("info", apart, renamed)
