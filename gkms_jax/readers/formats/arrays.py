"""NumPy's .npy and .npz, and MATLAB's .mat. Nothing is unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import IO

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from gkms_jax.errors import InputError, import_extra
from gkms_jax.readers.files import library_errors, open_file
from gkms_jax.readers.formats.file import TableFile, chosen_part
from gkms_jax.readers.limits import check_frame, check_memory
from gkms_jax.readers.tables.sheet import LARGE_CELLS, Sheet, frame_sheet, matrix_sheet
from gkms_jax.study.notes import Note

TEXT_KINDS = ("char", "cell")
NUMBER_KINDS = ("double", "single", "int", "uint", "logical", "sparse")
SUFFIXES = (".npy", ".npz", ".mat")
SPARSE_ENTRIES = {"format", "shape", "data"}  # of scipy.sparse.save_npz


def recognises(file: TableFile) -> bool:
    return file.suffix in SUFFIXES


def read(file: TableFile) -> Sheet:
    with library_errors(file.source, f"a {file.suffix} file"):
        return {".npy": _read_npy, ".npz": _read_npz, ".mat": _read_mat}[file.suffix](file)


def dense(matrix: object) -> np.ndarray:
    """A sparse matrix is checked first, since SciPy trusts its indices."""
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


def _read_npy(file: TableFile) -> Sheet:
    shape, dtype = check_npy(file.stream, file.source)
    if not _is_mapped(shape, dtype) or not file.path.is_file():
        file.stream.seek(0)
        return _sheet(np.load(file.stream, allow_pickle=False), {}, file.source)
    values = np.load(file.path, mmap_mode="c")  # what is written to it never reaches the file
    if dtype == np.float32:
        return _sheet(values, {}, file.source)
    check_memory(file.source, 4 * values.size)
    note = Note("info", f"{file.source} is large, so its numbers were kept to seven digits.")
    return _sheet(np.array(values, np.float32), {}, file.source).noted([note])


def _read_npz(file: TableFile) -> Sheet:
    from scipy.sparse import load_npz

    with zipfile.ZipFile(file.stream) as archive:
        headers = {}
        for name in archive.namelist():
            with archive.open(name) as entry:
                headers[name.removesuffix(".npy")] = check_npy(entry, file.source, file.suffix)
    file.stream.seek(0)
    with np.load(file.stream, allow_pickle=False) as arrays:
        if headers.keys() >= SPARSE_ENTRIES:
            check_frame(file.source, *arrays["shape"].tolist())
            file.stream.seek(0)
            return _sheet(dense(load_npz(file.stream)), {}, file.source)
        tables = [key for key, (shape, own) in headers.items() if len(shape) == 2 or own.names]
        texts = [key for key, (_, own) in headers.items() if own.kind in "US"]
        return _chosen(file, tables, texts, arrays.__getitem__)


def _is_text(values: np.ndarray) -> bool:
    return values.ndim == 1 and all(isinstance(item, str | bytes) for item in values)


def _chosen(
    file: TableFile, tables: list[str], texts: list[str], load: Callable[[str], np.ndarray]
) -> Sheet:
    values = load(chosen_part(file, tables))
    lists = {name: load(name) for name in texts}
    return _sheet(values, {name: own for name, own in lists.items() if _is_text(own)}, file.source)


def _sheet(values: np.ndarray, texts: dict[str, np.ndarray], source: str) -> Sheet:
    """A list of text labels the rows or the columns, if it alone has their length."""
    if values.dtype.names:
        return frame_sheet(pd.DataFrame(values), source)
    if values.ndim > 2 or values.dtype.kind not in "biuf":
        raise InputError(
            f"{source} holds an array of {values.dtype} with shape {values.shape}. Save a matrix "
            "of real numbers, with a row for each subject."
        )
    values = values.reshape(len(values), -1)
    labels = {}
    notes = []
    for length, axis in zip(values.shape, ("rows", "columns"), strict=True):
        fitting = [name for name, own in texts.items() if len(own) == length == len(set(own))]
        if len(fitting) == 1 and values.shape[0] != values.shape[1]:
            labels[axis] = texts[fitting[0]].astype(str).tolist()
            notes.append(Note("info", f"{source}: {fitting[0]!r} was taken to name the {axis}."))
    rows, columns = labels.get("rows"), labels.get("columns")
    return matrix_sheet(values, rows, columns, source, is_oriented=False).noted(notes)


def check_npy(
    stream: IO[bytes], source: str, suffix: str = ".npy"
) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and type in an array's header, once they are known to be acceptable."""
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{source} holds Python objects, and reading those could run code. Save the {suffix} "
            "again with numbers, and any text as .astype(str)."
        )
    rows, columns = math.prod(shape[:1]), math.prod(shape[1:])
    is_mapped = suffix == ".npy" and _is_mapped(shape, dtype)
    check_frame(source, rows, columns, 0 if is_mapped else max(dtype.itemsize, 4))
    return shape, dtype


def _is_mapped(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    return len(shape) == 2 and math.prod(shape) >= LARGE_CELLS and dtype.kind == "f"


def _read_mat(file: TableFile) -> Sheet:
    tables = [name for name, shape in mat_shapes(file.path).items() if len(shape) == 2]
    texts = [name for name, _, kind in _variables(file.path) if kind in TEXT_KINDS]
    return _chosen(file, tables, texts, lambda name: load_mat(file.path, name))


def mat_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """The shape of each variable that is a matrix of numbers, or a stack of them."""
    numeric = {name: own for name, own, kind in _variables(path) if kind.startswith(NUMBER_KINDS)}
    return {name: shape for name, shape in numeric.items() if min(shape) > 1}


def load_mat(path: Path, name: str) -> np.ndarray:
    from scipy.io import loadmat

    shape, kind = next((shape, kind) for own, shape, kind in _variables(path) if own == name)
    check_frame(str(path), math.prod(shape[:1]), math.prod(shape[1:]), 4 if kind == "single" else 8)
    # They are of sparse types, and of objects in a cell array.
    with warnings.catch_warnings(action="ignore"):
        if reader := _hdf5_reader(path):
            value = reader.read_mat(str(path), variable_names=[name])[name]
        else:
            value = loadmat(path, variable_names=[name], squeeze_me=True)[name]
    if isinstance(value, list):  # a cell array, which may hold anything
        return np.fromiter(value, object)
    return dense(value)


def _variables(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    import scipy.io

    try:
        return (_hdf5_reader(path) or scipy.io).whosmat(path)
    except TypeError:
        raise InputError(
            f"{path} holds a MATLAB string, table or other object. Save only the matrix, and "
            "any names as cellstr(names)."
        ) from None


def _hdf5_reader(path: Path) -> ModuleType | None:
    """The library for a file of version 7.3, which SciPy does not read."""
    with open_file(path) as stream:
        is_new = stream.read(10) == b"MATLAB 7.3"
    return import_extra("pymatreader", "formats", "Reading MATLAB 7.3") if is_new else None
