"""Mediators that come as images, behind the one entry point `open_image_mediators`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import pandas as pd

from gkms_jax.errors import InputError
from gkms_jax.readers.brain.images import EXTENSION, Stack, open_images
from gkms_jax.readers.files import open_file
from gkms_jax.readers.formats.opening import open_sheet
from gkms_jax.readers.joining.request import Request
from gkms_jax.readers.tables.sheet import Sheet, clean
from gkms_jax.readers.tables.subjects import (
    Table,
    by_subject,
    find_id_column,
)
from gkms_jax.readers.text.decoding import read_lines
from gkms_jax.study.notes import Note
from gkms_jax.study.space import Voxels


class ImageMediators(Protocol):
    """Files whose subjects are listed first, so that only those in the join are read."""

    def subjects(self) -> Table:
        """The subjects' IDs, as a table that is joined like any other."""

    def read(
        self, rows: Sequence[int], index: pd.Index
    ) -> tuple[pd.DataFrame | Voxels, list[Note]]:
        """The mediators of these rows of `subjects()`, labelled by `index`."""


def open_image_mediators(request: Request) -> ImageMediators | None:
    """The request's images, or None if its mediators are in tables."""
    files = [path for path in request.mediators if EXTENSION.search(path)]
    if not files:
        _refuse_options(request, ("mask", "atlas", "image_ids"), "images")
        return None
    if len(files) < len(request.mediators):
        raise InputError("mediators= mixes images and tables. Give one kind.")
    _refuse_options(request, ("columns", "exclude", "transpose"), "tables")
    return _Volumes(open_images(list(files)), request)


def _refuse_options(request: Request, names: Sequence[str], kind: str) -> None:
    for name in names:
        if getattr(request, name):
            raise InputError(f"{name}= applies only when the mediators are {kind}. Leave it out.")


@dataclass(frozen=True, eq=False)
class _Volumes:
    """One volume per subject."""

    stack: Stack
    request: Request

    def subjects(self) -> Table:
        file = self.request.image_ids
        if file:
            listed = _listed_ids(file, len(self.stack), self.request)
            ids = self.stack.checked_ids(listed, file)
        elif self.stack.is_4d:
            raise InputError(
                f"{self.stack.files[0]} does not say whose volumes it holds. Give "
                "image_ids='FILE', a list of IDs in the volumes' order; it can be your table, "
                "if its rows are in that order."
            )
        else:
            ids = self.stack.ids_from_names()
        column = "image_ids" if file else "file name"
        sheet = Sheet(file or "the images", [column], ids, range(1, len(ids) + 1), "image")
        return by_subject(sheet, 0, self.request.conventions)

    def read(self, rows: Sequence[int], index: pd.Index) -> tuple[Voxels, list[Note]]:
        return self.stack.read(rows, index, self.request.mask, self.request.atlas)


def _listed_ids(file: str, count: int, request: Request) -> list[str]:
    """The IDs in a bare list of `count` lines, or else in a table with a header."""
    with open_file(Path(file)) as stream:
        lines, _ = read_lines(stream, file, request.encoding)
    ids = [clean(line) for line in lines if line.strip()]
    is_delimited = any(mark in line for line in lines for mark in ",;\t")
    if len(ids) == count and not is_delimited:
        return ids
    sheet = open_sheet(file, request.encoding)
    column = find_id_column(sheet, request.id, needed=len(sheet.names) > 1)
    return sheet.column(column or 0)
