"""A long table, with a row for each subject and measure, to a row for each subject."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.limits import check_frame
from gkms_jax.readers.tables.names import ROW_NUMBERS
from gkms_jax.readers.tables.subjects import Table
from gkms_jax.readers.text.notation import fold, is_number
from gkms_jax.study.known import VISIT_NAME, suspects
from gkms_jax.study.notes import Note

FEWEST_MEASURES = 8  # rows a subject; fewer may well be visits
SLACK = 1.25  # in all, the subjects have few more measures than the one with most
MOST_COLUMNS = 40
SAMPLE_ROWS = 500


def evident_keys(table: Table) -> list[int]:
    """The columns that name each row's measure, if the table is plainly long."""
    sheet = table.sheet
    sizes = [len(rows) for rows in table.rows.values()]
    if np.median(sizes) < FEWEST_MEASURES or len(sheet.names) > MOST_COLUMNS:
        return []
    rows, subject = _rows_and_subjects(table)
    keys = []
    measure = np.zeros(len(rows), int)
    for column in _other_columns(table):
        cells = sheet.column(column, rows)
        if any(is_number(cell) and not _tidy(cell).isdigit() for cell in cells[:SAMPLE_ROWS]):
            continue
        finer = _combined(measure, pd.factorize(np.array(cells, object))[0])
        tells_apart = _combined(subject, finer).max() > _combined(subject, measure).max()
        if tells_apart and finer.max() < SLACK * max(sizes):
            keys.append(column)
            measure = finer
    is_unique = _combined(subject, measure).max() + 1 == len(rows)
    could_be_visits = any(VISIT_NAME.search(sheet.names[column]) for column in keys)
    return keys if is_unique and not could_be_visits else []


def widened(table: Table, keys: Sequence[int]) -> Table:
    """A column for each measure that `keys` name, and each of the table's numeric columns."""
    sheet = table.sheet
    rows, subject = _rows_and_subjects(table)
    parts = zip(*(sheet.shown(j, rows) for j in keys), strict=True)
    measure, measures = _measures(["\t".join(own) for own in parts], subject)
    _check_unique(table, keys, rows, _combined(subject, measure))
    others = [j for j in _other_columns(table) if j not in keys]
    spread = rows[:: max(len(rows) // SAMPLE_ROWS, 1)]
    known = set(chain(*suspects(sheet.names).values()))
    measured = [j for j in others if sheet.names[j] not in known]
    values = [j for j in measured if any(map(is_number, sheet.column(j, spread)))]
    if not values:
        raise InputError(f"{sheet.source} has no numbers besides long=. Name fewer columns there.")
    check_frame(sheet.source, len(table.rows), len(values) * len(measures))

    cells = np.full((len(table.rows), len(values), len(measures)), "", object)
    cells[subject, :, measure] = np.array(list(sheet.cells(rows, values)), object)
    suffixes = [f"_{sheet.title(j)}" for j in values] if len(values) > 1 else [""]
    names = [f"{name}{suffix}" for suffix in suffixes for name in measures]
    wide = replace(
        sheet,
        names=[sheet.title(table.id_column or 0), *names],
        body=["\t".join([name, *own.flat]) for name, own in zip(table.rows, cells, strict=True)],
        places=[sheet.places[own[0]] for own in table.rows.values()],
        unit=f"the subject from {sheet.unit}",
        value_labels=None,
        factors=frozenset(),
        matrix=None,
        labels=0,
    )
    message = (
        f"{sheet.source} was read as a long table: {listing(map(sheet.title, values))} for each "
        f"{listing(map(sheet.title, keys))} gave {len(names)} columns, such as {names[0]!r}."
    )
    if unused := [sheet.title(j) for j in others if j not in values]:
        message += f" Its columns {listing(unused, most=20)} were not used."
    by_subject = {name: [row] for row, name in enumerate(table.rows)}
    return Table(wide, 0, by_subject, notes=(*table.notes, Note("info", message)))


def _measures(labels: list[str], subject: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each row's measure, and their names. Spellings are one measure unless a subject has both."""
    spelling, spellings = pd.factorize(np.array(labels, object))
    names = np.array(["_".join(map(_tidy, own.split("\t"))) for own in spellings], object)
    folded = pd.factorize(np.array([fold(name) for name in names], object))[0]
    if _combined(subject, folded[spelling]).max() < _combined(subject, spelling).max():
        return spelling, [own.replace("\t", "_") for own in spellings]
    commonest = pd.Series(np.bincount(spelling)).groupby(folded).idxmax()
    return folded[spelling], names[commonest].tolist()


def _tidy(label: str) -> str:
    return label.removesuffix(".0") if is_number(label) else label.removesuffix(".")


def _check_unique(table: Table, keys: Sequence[int], rows: list[int], pair: np.ndarray) -> None:
    repeats = np.flatnonzero(pd.Series(pair).duplicated())
    if len(repeats):
        sheet = table.sheet
        first = rows[np.argmax(pair == pair[repeats[0]])]
        raise InputError(
            f"{sheet.source}, {sheet.place(rows[repeats[0]])}, repeats the subject and "
            f"{listing(map(sheet.title, keys))} of {sheet.place(first)}. Name in long= every "
            "column that tells a subject's rows apart."
        )


def _rows_and_subjects(table: Table) -> tuple[list[int], np.ndarray]:
    sizes = [len(rows) for rows in table.rows.values()]
    return list(chain(*table.rows.values())), np.repeat(np.arange(len(sizes)), sizes)


def _other_columns(table: Table) -> list[int]:
    named = [j for j, name in enumerate(table.sheet.names) if not ROW_NUMBERS.fullmatch(name)]
    return [j for j in named if j != table.id_column]


def _combined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A code from 0 for each distinct pair of codes."""
    return pd.factorize(first * (second.max() + 1) + second)[0]
