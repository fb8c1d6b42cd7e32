"""Several files, joined on subject ID, to the inputs of an analysis."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.brain.freesurfer import read_freesurfer
from gkms_jax.readers.brain.images import EXTENSION, Stack, open_images
from gkms_jax.readers.joining.mediators import choose_mediators, read_mediators
from gkms_jax.readers.tables.cells import Conventions, read_columns, whole
from gkms_jax.readers.tables.formats import frame_sheet, open_file, open_sheet
from gkms_jax.readers.tables.names import Place, named, qualified_name
from gkms_jax.readers.tables.sheet import Sheet, clean, fold
from gkms_jax.readers.tables.subjects import (
    Table,
    by_subject,
    check_id_names,
    find_id_column,
    shared_subjects,
    single_rows,
)
from gkms_jax.readers.tables.visits import change_from_baseline, with_visits
from gkms_jax.readers.text.decoding import read_lines
from gkms_jax.study.notes import Note
from gkms_jax.study.space import Voxels

LABEL_NAME = re.compile(
    "site|center|centre|batch|scanner|cohort|race|ethnic|group|diagnos", re.IGNORECASE
)


@dataclass(frozen=True)
class Request:
    """The files and what to take from them. The fields are the flags of `gkms select`."""

    tables: Sequence[str]
    exposure: str
    outcomes: Sequence[str]
    confounders: Sequence[str] = ()
    mediators: Sequence[str] = ()
    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    id: Sequence[str] = ()
    loose_ids: bool = False
    categorical: Sequence[str] = ()
    conventions: Conventions = field(default_factory=Conventions)
    encoding: str | None = None
    transpose: bool = False
    visit: str | None = None
    until: str | None = None
    parcellation: str | None = None
    mask: str | None = None
    atlas: str | None = None
    image_ids: str | None = None


@dataclass(frozen=True, eq=False)
class Inputs:
    """The same subjects, in the first table's order. `roles` has the columns as the request names them."""

    roles: pd.DataFrame
    mediators: pd.DataFrame | Voxels
    notes: tuple[Note, ...]


def read_inputs(request: Request) -> Inputs:
    stack = _image_stack(request)
    tables = _tables(request, has_images=stack is not None)
    listed = [_image_table(stack, request)] if stack else []
    matched, subjects, join_notes = shared_subjects(tables + listed, request.loose_ids)
    notes = [note for table in matched for note in table.notes]
    if len(matched) > 1:
        keys = dict.fromkeys(table.sheet.title(table.id_column or 0) for table in matched)
        message = f"{len(subjects)} subjects are in all {len(matched)} inputs, which were joined on"
        notes.append(Note("info", f"{message} {listing(keys, most=3)}."))
    notes += join_notes
    rows = []
    for table in matched:
        own, repeat_notes = single_rows(table, subjects)
        rows.append(own)
        notes += repeat_notes
    tables = matched[: len(tables)]
    roles, taken, role_notes = _roles(request, tables, rows, subjects)

    mediators: pd.DataFrame | Voxels
    if stack:
        mediators, read_notes = stack.read(rows[-1], roles.index, request.mask, request.atlas)
    else:
        skip = len(request.tables) if request.mediators else 0
        others = {(i - skip, j) for i, j in taken}
        places, choice_notes = choose_mediators(
            tables[skip:], request.columns, request.exclude, others
        )
        sheets = [table.sheet for table in tables[skip:]]
        mediators, read_notes = read_mediators(
            sheets, rows[skip:], places, subjects, request.conventions
        )
        read_notes = choice_notes + read_notes
    return Inputs(roles, mediators, tuple(notes + role_notes + read_notes))


def _tables(request: Request, has_images: bool) -> list[Table]:
    paths = [*request.tables, *([] if has_images else request.mediators)]
    if request.parcellation and not any(Path(path).is_dir() for path in paths):
        raise InputError(
            "parcellation= applies to a FreeSurfer subjects directory, and none was given."
        )
    sheets = [_open(path, request) for path in paths]
    check_id_names(sheets, request.id)
    needed = len(sheets) > 1 or has_images or request.visit is not None
    tables: list[Table] = []
    for position, sheet in enumerate(sheets):
        if position >= len(request.tables) and (
            request.transpose or _has_subjects_across(sheet, tables[0])
        ):
            sheet = sheet.transposed()
        table = by_subject(sheet, find_id_column(sheet, request.id, needed), request.conventions)
        if request.visit and (found := sheet.find(request.visit)):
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
    return (
        sum(fold(cell) in subjects for cell in sheet.column(0)) < min(len(subjects), len(sheet)) / 2
    )


