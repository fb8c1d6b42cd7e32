"""A long table of visits to change from baseline, with the last observation carried forward."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.tables.cells import Conventions, read_numbers
from gkms_jax.readers.tables.subjects import Table
from gkms_jax.readers.text.notation import fold, is_number
from gkms_jax.study.dates import as_dates
from gkms_jax.study.notes import Note, listed

NAMED = {"bl": 0.0, "base": 0.0, "baseline": 0.0, "sc": -1.0, "screen": -1.0, "screening": -1.0}
UNITS = {1.0: ("d", "day"), 7.0: ("w", "wk", "week"), 30.5: ("m", "month"), 366.0: ("y", "year")}
DAYS = {name: days for days, names in UNITS.items() for name in names}
LABELLED = re.compile(r"([a-z]*)[ _-]?(\d+(?:\.\d+)?)[ _-]?([a-z]*)")
# REDCap's events, such as "baseline_year_1_arm_1" and "6_month_follow_up_arm_2".
WORDING = re.compile(r"_arm_\d+[a-z]?$|(?<=[a-z])[ _-](follow.?up(_y)?|visit|assessment)")
BASELINE = re.compile(r"(baseline|screening)(?![a-z])")


def with_visits(table: Table, column: int, until: str | None, conventions: Conventions) -> Table:
    """The table with each subject's baseline row, and their visits from then on in order."""
    with suppress(InputError):  # Stata's encode numbers labels alphabetically, so they come first
        return _ordered(table, column, table.sheet.shown(column), until, conventions)
    return _ordered(table, column, table.sheet.column(column), until, conventions)


def _ordered(
    table: Table, column: int, cells: list[str], until: str | None, conventions: Conventions
) -> Table:
    sheet = table.sheet
    where = f"{sheet.source}, column {sheet.title(column)!r},"
    used = {row for rows in table.rows.values() for row in rows}
    undated = {row for row in used if fold(cells[row]) in conventions.gaps}
    labels = list(dict.fromkeys(cells[row] for row in sorted(used - undated)))
    if until:
        labels.append(until)
    counts = Counter(cells[row] for row in used)
    rare = {label for label, count in counts.items() if count < len(table.rows) / 2}
    times = _times(labels, where, rare - {cells[rows[0]] for rows in table.rows.values()})
    visits = {
        subject: sorted((times[cells[row]], row) for row in rows if row not in undated)
        for subject, rows in table.rows.items()
    }
    start = _common_baseline(times.values(), visits)
    end = times[until] if until else math.inf

    baselines = {}
    kept = {}
    for subject in filter(visits.get, visits):
        own = visits[subject]
        first = own[0][0] if start is None else start
        followed = [(time, row) for time, row in own if first <= time <= end]
        if rows := [row for time, row in followed if time == first]:
            baselines[subject] = rows
            kept[subject] = followed
    if not baselines:
        raise InputError(
            f"{where} gives no subject a baseline visit. Check the column, and until={until!r}."
        )
    message = f"{len(undated)} rows of {sheet.source} were dropped for naming no visit"
    notes = listed("rows", message, map(sheet.place, sorted(undated)))
    lost = [subject for subject in visits if subject not in baselines]
    message = f"{len(lost)} subjects of {sheet.source} were dropped for having no baseline"
    notes += listed("rows", message, lost)
    return replace(table, rows=baselines, visits=kept, notes=(*table.notes, *notes))


def change_from_baseline(
    table: Table, subjects: Sequence[str], column: int, conventions: Conventions
) -> tuple[np.ndarray, list[Note]]:
    """Each subject's last observed value less their baseline value; NaN without the latter."""
    sheet = table.sheet
    name = sheet.title(column)
    rows = [row for subject in subjects for _, row in table.visits[subject]]
    values, numeric, notes = read_numbers(sheet, rows, [column], conventions)
    if not numeric.all():
        raise InputError(
            f"{sheet.source}, column {name!r}, holds labels, so it has no change from baseline. "
            "Choose a column of numbers."
        )
    value_of = dict(zip(rows, values[:, 0].tolist(), strict=True))
    change = np.full(len(subjects), np.nan)
    baseline_only = []
    for i, subject in enumerate(subjects):
        observed: dict[float, float] = {}
        for time, row in table.visits[subject]:
            value = value_of[row]
            if not math.isnan(value) and observed.setdefault(time, value) != value:
                raise InputError(
                    f"{sheet.source}, {sheet.place(row)}, repeats a visit of {subject!r} with "
                    f"another value of {name!r} ({observed[time]:g} and {value:g}). Keep one row."
                )
        first, _ = table.visits[subject][0]
        if first in observed:
            change[i] = observed[max(observed)] - observed[first]
            if len(observed) == 1:
                baseline_only.append(subject)
    message = (
        f"{name!r} is the change from baseline, with the last observation carried forward; "
        f"{len(baseline_only)} subjects have only a baseline value, and so a change of 0."
    )
    return change, [*notes, Note("info", message, tuple(baseline_only))]


def _common_baseline(
    times: Collection[float], visits: dict[str, list[tuple[float, int]]]
) -> float | None:
    """The time of everyone's baseline, or None if each subject's first visit is their own.

    Where subjects share a schedule, one who missed its start has no baseline. Dates and ages
    follow no schedule.
    """
    if 0.0 in times:
        return 0.0
    earliest = min(times, default=0.0)
    starts = [own[0][0] for own in visits.values() if own]
    return earliest if starts.count(earliest) > len(visits) / 2 else None


def _times(labels: Sequence[str], where: str, stray: Collection[str]) -> dict[str, float]:
    """Numbers that put visit labels in order. All labels must be on one scale.

    Only a `stray` label, which is rare and nobody's first, may be skipped without harm.
    """
    found = {own: _time(fold(own).removeprefix("ses-").removesuffix(".")) for own in labels}
    dated = [own for own, time in found.items() if time is None and re.search(r"\d.*\d", own)]
    if (dates := as_dates(pd.Series(dated, dtype=object), where)) is not None:
        found |= {own: (date.timestamp(), "date") for own, date in zip(dated, dates, strict=True)}
    times: dict[str, float] = {}
    scales: dict[str, str] = {}
    for label, time in found.items():
        if time is None:
            skip = f"; or skip it with missing={label!r}" if label in stray else ""
            raise InputError(
                f"{where} cannot be put in order at {label!r}. Give visits as numbers, dates such "
                f"as 2024-01-31, or labels such as bl, m06 and visit2{skip}."
            )
        times[label], scale = time
        if scale:
            scales.setdefault(scale, label)
    if len(scales) > 1:
        raise InputError(
            f"{where} cannot order the visits {listing(scales.values())}. Label them in one way."
        )
    return times


def _time(label: str) -> tuple[float, str] | None:
    label = WORDING.sub("", label)
    if label in NAMED:
        return NAMED[label], ""
    if (word := BASELINE.match(label)) is not None:
        return NAMED[word[1]], ""
    if is_number(label):
        return float(label.replace(",", ".")), "number"
    if not (match := LABELLED.fullmatch(label)):
        return None
    unit = match[1] + match[3]
    days = DAYS.get(unit.removesuffix("s"))
    return (float(match[2]) * days, "days") if days else (float(match[2]), unit)
