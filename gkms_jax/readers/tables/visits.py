"""A long table of visits to change from baseline, with the last observation carried forward."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.tables.cells import Conventions, read_numbers
from gkms_jax.readers.tables.sheet import fold
from gkms_jax.readers.tables.subjects import Table
from gkms_jax.readers.text.notation import is_number
from gkms_jax.study.notes import Note

NAMED = {"bl": 0.0, "base": 0.0, "baseline": 0.0, "sc": -1.0, "screen": -1.0, "screening": -1.0}
DAYS = {
    "d": 1.0,
    "day": 1.0,
    "w": 7.0,
    "wk": 7.0,
    "week": 7.0,
    "m": 30.5,
    "month": 30.5,
    "y": 366.0,
    "year": 366.0,
}
LABELLED = re.compile(r"([a-z]*)[ _-]?(\d+(?:\.\d+)?) ?([a-z]*)")


def with_visits(table: Table, column: int, until: str | None, conventions: Conventions) -> Table:
    """The table with each subject's baseline row, and their visits from then on in order."""
    sheet = table.sheet
    where = f"{sheet.source}, column {sheet.title(column)!r},"
    cells = sheet.column(column)
    used = {row for rows in table.rows.values() for row in rows}
    undated = {row for row in used if fold(cells[row]) in conventions.gaps}
    labels = [
        *dict.fromkeys(cells[row] for row in sorted(used - undated)),
        *([until] if until else []),
    ]
    times = _times(labels, where)
    visits = {
        subject: sorted((times[cells[row]], row) for row in rows if row not in undated)
        for subject, rows in table.rows.items()
    }
    # Where subjects share a schedule, one who missed its start has no baseline. Dates and ages are their own.
    earliest = min(times.values(), default=0.0)
    is_scheduled = (
        sum(bool(own) and own[0][0] == earliest for own in visits.values()) > len(visits) / 2
    )
    start = 0.0 if 0.0 in times.values() else earliest if is_scheduled else None
    end = times[until] if until else math.inf

    baselines, kept = {}, {}
    for subject, own in visits.items():
        first = own[0][0] if own and start is None else start
        if rows := [row for time, row in own if time == first and time <= end]:
            baselines[subject] = rows
            kept[subject] = [
                (time, row) for time, row in own if first is not None and first <= time <= end
            ]
    if not baselines:
        raise InputError(
            f"{where} gives no subject a baseline visit. Check the column, and until={until!r}."
        )
    notes = []
    if undated:
        places = tuple(sheet.place(row) for row in sorted(undated))
        message = f"{len(places)} rows of {sheet.source} were dropped for naming no visit: {listing(places)}."
        notes.append(Note("rows", message, places))
    if lost := tuple(subject for subject in visits if subject not in baselines):
        message = f"{len(lost)} subjects of {sheet.source} were dropped for having no baseline: {listing(lost)}."
        notes.append(Note("rows", message, lost))
    return replace(table, rows=baselines, visits=kept, notes=(*table.notes, *notes))


def change_from_baseline(
    table: Table, subjects: Sequence[str], column: int, conventions: Conventions
) -> tuple[np.ndarray, list[Note]]:
    """Each subject's last observed value less their baseline value; NaN without the latter."""
    sheet, name = table.sheet, table.sheet.title(column)
    rows = [row for subject in subjects for _, row in table.visits[subject]]
    values, numeric, notes = read_numbers(sheet, rows, [column], conventions)
    if not numeric.all():
        raise InputError(
            f"{sheet.source}, column {name!r}, holds labels, so it has no change from baseline."
        )
    value_of = dict(zip(rows, values[:, 0].tolist(), strict=True))
    change, baseline_only = np.full(len(subjects), np.nan), []
    for i, subject in enumerate(subjects):
        observed: dict[float, float] = {}
        for time, row in table.visits[subject]:
            if not math.isnan(value := value_of[row]) and observed.setdefault(time, value) != value:
                raise InputError(
                    f"{sheet.source}, {sheet.place(row)}, repeats a visit of {subject!r} with another value "
                    f"of {name!r} ({observed[time]:g} and {value:g}). Keep one row."
                )
        if (first := table.visits[subject][0][0]) in observed:
            change[i] = observed[max(observed)] - observed[first]
            baseline_only += [subject] * (len(observed) == 1)
    message = (
        f"{name!r} is the change from baseline, with the last observation carried forward; "
        f"{len(baseline_only)} subjects have only a baseline value, and so a change of 0."
    )
    return change, [*notes, Note("info", message, tuple(baseline_only))]


def _times(labels: Sequence[str], where: str) -> dict[str, float]:
    """Numbers that put visit labels in order. All labels must be on one scale."""
    times: dict[str, float] = {}
    scales: dict[str, str] = {}
    for label in labels:
        times[label], scale = _time(fold(label).removeprefix("ses-"))
        if scale == "unknown":
            raise InputError(
                f"{where} cannot be put in order at {label!r}. Give visits as numbers, dates such as "
                f"2024-01-31, or labels such as bl, m06 and visit2; or skip it with missing={label!r}."
            )
        if scale:
            scales.setdefault(scale, label)
    if len(scales) > 1:
        raise InputError(
            f"{where} cannot order the visits {listing(scales.values())}. Label them in one way."
        )
    return times


def _time(label: str) -> tuple[float, str]:
    if label in NAMED:
        return NAMED[label], ""
    if is_number(label):
        return float(label.replace(",", ".")), "number"
    if match := LABELLED.fullmatch(label):
        unit = match[1] + match[3]
        days = DAYS.get(unit.removesuffix("s"))
        return (float(match[2]) * days, "days") if days else (float(match[2]), unit)
    try:
        return (
            datetime.fromisoformat(label).replace(tzinfo=None) - datetime.min
        ).total_seconds(), "date"
    except ValueError:
        return math.nan, "unknown"