def _roles(
    request: Request,
    tables: Sequence[Table],
    rows: Sequence[Sequence[int]],
    subjects: Sequence[str],
) -> tuple[pd.DataFrame, set[Place], list[Note]]:
    """The exposure, outcomes and confounders, and the columns that they take up."""
    sheets = [table.sheet for table in tables]
    wanted = [("exposure", request.exposure)]
    wanted += [("outcome", name) for name in request.outcomes]
    wanted += [("confounders", name) for name in request.confounders]
    categorical = {
        place for name in request.categorical for place in named(sheets, name, "categorical")
    }
    owner = dict.fromkeys(named(sheets, request.visit, "visit") if request.visit else (), "visit")
    columns, notes = {}, []

    def read(role: str, place: Place) -> tuple[pd.Series, list[Note]]:
        i, j = place
        if j == tables[i].id_column:
            raise InputError(
                f"{tables[i].origin}, is the subject ID, so it cannot be given as {role}=."
            )
        if role == "outcome" and request.visit:
            change, own_notes = change_from_baseline(tables[i], subjects, j, request.conventions)
            return pd.Series(change), own_notes
        labels = [j] if place in categorical else []
        frame, own_notes = read_columns(
            sheets[i], rows[i], [j], request.conventions, labels, role != "outcome"
        )
        return whole(frame[0]), own_notes

    for role, name in wanted:
        places = named(sheets, name, role)
        if earlier := next((owner[place] for place in places if place in owner), None):
            raise InputError(
                f"{name!r} is given as {earlier}= and again as {role}=. Give it one role."
            )
        owner |= dict.fromkeys(places, role)
        if role == "outcome" and request.visit:
            places = [(i, j) for i, j in places if tables[i].visits]
            if not places:
                raise InputError(
                    f"The outcome {name!r} is not in a table that has visit={request.visit!r}."
                )
        (columns[name], own_notes), *others = (read(role, place) for place in places)
        notes += own_notes
        if (
            columns[name].dtype == "Int64"
            and columns[name].nunique() > 2
            and LABEL_NAME.search(name)
        ):
            message = f"{name!r} was used as a quantity. If its numbers are labels, give categorical={name!r}."
            notes.append(Note("info", message))
        if not all(columns[name].equals(other) for other, _ in others):
            choices = " or ".join(repr(qualified_name(sheets, place, places)) for place in places)
            raise InputError(
                f"{role}={name!r}: columns of that name have different values. Give {choices}."
            )
    if unused := [sheets[i].title(j) for i, j in sorted(categorical - owner.keys())]:
        raise InputError(
            f"categorical={unused[0]!r} is not the exposure, an outcome or a confounder."
        )
    return pd.DataFrame(columns).set_axis(pd.Index(subjects)), set(owner), notes


def _image_stack(request: Request) -> Stack | None:
    images = [path for path in request.mediators if EXTENSION.search(path)]
    if not images:
        idle, kind = ("mask", "atlas", "image_ids"), "images"
    elif len(images) == len(request.mediators):
        idle, kind = ("columns", "exclude", "transpose"), "tables"
    else:
        raise InputError("mediators= mixes images and tables. Give one kind.")
    for name in idle:
        if getattr(request, name):
            raise InputError(f"{name}= applies only when the mediators are {kind}. Leave it out.")
    return open_images(list(images)) if images else None


def _image_table(stack: Stack, request: Request) -> Table:
    """The volumes as a table of IDs, to be joined like any other."""
    if request.image_ids:
        with open_file(Path(request.image_ids)) as stream:
            lines, _ = read_lines(stream, request.image_ids, request.encoding)
        ids = [clean(line) for line in lines if line.strip()]
        if len(ids) != len(stack) or any(
            mark in line for line in lines for mark in ",;\t"
        ):  # it has a header
            sheet = open_sheet(request.image_ids, request.encoding)
            ids = sheet.column(find_id_column(sheet, request.id, needed=len(sheet.names) > 1) or 0)
        ids = stack.checked_ids(ids, request.image_ids)
    elif stack.is_4d:
        raise InputError(
            f"{stack.files[0]} does not say whose volumes it holds. Give image_ids='FILE', a list of IDs "
            "in the volumes' order; it can be your table, if its rows are in that order."
        )
    else:
        ids = stack.ids_from_names()
    sheet = Sheet(
        request.image_ids or "the images",
        ["image_ids" if request.image_ids else "file name"],
        ids,
        range(1, len(ids) + 1),
        "image",
    )
    return by_subject(sheet, 0, request.conventions)
