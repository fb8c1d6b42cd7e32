"""Square matrices from text, .npy and .mat files."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.files import library_errors, open_file
from gkms_jax.readers.formats import arrays
from gkms_jax.readers.tables.cells import row_values
from gkms_jax.readers.text import notation
from gkms_jax.readers.text.decoding import read_lines
from gkms_jax.readers.text.delimited import COMMENT, split_rows

LARGEST_TEXT_MATRIX = 100_000_000  # bytes; a larger file is not read twice to see what it is
SYMMETRY_TOLERANCE = 1e-4  # relative; text keeps few digits


class Matrices(NamedTuple):
    """(count, k, k), and the k nodes' names if the file has them."""

    frames: np.ndarray
    nodes: tuple[str, ...] | None = None

    def frame(self, position: int) -> np.ndarray:
        """A matrix with one triangle empty, as MRtrix writes it, is mirrored."""
        matrix = np.asarray(self.frames[position], float)
        upper = np.triu(matrix, 1)
        lower = np.tril(matrix, -1)
        if not np.nan_to_num(lower).any():
            return upper + upper.T
        if not np.nan_to_num(upper).any():
            return lower + lower.T
        return upper + lower

    def is_symmetric(self) -> bool:
        return all(_is_symmetric(self.frame(position)) for position in range(len(self.frames)))


def read_matrices(name: str) -> Matrices:
    path = Path(name).expanduser()
    with open_file(path), library_errors(name, "a matrix"):
        if path.suffix.lower() == ".npy":
            return checked_matrices(np.load(path, mmap_mode="r", allow_pickle=False), name)
        if path.suffix.lower() == ".mat":
            return checked_matrices(_matlab_variable(path, name), name)
        return checked_matrices(_text_matrix(path, name), name)


def is_text_matrix(name: str) -> bool:
    """Whether a text file is a connectome, and not a table of subjects that is square by chance."""
    path = Path(name).expanduser()
    if not path.is_file() or path.stat().st_size > LARGEST_TEXT_MATRIX:
        return False
    try:
        table = _text_matrix(path, name)
        matrices = checked_matrices(table, name)
    except InputError:
        return False
    labels_its_rows = not isinstance(table.index, pd.RangeIndex)
    return matrices.nodes is None or labels_its_rows or matrices.is_symmetric()


def checked_matrices(values: np.ndarray | pd.DataFrame, name: str) -> Matrices:
    """One matrix, or a stack with the subjects on its first or its last axis."""
    nodes = _nodes(values, name) if isinstance(values, pd.DataFrame) else None
    array = np.asarray(values)
    frames = array[None] if array.ndim == 2 else array
    if frames.ndim == 3 and _has_subjects_last(frames, name):
        frames = np.moveaxis(frames, 2, 0)
    is_square = frames.ndim == 3 and frames.shape[1] == frames.shape[2] > 1 and len(frames) > 0
    if not is_square or frames.dtype.kind not in "biuf":
        raise InputError(
            f"{name} has shape {array.shape} and type {array.dtype}. Give a square matrix of "
            "numbers for each subject, or one stack of them. A table of subjects by mediators "
            "can be given as CSV."
        )
    return Matrices(frames, nodes)


def _nodes(matrix: pd.DataFrame, name: str) -> tuple[str, ...] | None:
    labelled = [axis for axis in matrix.axes if not isinstance(axis, pd.RangeIndex)]
    names = [tuple(map(str, axis)) for axis in labelled]
    if len({tuple(map(notation.fold, own)) for own in names}) > 1:
        raise InputError(
            f"{name} names its rows and its columns differently. Give both the same nodes, in "
            "the same order."
        )
    return next(iter(names), None)


def _has_subjects_last(frames: np.ndarray, name: str) -> bool:
    if len(set(frames.shape)) > 1:
        return frames.shape[0] == frames.shape[1]
    is_first = Matrices(frames).is_symmetric()
    is_last = Matrices(np.moveaxis(frames, 2, 0)).is_symmetric()
    if is_first == is_last:
        raise InputError(
            f"{name} has shape {frames.shape}, which does not show on which axis the subjects "
            "are. Give one matrix for each subject."
        )
    return is_last


