"""Parquet files."""

import pandas as pd

from gkms_jax.errors import import_extra
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats import text
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.limits import check_frame
from gkms_jax.readers.tables.sheet import Sheet, frame_sheet


def recognises(file: TableFile) -> bool:
    # A text table may begin with a column named PAR1.
    return file.start.startswith(b"PAR1") and file.suffix not in text.SUFFIXES


def read(file: TableFile) -> Sheet:
    parquet = import_extra("pyarrow.parquet", "formats", "Reading Parquet")
    with library_errors(file.source, "Parquet"):
        table = parquet.ParquetFile(file.stream)
        check_frame(file.source, table.metadata.num_rows, table.metadata.num_columns)
        frame = table.read(use_threads=False).to_pandas(integer_object_nulls=True)
        frame = _index_as_columns(frame)
    return frame_sheet(frame, file.source)


def _index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as the first columns, unless that only counts the rows."""
    if isinstance(frame.index, pd.RangeIndex) and not any(frame.index.names):
        return frame
    names = [name or "" for name in frame.index.names]
    labels = frame.index.to_frame(index=False).set_axis(names, axis=1)
    return pd.concat([labels, frame.reset_index(drop=True)], axis=1)
