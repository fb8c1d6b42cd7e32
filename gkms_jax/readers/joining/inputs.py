"""Several files, joined on subject ID, to the inputs of an analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.brain.freesurfer import read_freesurfer
from gkms_jax.readers.formats.opening import open_sheet
from gkms_jax.readers.joining.images import open_image_mediators
from gkms_jax.readers.joining.mediators import choose_mediators, read_mediators
from gkms_jax.readers.joining.request import Request
from gkms_jax.readers.joining.roles import read_roles
from gkms_jax.readers.tables.names import Place, named
from gkms_jax.readers.tables.sheet import Sheet, fold, frame_sheet
from gkms_jax.readers.tables.subjects import (
    Table,
    by_subject,
    check_id_names,
    find_id_column,
    shared_subjects,
    single_rows,
)
from gkms_jax.readers.tables.visits import with_visits
from gkms_jax.study.notes import Note
from gkms_jax.study.space import Voxels


@dataclass(frozen=True, eq=False)
class Inputs:
    """The same subjects, in the first table's order.

    `roles` has the exposure, outcomes and confounders, named as in the request.
    """

    roles: pd.DataFrame
    mediators: pd.DataFrame | Voxels
    notes: tuple[Note, ...]


def read_inputs(request: Request) -> Inputs:
    images = open_image_mediators(request)
    tables = _tables(request, has_images=images is not None)
    image_tables = [images.subjects()] if images and not request.row_order else []
    matched, subjects, rows, notes = _join(tables + image_tables, request.loose_ids)
    tables = matched[: len(tables)]
    roles, taken, role_notes = read_roles(request, tables, rows, subjects)

    mediators: pd.DataFrame | Voxels
    if images and request.row_order:
        notes += images.in_row_order(tables[0])
        mediators, mediator_notes = images.read(rows[0], roles.index)
    elif images:
        mediators, mediator_notes = images.read(rows[-1], roles.index)
    else:
        mediators, mediator_notes = _table_mediators(request, tables, rows, subjects, taken)
    return Inputs(roles, mediators, tuple(notes + role_notes + mediator_notes))


def _join(
    tables: Sequence[Table], loose_ids: bool
) -> tuple[list[Table], list[str], list[list[int]], list[Note]]:
    """The tables with matched IDs, their shared subjects, and those subjects' rows in each."""
    matched, subjects, join_notes = shared_subjects(tables, loose_ids)
    notes = [note for table in matched for note in table.notes]
    if len(matched) > 1:
        keys = dict.fromkeys(table.sheet.title(table.id_column or 0) for table in matched)
        message = f"{len(subjects)} subjects are in all {len(matched)} inputs, which were joined on"
        notes.append(Note("info", f"{message} {listing(keys, most=3)}."))
    notes += join_notes
    rows = []
    for table in matched:
        table_rows, repeat_notes = single_rows(table, subjects)
        rows.append(table_rows)
        notes += repeat_notes
    return matched, subjects, rows, notes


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
    frame, read_notes = read_mediators(sheets, rows[first:], places, subjects, request.conventions)
    return frame, choice_notes + read_notes


def _tables(request: Request, has_images: bool) -> list[Table]:
    paths = list(request.tables)
    if not has_images:
        paths += request.mediators
    if request.parcellation and not any(Path(path).is_dir() for path in paths):
        raise InputError(
            "parcellation= applies to a FreeSurfer subjects directory, and none was given."
        )
    sheets = [_open(path, request) for path in paths]
    check_id_names(sheets, request.id)
    joins_images = has_images and not request.row_order
    needed = len(sheets) > 1 or joins_images or request.visit is not None
    tables: list[Table] = []
    for position, sheet in enumerate(sheets):
        holds_mediators = position >= len(request.tables)
        if holds_mediators and (request.transpose or _has_subjects_across(sheet, tables[0])):
            sheet = sheet.transposed()
        table = by_subject(sheet, find_id_column(sheet, request.id, needed), request.conventions)
        found = sheet.find(request.visit) if request.visit else []
        if found:
            table = with_visits(table, found[0], request.until, request.conventions)
        tables.append(table)
    for name, _ in request.conventions.column_codes:
        named([table.sheet for table in tables], name, "missing")
    return tables


def _open(path: str, request: Request) -> Sheet:
    if not Path(path).is_dir():
        return open_sheet(path, request.encoding)
    frame = read_freesurfer(path, parcellation=request.parcellation)
    notes = [Note("info", message) for message in frame.attrs["notes"]]
    return frame_sheet(frame.reset_index(), path).noted(notes)


def _has_subjects_across(sheet: Sheet, first: Table) -> bool:
    """Whether the header holds the first table's subjects, and the first column does not."""
    subjects = set(map(fold, first.rows))
    across = sum(fold(name) in subjects for name in sheet.names[:20_000])
    if across <= min(len(subjects), len(sheet.names)) / 2:
        return False
    down = sum(fold(cell) in subjects for cell in sheet.column(0))
    return down < min(len(subjects), len(sheet)) / 2