def _is_symmetric(matrix: np.ndarray) -> bool:
    size = np.abs(matrix[np.isfinite(matrix)]).mean()
    tolerance = SYMMETRY_TOLERANCE
    return np.allclose(matrix, matrix.T, tolerance, tolerance * size, equal_nan=True)


def _matlab_variable(path: Path, name: str) -> np.ndarray:
    """The file's one variable that is a square matrix, or a stack of them."""
    square = [key for key, own in arrays.mat_shapes(path).items() if own.count(own[1]) > 1]
    if len(square) != 1:
        found = f"several square matrices, {listing(square)}" if square else "no square matrix"
        raise InputError(f"{name} has {found}. Save the connectome alone in a file.")
    return arrays.load_mat(path, square[0])


def _text_matrix(path: Path, name: str) -> pd.DataFrame:
    """Numbers, perhaps with the nodes' names above them, before them, or both."""
    table, delimiter = _text_rows(path, name)
    first, last = ([notation.clean(cell) for cell in row] for row in (table[0], table[-1]))
    has_words = not all(map(_is_value, first[1:]))
    # Nodes that are numbered come in the same order on both axes.
    has_both = last[0] == first[-1] and len(table) == len(last) and _numbers_nodes(first)
    has_header = has_both or has_words or len(table) == len(last) + 1
    has_names = has_both or not _is_value(last[0])
    rows = table[has_header:]
    sample = last + table[len(table) // 2]
    decimal = notation.decimal_mark(sample, delimiter)
    grouped = notation.shows_grouping(sample, decimal)
    number = partial(notation.read_cell, decimal=decimal, grouped=grouped, gaps=notation.GAPS)
    values = [row_values(row[has_names:], decimal, number) for row in rows]
    for i, row in enumerate(rows):
        if len(row) != len(last) or notation.WORD in values[i]:
            raise InputError(
                f"{name}: row {i + 1} of the matrix ({listing(row, most=4)}) is not "
                f"{len(values[-1])} numbers. Correct it, or leave a missing value blank."
            )
    matrix = pd.DataFrame(np.array(values))
    if has_header:
        matrix.columns = pd.Index(first[-matrix.shape[1] :])
    if has_names:
        matrix.index = pd.Index([notation.clean(row[0]) for row in rows])
    return matrix


def _text_rows(path: Path, name: str) -> tuple[list[list[str]], str]:
    """The cells of a file without its comments and titles, and its delimiter."""
    with open_file(path) as stream:
        numbered, delimiter = split_rows(read_lines(stream, name)[0], name)
    rows = [row for _, row in numbered if "\t" in row and not (row[0] == "#" or COMMENT.match(row))]
    if all(row.endswith("\t") for row in rows):
        rows = [row[:-1] for row in rows]
    table = [row.split("\t") for row in rows]
    # With a blank triangle, one of the matrix's own rows is as empty as a title or a gap is.
    filled = [own for own in table if notation.is_number(own[0]) or any(map(str.strip, own[1:]))]
    if len(filled) < len(table) - 1:
        table = filled
    if len(table) < 2:
        raise InputError(f"{name} holds no matrix. Give a row of numbers for each node.")
    return table, delimiter


def _numbers_nodes(cells: list[str]) -> bool:
    """A blank corner before numbers may also be a blank diagonal, unless they count upwards."""
    corner, *names = cells
    numbers = [int(name) for name in names if name.isdecimal()]
    is_corner = not _is_value(corner) if corner else numbers == sorted(numbers)
    return is_corner and len(set(numbers)) == len(names)


def _is_value(cell: str) -> bool:
    text = notation.fold(cell)
    return text in notation.GAPS or notation.NUMBER_LIKE.fullmatch(text) is not None
