"""Several files, joined on subject ID, to the inputs of an analysis."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.joining.images import open_image_mediators
from gkms_jax.readers.joining.mediators import choose_mediators, read_mediators
from gkms_jax.readers.joining.opening import open_tables
from gkms_jax.readers.joining.repeats import Visits, every_visit, has_repeats
from gkms_jax.readers.joining.request import Request
from gkms_jax.readers.joining.roles import read_roles, unused_ids
from gkms_jax.readers.tables.id_column import counts_rows
from gkms_jax.readers.tables.names import Place, named
from gkms_jax.readers.tables.subjects import Table, contradiction, shared_subjects, single_rows
from gkms_jax.study.notes import Note
from gkms_jax.study.space import Voxels


@dataclass(frozen=True, eq=False)
class Inputs:
    """The same subjects, in the first table's order.

    `roles` has the columns that the request gives a role, and `unused` those that are named like
    an ID and have none.
    """

    roles: pd.DataFrame
    mediators: pd.DataFrame | Voxels
    notes: tuple[Note, ...]
    unused: pd.DataFrame


def read_inputs(request: Request) -> Inputs:
    images = open_image_mediators(request)
    tables = open_tables(request, has_images=images is not None)
    image_tables = [images.subjects()] if images and not request.row_order else []
    matched, visits = _join(tables + image_tables, request)
    tables = matched[: len(tables)]
    subjects, rows, keys, notes = visits
    roles, taken, role_notes = read_roles(request, tables, rows, subjects)
    unused = unused_ids(request, tables, rows, taken).set_axis(roles.index)

    mediators: pd.DataFrame | Voxels
    if images:
        notes += images.in_row_order(tables[0]) if request.row_order else []
        mediators, mediator_notes = images.read(rows[0 if request.row_order else -1], roles.index)
    else:
        mediators, mediator_notes = _table_mediators(request, tables, rows, subjects, taken | keys)
    _check_categorical(request, tables, taken, mediators)
    return Inputs(roles, mediators, tuple(notes + role_notes + mediator_notes), unused)


def _check_categorical(
    request: Request, tables: Sequence[Table], taken: set[Place], mediators: pd.DataFrame | Voxels
) -> None:
    sheets = [table.sheet for table in tables]
    candidates = () if isinstance(mediators, Voxels) else mediators.columns
    for name in request.categorical:
        places = named(sheets, name, "categorical")
        if not any((i, j) in taken or sheets[i].title(j) in candidates for i, j in places):
            raise InputError(
                f"categorical={name!r} is not the exposure, an outcome, a confounder or a mediator."
            )


def _join(tables: Sequence[Table], request: Request) -> tuple[list[Table], Visits]:
    """The tables with matched IDs, and the rows in each that go together."""
    patterns = [name for name in request.id if "*" in name]
    matched, subjects, join_notes = shared_subjects(tables, request.loose_ids, patterns)
    notes = [note for table in matched for note in table.notes]
    if len(matched) > 1 and not request.row_order:
        keys = dict.fromkeys(table.sheet.title(table.id_column or 0) for table in matched)
        every = "both" if len(matched) == 2 else f"all {len(matched)}"
        message = f"{len(subjects)} IDs are in {every} inputs, which were joined on"
        notes.append(Note("info", f"{message} {listing(keys, most=3)}."))
    notes += join_notes + _pairing_notes(matched, request)
    repeats = any(has_repeats(own, subjects) for own in matched)
    if request.clusters and not request.visit and repeats:
        if request.row_order:
            raise InputError("row_order=True needs one row for each subject. Match them by ID.")
        visits = every_visit(matched, subjects, request.confounders)
        return matched, visits._replace(notes=notes + visits.notes)
    rows = []
    for table in matched:
        table_rows, repeat_notes = single_rows(table, subjects)
        rows.append(table_rows)
        notes += repeat_notes
    return matched, Visits(subjects, rows, set(), notes)


def _pairing_notes(tables: Sequence[Table], request: Request) -> list[Note]:
    """Where rows are paired by their order or a count of them, any other ID must agree."""
    first, *others = tables
    for other in others:
        is_counted = not request.id and all(counts_rows(list(own.rows)) for own in (first, other))
        if (request.row_order or is_counted) and (name := contradiction(first, other)):
            message = (
                f"{first.origin} and {other.sheet.source} would pair rows that differ in {name!r}, "
                f"which both have. If that is the subject, join them with id={name!r}"
            )
            if request.row_order:
                return [Note("warning", f"{message}, and not by their order.")]
            raise InputError(f"{message}; if not, name the column that is.")
    return []


def _table_mediators(
    request: Request,
    tables: Sequence[Table],
    rows: Sequence[Sequence[int]],
    subjects: Sequence[str],
    taken: set[Place],
) -> tuple[pd.DataFrame, list[Note]]:
    """The mediators in their own tables, or in the main tables if they have none."""
    first = len(request.tables) if request.mediators else 0
    tables = tables[first:]
    taken = {(i - first, j) for i, j in taken}
    places, choice_notes = choose_mediators(tables, request.columns, request.exclude, taken)
    sheets = [table.sheet for table in tables]
    frame, read_notes = read_mediators(sheets, rows[first:], places, subjects, request)
    return frame, choice_notes + read_notes
