"""Mediators that come as images, behind the one entry point `open_image_mediators`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from gkms_jax.errors import InputError
from gkms_jax.readers.brain.images import read_stack
from gkms_jax.readers.brain.matrices import is_text_matrix
from gkms_jax.readers.brain.sources import ARRAY, IMAGE, TEXT, is_curvature
from gkms_jax.readers.brain.stack import Stack, open_stack
from gkms_jax.readers.files import library_errors, open_file
from gkms_jax.readers.formats import arrays
from gkms_jax.readers.formats.opening import open_sheet
from gkms_jax.readers.joining.request import Request
from gkms_jax.readers.tables.id_column import find_id_column
from gkms_jax.readers.tables.names import matching
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.tables.subjects import Table, by_subject
from gkms_jax.readers.text.decoding import read_lines
from gkms_jax.readers.text.notation import clean
from gkms_jax.study.notes import Note
from gkms_jax.study.space import Voxels


def open_image_mediators(request: Request) -> "Images | None":
    """The request's images, or None if its mediators are in tables."""
    files = [path for path in request.mediators if _may_be_image(path)]
    if len(files) == 1 and _is_one_matrix(files[0]):  # of subjects, not one subject's connectome
        files = []
    if not files and _are_text_matrices(request.mediators):
        files = list(request.mediators)
    if not files:
        _refuse_options(request, ("mask", "atlas", "mesh", "image_ids"), "images")
        if request.row_order and not request.mediators:
            raise InputError("row_order= needs mediators in files of their own. Leave it out.")
        return None
    if len(files) < len(request.mediators):
        raise InputError("mediators= mixes images and tables. Give one kind.")
    _refuse_options(request, ("transpose", "long"), "tables")
    return Images(open_stack(files), request)


def _may_be_image(path: str) -> bool:
    return bool(IMAGE.search(path) or ARRAY.search(path)) or is_curvature(path)


def _is_one_matrix(name: str) -> bool:
    """Whether this names an array file that holds no stack of matrices."""
    if not ARRAY.search(name):
        return False
    path = Path(name).expanduser()
    with library_errors(name, f"a {path.suffix} file"), open_file(path) as stream:
        if path.suffix.lower() == ".npy":
            return len(arrays.check_npy(stream, name)[0]) <= 2
        return all(len(shape) == 2 for shape in arrays.mat_shapes(path).values())


def _are_text_matrices(paths: Sequence[str]) -> bool:
    return len(paths) > 1 and all(map(TEXT.search, paths)) and is_text_matrix(paths[0])


def _refuse_options(request: Request, names: Sequence[str], kind: str) -> None:
    for name in names:
        if getattr(request, name):
            raise InputError(f"{name}= applies only when the mediators are {kind}. Leave it out.")


@dataclass(frozen=True, eq=False)
class Images:
    """One volume, surface or connectome for each subject. Only those in the join are read."""

    stack: Stack
    request: Request

    def subjects(self) -> Table:
        """The subjects' IDs, as a table that is joined like any other."""
        file = self.request.image_ids
        if file:
            listed = _listed_ids(file, len(self.stack), self.request)
            ids = self.stack.checked_ids(listed, file)
        elif not self.stack.is_named:
            raise InputError(
                f"{self.stack.names[0]} does not say whose volumes it holds. Give "
                "image_ids='FILE', a list of IDs in the volumes' order, or row_order=True if "
                "the table's rows are in that order."
            )
        else:
            ids = self.stack.ids_from_names()
        column = "image_ids" if file else "file name"
        sheet = Sheet(file or "the images", [column], ids, range(1, len(ids) + 1), "image")
        return by_subject(sheet, 0, self.request.conventions)

    def in_row_order(self, table: Table) -> list[Note]:
        """Check that the images can be those of the table's rows, in order, and say so."""
        source = table.sheet.source
        names = self.stack.names
        if len(table.sheet) != len(self.stack) or any(len(own) > 1 for own in table.rows.values()):
            raise InputError(
                f"row_order=True needs one row for each image, and {source} has "
                f"{len(table.sheet)} rows of {len(table.rows)} subjects for {len(self.stack)} "
                "images. Match them by subject ID."
            )
        if names == sorted(names) and names != sorted(names, key=_with_numbers):
            raise InputError(
                "row_order=True was given images in alphabetical order, in which 10 comes before "
                "2. List them in the rows' order, as `ls -v` may, or match them by subject ID."
            )
        ends = f"{names[0]} to {names[-1]}" if len(names) > 1 else names[0]
        message = f"The {len(self.stack)} rows of {source} were matched by their order with {ends}."
        return [Note("info", message)]

    def read(
        self, rows: Sequence[int], index: pd.Index
    ) -> tuple[pd.DataFrame | Voxels, list[Note]]:
        """The mediators of these rows of `subjects()`, labelled by `index`."""
        own = self.request
        choose = self._choose if own.columns or own.exclude else None
        return read_stack(self.stack, rows, index, own.mask, own.atlas, own.mesh, choose)

    def _choose(self, names: list[str]) -> list[int]:
        sheets = [Sheet("the images", names, [], [])]
        wanted = matching(sheets, self.request.columns or ["*"], "columns")
        return sorted(j for _, j in wanted - matching(sheets, self.request.exclude, "exclude"))


def _with_numbers(name: str) -> list[str | int]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def _listed_ids(file: str, count: int, request: Request) -> list[str]:
    """The IDs in a bare list of `count` lines, or else in a table with a header."""
    with open_file(Path(file)) as stream:
        lines, _ = read_lines(stream, file, request.encoding)
    ids = [clean(line) for line in lines if line.strip()]
    is_delimited = any(mark in line for line in lines for mark in ",;\t")
    if len(ids) == count and not is_delimited:
        return ids
    sheet = open_sheet(file, request.encoding)
    column, _ = find_id_column(sheet, request.id, needed=len(sheet.names) > 1)
    return sheet.shown(column or 0)
