"""R's .rds and .RData, through rdata, which parses them and runs no R."""

import warnings
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, import_extra, listing
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats import r_classes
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
            name: _counted_out(expand, file.source) if name.startswith(b"compact") else expand
            for name, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
        }
        file.stream.seek(0)
        parsed = rdata.parser.parse_data(file.stream.read(), altrep_constructor_dict=sequences)
        classes = r_classes.constructors(rdata.conversion.DEFAULT_CLASS_MAP)
        encoding = file.encoding or parsed.extra.encoding or "utf-8"
        value = rdata.conversion.convert(parsed, classes, default_encoding=encoding)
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
        return _frame_sheet(value, source)
    if isinstance(value, SimpleNamespace):
        from scipy.sparse import csc_array

        check_frame(source, *map(int, value.Dim))
        sparse = csc_array((value.x, value.i, value.p), shape=tuple(value.Dim))
        sparse.check_format()
        values = sparse.toarray()
        both = value.Dimnames.values() if isinstance(value.Dimnames, Mapping) else value.Dimnames
        rows, columns = (None if names is None else list(names) for names in both)
    elif isinstance(value, np.ndarray):
        check_frame(source, *value.shape)
        values = r_classes.floats(value)
        rows = columns = None
    else:  # with dimnames, rdata gives an xarray
        check_frame(source, *value.shape)
        values = r_classes.floats(value.data)
        rows, columns = (
            value[axis].to_numpy().tolist() if axis in value.coords else None for axis in value.dims
        )
    return matrix_sheet(values, rows, columns, source, is_oriented=False)


def _frame_sheet(value: pd.DataFrame, source: str) -> Sheet:
    check_frame(source, *value.shape)
    if repeated := value.attrs[r_classes.REPEATED]:
        raise InputError(
            f"{source} has several columns called {listing(repeated)}. In R, run "
            "names(x) <- make.unique(names(x)), and save it again."
        )
    frame = value.reset_index(drop=True)
    if value.index.tolist() != list(range(1, len(value) + 1)):  # else R only numbered the rows
        frame.insert(0, "", value.index.to_numpy(), allow_duplicates=True)
    return frame_sheet(frame, source, keeps_factors=True)


def _check_unpacked_size(file: TableFile) -> None:
    stream = decompressed(file.stream)
    size = 0
    while chunk := stream.read(CHUNK):
        size += len(chunk)
        check_size(file.source, size, "bytes of R data")
    check_memory(file.source, 4 * size)


def _counted_out(expand: Callable[[Any], Any], source: str) -> Callable[[Any], Any]:
    """R stores a:b as its length, start and step. rdata drops the end of one that falls."""

    def checked(state: Any) -> Any:
        length, start, step = state.value
        check_size(source, int(length), "rows")
        info, values = expand(state)
        return info, (start + step * np.arange(int(length))).astype(values.dtype)

    return checked
