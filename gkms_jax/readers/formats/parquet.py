"""Parquet files."""

from dataclasses import replace

import pandas as pd

from gkms_jax.errors import import_extra
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats import text
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.limits import check_frame
from gkms_jax.readers.tables.sheet import Sheet, frame_sheet
from gkms_jax.study.known import ID_NAME


def recognises(file: TableFile) -> bool:
    # A text table may begin with a column named PAR1.
    return file.start.startswith(b"PAR1") and file.suffix not in text.SUFFIXES


def read(file: TableFile) -> Sheet:
    parquet = import_extra("pyarrow.parquet", "formats", "Reading Parquet")
    with library_errors(file.source, "Parquet"):
        table = parquet.ParquetFile(file.stream)
        check_frame(file.source, table.metadata.num_rows, table.metadata.num_columns)
        frame = table.read(use_threads=False).to_pandas(integer_object_nulls=True)
        # Arrow restores only the categories that are text.
        described = (table.schema_arrow.pandas_metadata or {}).get("columns", [])
        coded = {c["name"]: c["metadata"] for c in described if c["pandas_type"] == "categorical"}
        for name in (name for name in frame if str(name) in coded):
            frame[name] = pd.Categorical(frame[name], ordered=coded[str(name)]["ordered"])
    if frame.index.equals(pd.RangeIndex(len(frame))) and not any(frame.index.names):
        return frame_sheet(frame, file.source)
    # An index that was stored names the rows, unless a column is called an ID.
    has_id = any(ID_NAME.fullmatch(str(name)) for name in frame.columns)
    is_id = frame.index.name is not None and frame.index.is_unique and not has_id
    names = [str(name or "") for name in frame.index.names]
    frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    return replace(frame_sheet(frame, file.source), labels=int(is_id))
