"""NumPy's .npy and .npz, and MATLAB's .mat. Nothing is unpickled."""

import math
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from gkms_jax.errors import InputError
from gkms_jax.readers.files import library_errors, open_file
from gkms_jax.readers.formats.file import TableFile, chosen_part
from gkms_jax.readers.limits import check_frame
from gkms_jax.readers.tables.sheet import Sheet, frame_sheet, matrix_sheet
from gkms_jax.study.notes import Note

SUFFIXES = (".npy", ".npz", ".mat")
SPARSE_ENTRIES = {"format", "shape", "data"}  # of scipy.sparse.save_npz
TEXT_KINDS = ("char", "cell")


def recognises(file: TableFile) -> bool:
    return file.suffix in SUFFIXES


def read(file: TableFile) -> Sheet:
    with library_errors(file.source, f"a {file.suffix} file"):
        if file.suffix == ".npy":
            _check_npy(file.stream, file.source)
            file.stream.seek(0)
            return _sheet(np.load(file.stream, allow_pickle=False), {}, file.source)
        return _read_npz(file) if file.suffix == ".npz" else _read_mat(file)


def is_one_matrix(path: str) -> bool:
    """Whether this names an array file that holds no stack of matrices."""
    name, _, part = path.rpartition(":") if ".mat:" in path else (path, "", "")
    location = Path(name).expanduser()
    if location.suffix.lower() not in SUFFIXES:
        return False
    with library_errors(path, f"a {location.suffix} file"), open_file(location) as stream:
        if location.suffix.lower() == ".npy":
            return len(_check_npy(stream, path)[0]) <= 2
        if location.suffix.lower() == ".npz" or stream.read(10) == b"MATLAB 7.3":
            return True
        stream.seek(0)
        return all(
            len(shape) <= 2 for own, shape, _ in _variables(stream, path) if part in ("", own)
        )


def _read_npz(file: TableFile) -> Sheet:
    from scipy.sparse import load_npz

    with zipfile.ZipFile(file.stream) as archive:
        headers = {}
        for name in archive.namelist():
            with archive.open(name) as entry:
                headers[name.removesuffix(".npy")] = _check_npy(entry, file.source, file.suffix)
    file.stream.seek(0)
    with np.load(file.stream, allow_pickle=False) as arrays:
        if headers.keys() >= SPARSE_ENTRIES:
            check_frame(file.source, *arrays["shape"].tolist())
            file.stream.seek(0)
            return _sheet(load_npz(file.stream).toarray(), {}, file.source)
        tables = [
            name for name, (shape, dtype) in headers.items() if len(shape) == 2 or dtype.names
        ]
        texts = [
            name
            for name, (shape, dtype) in headers.items()
            if len(shape) == 1 and dtype.kind in "US"
        ]
        return _chosen(file, tables, texts, arrays.__getitem__)


def _read_mat(file: TableFile) -> Sheet:
    from scipy.sparse import issparse

    if file.start.startswith(b"MATLAB 7.3"):
        raise InputError(f"{file.source} is a version 7.3 file. In MATLAB, save it with '-v7'.")
    listed = _variables(file.stream, file.source)
    for _, shape, _ in listed:
        _check_shape(file.source, shape)

    def load(name: str) -> np.ndarray:
        file.stream.seek(0)
        value = load_mat(file.stream, variable_names=[name], squeeze_me=True)[name]
        return value.toarray() if issparse(value) else np.asarray(value)

    tables = [
        name
        for name, shape, kind in listed
        if len(shape) == 2 and min(shape) > 1 and kind not in (*TEXT_KINDS, "struct", "opaque")
    ]
    return _chosen(file, tables, [name for name, _, kind in listed if kind in TEXT_KINDS], load)


def load_mat(source: IO[bytes] | Path | str, **options: object) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings():  # either of SciPy's sparse types will do
        warnings.filterwarnings("ignore", "The default value for `spmatrix`")
        return loadmat(source, **options)


def _variables(stream: IO[bytes], source: str) -> list[tuple[str, tuple[int, ...], str]]:
    from scipy.io import whosmat

    try:
        return whosmat(stream)
    except TypeError:
        raise InputError(
            f"{source} holds a MATLAB string, table or other object. Save only the matrix, and "
            "any names as cellstr(names)."
        ) from None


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
    labels: list[list[str] | None] = []
    notes = []
    for length, axis in zip(values.shape, ("rows", "columns"), strict=True):
        fitting = [
            name for name, own in texts.items() if len(own) == length == len(set(own.tolist()))
        ]
        if len(fitting) == 1 and values.shape[0] != values.shape[1]:
            labels.append(texts[fitting[0]].astype(str).tolist())
            notes.append(Note("info", f"{source}: {fitting[0]!r} was taken to name the {axis}."))
        else:
            labels.append(None)
    rows, columns = labels
    return matrix_sheet(values, rows, columns, source, is_oriented=False).noted(notes)


def _check_npy(
    stream: IO[bytes], source: str, suffix: str = ".npy"
) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and type in an array's header, once they are known to be acceptable."""
    is_first_version = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (
        npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    )(stream)
    if dtype.hasobject:
        raise InputError(
            f"{source} holds Python objects, and reading those could run code. Save the {suffix} "
            "again with numbers, and any text as .astype(str)."
        )
    _check_shape(source, (*shape, math.ceil(dtype.itemsize / 8)))
    return shape, dtype


def _check_shape(source: str, shape: tuple[int, ...]) -> None:
    check_frame(source, shape[0], math.prod(shape[1:]))
