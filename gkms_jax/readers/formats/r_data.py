"""R's .rds and .RData, through rdata, which parses them and runs no R."""

import warnings
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, import_extra
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats.file import TableFile, chosen_part
from gkms_jax.readers.limits import check_frame, check_memory, check_size
from gkms_jax.readers.tables.sheet import Sheet, frame_sheet, matrix_sheet
from gkms_jax.readers.text.decoding import CHUNK, decompressed

WORKSPACES = (".rdata", ".rda")


def recognises(file: TableFile) -> bool:
    return file.suffix in (".rds", *WORKSPACES)


def read(file: TableFile) -> Sheet:
    rdata = import_extra("rdata", "omics", "Reading R's files")
    with library_errors(file.source, "an R file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes that it reads as their parent, such as tibbles
        _check_unpacked_size(file)
        sequences = {
            name: _bounded(expand, file.source) if name.startswith(b"compact") else expand
            for name, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
        }
        file.stream.seek(0)
        parsed = rdata.parser.parse_data(file.stream.read(), altrep_constructor_dict=sequences)
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _days, "POSIXct": _seconds}
        value = rdata.conversion.convert(parsed, classes, default_encoding=file.encoding or "utf-8")
        if isinstance(value, Mapping):
            tables = [str(name) for name, own in value.items() if _is_table(own)]
            value = value[chosen_part(file, tables)]
        if not _is_table(value):
            raise InputError(
                f"{file.source} is not a data frame or a matrix. In R, save one with saveRDS, such "
                "as assay(x) or as.data.frame(colData(x))."
            )
        return _sheet(value, file.source)


def _is_table(value: object) -> bool:
    is_sparse = isinstance(value, SimpleNamespace) and "dgCMatrix" in getattr(value, "class", ())
    return is_sparse or getattr(value, "ndim", 0) == 2


def _sheet(value: Any, source: str) -> Sheet:
    if isinstance(value, pd.DataFrame):
        check_frame(source, *value.shape)
        frame = value.reset_index(drop=True)
        if not pd.api.types.is_numeric_dtype(value.index):  # else R only numbered the rows
            frame.insert(0, "", value.index.to_numpy(), allow_duplicates=True)
        return frame_sheet(frame, source, keeps_factors=True)
    if isinstance(value, SimpleNamespace):
        from scipy.sparse import csc_array

        check_frame(source, *map(int, value.Dim))
        sparse = csc_array((value.x, value.i, value.p), shape=tuple(value.Dim))
        sparse.check_format()
        values = sparse.toarray()
        rows, columns = (None if names is None else list(names) for names in value.Dimnames)
    elif isinstance(value, np.ndarray):
        check_frame(source, *value.shape)
        values = _floats(value)
        rows = columns = None
    else:  # with dimnames, rdata gives an xarray
        check_frame(source, *value.shape)
        values = _floats(value.data)
        rows, columns = (
            value[axis].to_numpy().tolist() if axis in value.coords else None for axis in value.dims
        )
    return matrix_sheet(values, rows, columns, source, is_oriented=False)


def _floats(values: np.ndarray) -> np.ndarray:
    """R's integers and logicals come with their gaps masked."""
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _check_unpacked_size(file: TableFile) -> None:
    stream = decompressed(file.stream)
    size = 0
    while chunk := stream.read(CHUNK):
        size += len(chunk)
        check_size(file.source, size, "bytes of R data")
    check_memory(file.source, 4 * size)


def _bounded(expand: Callable[[Any], Any], source: str) -> Callable[[Any], Any]:
    """R stores 1:n as its length, however long that is."""

    def checked(state: Any) -> Any:
        check_size(source, int(state.value[0]), "rows")
        return expand(state)

    return checked


def _days(values: np.ndarray, _: object) -> pd.DatetimeIndex:
    return pd.to_datetime(_floats(values), unit="D")


def _seconds(values: np.ndarray, _: object) -> pd.DatetimeIndex:
    return pd.to_datetime(_floats(values), unit="s")
