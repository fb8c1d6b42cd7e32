"""Square matrices from text, .npy and .mat files."""

import csv
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.files import library_errors, open_file
from gkms_jax.readers.formats import arrays
from gkms_jax.readers.text.decoding import read_lines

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
    with open_file(path) as stream, library_errors(name, "a matrix"):
        if path.suffix.lower() == ".npy":
            return checked_matrices(np.load(path, mmap_mode="r", allow_pickle=False), name)
        if path.suffix.lower() == ".mat":
            return checked_matrices(_matlab_variable(path, name), name)
        lines, _ = read_lines(stream, name)
        return checked_matrices(_text_matrix(lines), name)


def is_text_matrix(name: str) -> bool:
    """Whether a text file is a connectome, and not a table of subjects that is square by chance."""
    path = Path(name).expanduser()
    if not path.is_file() or path.stat().st_size > LARGEST_TEXT_MATRIX:
        return False
    try:
        matrices = read_matrices(name)
    except InputError:
        return False
    return matrices.nodes is None or matrices.is_symmetric() or _labels_its_rows(path, matrices)


def _labels_its_rows(path: Path, matrices: Matrices) -> bool:
    with open_file(path) as stream:
        lines, _ = read_lines(stream, str(path))
    return tuple(_text_matrix(lines).index) == matrices.nodes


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
    names = {tuple(map(str, axis)) for axis in labelled}
    if len(names) > 1:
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


def _text_matrix(lines: list[str]) -> pd.DataFrame:
    """Numbers, perhaps with the nodes' names above them, before them, or both."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    mark = next((mark for mark in "\t;," if mark in lines[-1]), " ")
    if all(line.endswith(mark) for line in lines):
        lines = [line.removesuffix(mark) for line in lines]
    first = _cells(lines[0], mark)
    last = _cells(lines[-1], mark)
    # Names come in the same order on both axes, so the last row's ends the header.
    has_both = last[0] == first[-1] and len(lines) == len(last) and _is_header(first)
    has_header = has_both or len(lines) == len(last) + 1 or not all(map(_is_value, first[1:]))
    has_names = has_both or not _is_value(last[0])
    rows = lines[1:] if has_header else lines
    matrix = pd.read_csv(
        io.StringIO("\n".join(rows)),
        sep=r"\s+" if mark == " " else mark,
        decimal="," if mark == ";" and "," in lines[-1] else ".",
        header=None,
        usecols=range(int(has_names), len(last)) if has_names else None,
        dtype=float,
    )
    size = matrix.shape[1]
    matrix.columns = pd.Index(first[-size:]) if has_header else pd.RangeIndex(size)
    if has_names:
        matrix.index = pd.Index([_cells(row, mark)[0] for row in rows])
    return matrix


def _cells(line: str, mark: str) -> list[str]:
    line = line.strip() if mark == " " else line
    return [
        cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True))
    ]


def _is_header(cells: list[str]) -> bool:
    """A blank corner before numbers may also be a blank diagonal, unless they count upwards."""
    corner, *names = cells
    if not all(map(_is_value, cells)):
        return True
    numbers = [int(name) for name in names if name.isdecimal()]
    return not corner and len(numbers) == len(names) and numbers == sorted(set(numbers))


def _is_value(cell: str) -> bool:
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return cell.lower() in ("", "na", "n/a")
    return True
