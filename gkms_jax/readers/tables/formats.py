"""Open a table in any supported format."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, Any

import pandas as pd

from gkms_jax.errors import InputError, import_extra, listing, nearest
from gkms_jax.readers.limits import LIMITS, check_memory, check_shape, check_size
from gkms_jax.readers.tables.sheet import Sheet, cell_text, clean, fold
from gkms_jax.readers.text.decoding import read_lines
from gkms_jax.readers.text.delimited import split_rows
from gkms_jax.readers.text.layout import find_table
from gkms_jax.study.notes import Note

STATISTICAL = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
COVER_ROWS = 5
UNSUPPORTED = {
    ".xls",
    ".ods",
    ".rds",
    ".rda",
    ".rdata",
    ".mat",
    ".npy",
    ".npz",
    ".pkl",
    ".json",
    ".zip",
}


def open_sheet(path: str | PathLike[str], encoding: str | None = None) -> Sheet:
    """Read the table at `path`; "book.xlsx:NAME" picks a worksheet."""
    source, file, worksheet = str(path), Path(path).expanduser(), None
    if (
        named := re.fullmatch(r"(.+\.xls[xm]):(.+)", str(file), re.IGNORECASE)
    ) and not file.exists():
        file, worksheet = Path(named[1]), named[2]
    suffix = file.suffix.lower()
    with open_file(file) as stream:
        start = stream.read(4)
        stream.seek(0)
        if suffix in STATISTICAL:
            return _statistical(file, source, STATISTICAL[suffix])
        if start == b"PAR1" and suffix not in (".csv", ".tsv", ".txt"):
            return _parquet(stream, source)
        if suffix in UNSUPPORTED and (suffix != ".xls" or start == b"\xd0\xcf\x11\xe0"):
            raise InputError(
                f"{source}: {suffix} files are not read. Save it as CSV, xlsx or Parquet."
            )
        if start == b"PK\x03\x04":
            return _workbook(stream, source, worksheet)
        lines, notes = read_lines(stream, source, encoding)
    rows, delimiter = split_rows(lines, source)
    return find_table(rows, source, delimiter).noted(notes)


def open_file(file: Path) -> IO[bytes]:
    """A seekable stream of the file, or an error that says why there is none."""
    try:
        if file.is_file():
            return file.open("rb")
        with file.open("rb") as pipe:
            content = pipe.read(LIMITS["bytes from a pipe"] + 1)
    except FileNotFoundError as error:
        siblings = [other.name for other in file.parent.glob("*")]
        hint = nearest(file.name, siblings) if siblings else "Check the path."
        raise InputError(f"{file} does not exist. {hint}") from error
    except OSError as error:
        raise InputError(
            f"{file} cannot be read: {error.strerror}. Give a readable file."
        ) from error
    check_size(str(file), len(content), "bytes from a pipe")
    return io.BytesIO(content)


@contextmanager
def library_errors(source: str, kind: str) -> Iterator[None]:
    """The libraries that read binary formats raise nearly anything when a file is damaged."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = clean(str(error))[:200] or type(error).__name__
        raise InputError(
            f"{source} cannot be read as {kind} ({reason}). Copy or export it again."
        ) from error


def frame_sheet(
    frame: pd.DataFrame, source: str, value_labels: dict[int, Any] | None = None
) -> Sheet:
    if frame.empty:
        raise InputError(f"{source} has no rows of data. Export it again.")
    names = [cell_text(name) for name in frame.columns]
    return Sheet(source, names, frame, range(1, len(frame) + 1), "row", value_labels=value_labels)


def _workbook(stream: IO[bytes], source: str, wanted: str | None) -> Sheet:
    openpyxl = import_extra("openpyxl", "formats", "Reading xlsx")
    with library_errors(source, "an xlsx workbook"), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", module="openpyxl"
        )  # about styles and extensions that it skips
        with zipfile.ZipFile(stream) as archive:
            check_size(
                source, sum(item.file_size for item in archive.infolist()), "bytes of worksheet"
            )
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        if wanted is not None:
            pages = [page for page in book.worksheets if fold(page.title) == fold(wanted)]
            if not pages:
                raise InputError(
                    f"{source}: there is no such worksheet. {nearest(wanted, book.sheetnames)}"
                )
        rows: list[tuple[int, str]] = []
        for page in pages:  # the first that holds a table, and not a cover or a few remarks
            if len(own := _worksheet_rows(page, source)) > len(rows):
                rows, title = own, page.title
            if sum("\t" in row.strip() for _, row in rows) > COVER_ROWS:
                break
    if len(pages) < 2 or not rows:
        return find_table(rows, source, None)
    others = [page.title for page in pages if page.title != title]
    message = (
        f"{source}: the worksheet {title!r} was read, and not {listing(others)}. "
        f"To choose, write {f'{source}:{others[0]}'!r}."
    )
    return find_table(rows, f"{source}:{title}", None).noted([Note("info", message)])


def _worksheet_rows(page: Any, source: str) -> list[tuple[int, str]]:
    page.reset_dimensions()  # some writers record a wrong size
    rows, width = [], 0
    for number, cells in enumerate(page.iter_rows(), start=1):
        width = max(width, len(cells))
        check_shape(source, number, width)
        if row := "\t".join(map(_shown, cells)).rstrip("\t"):
            rows.append((number, row))
    return rows


def _shown(cell: Any) -> str:
    """The cell's value, with the leading zeros that a format such as 0000 shows."""
    text = cell_text(cell.value)
    if isinstance(cell.value, int) and not cell.number_format.strip("0"):
        return text.zfill(len(cell.number_format))
    return text


def _parquet(stream: IO[bytes], source: str) -> Sheet:
    parquet = import_extra("pyarrow.parquet", "formats", "Reading Parquet")
    with library_errors(source, "Parquet"):
        file = parquet.ParquetFile(stream)
        _check_fits(source, file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read(use_threads=False).to_pandas(integer_object_nulls=True)
        if any(frame.index.names) or not isinstance(frame.index, pd.RangeIndex):
            labels = frame.index.to_frame(index=False).set_axis(
                [name or "" for name in frame.index.names], axis=1
            )
            frame = pd.concat([labels, frame.reset_index(drop=True)], axis=1)
    return frame_sheet(frame, source)


def _statistical(file: Path, source: str, reader: str) -> Sheet:
    read = getattr(
        import_extra("pyreadstat", "formats", "Reading SPSS, Stata and SAS files"), reader
    )
    with library_errors(source, f"a {file.suffix} file"):
        _, about = read(str(file), metadataonly=True)
        _check_fits(source, about.number_rows or 0, about.number_columns)
        frame, about = read(str(file))
    labels = {
        frame.columns.get_loc(name): codes for name, codes in about.variable_value_labels.items()
    }
    return frame_sheet(frame, source, labels)


def _check_fits(source: str, rows: int, columns: int) -> None:
    check_shape(source, rows, columns)
    check_memory(source, 16 * rows * columns)
