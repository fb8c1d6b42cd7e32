"""Open a table in any supported format.

To add a format, write a file in this folder with `recognises` and `read`, and give it a line in
`FORMATS`, above `unsupported`. `parquet.py` is a short example.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from gkms_jax.aliases import FilePath
from gkms_jax.readers.files import open_file
from gkms_jax.readers.formats import (
    arrays,
    biom,
    h5ad,
    parquet,
    r_data,
    statistical,
    text,
    unsupported,
    workbook,
)
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.text import matrix

SIGNATURE_BYTES = 128
LARGE_BYTES = 16_000_000


@dataclass(frozen=True)
class Format:
    """One kind of table file.

    Attributes:
        recognises: whether a file is of this kind, by its `suffix` and `start`.
        read: the file's table.
        containers: the suffixes of files with several tables, of which "FILE:NAME" picks one.
    """

    recognises: Callable[[TableFile], bool]
    read: Callable[[TableFile], Sheet]
    containers: tuple[str, ...] = ()


# The first that recognises a file reads it. The last two take any zip archive, and anything.
FORMATS = (
    Format(statistical.recognises, statistical.read),
    Format(parquet.recognises, parquet.read),
    Format(r_data.recognises, r_data.read, containers=(".rds", *r_data.WORKSPACES)),
    Format(h5ad.recognises, h5ad.read, containers=h5ad.SUFFIXES),
    Format(biom.recognises, biom.read),
    Format(arrays.recognises, arrays.read, containers=(".npz", ".mat")),
    Format(unsupported.recognises, unsupported.read),
    Format(workbook.recognises, workbook.read, containers=(".xlsx", ".xlsm")),
    Format(text.recognises, text.read),
)


def open_sheet(path: FilePath, encoding: str | None = None) -> Sheet:
    """Read the table at `path`; "book.xlsx:NAME" picks a worksheet."""
    location, part = _split_part(Path(path).expanduser())
    with open_file(location) as stream:
        start = stream.read(SIGNATURE_BYTES)
        stream.seek(0)
        file = TableFile(str(path), location, stream, start, part, encoding)
        chosen = next(candidate for candidate in FORMATS if candidate.recognises(file))
        return chosen.read(file)


def open_start(path: FilePath, encoding: str | None = None) -> Sheet | None:
    """The first rows of a large text table, which show its layout. None for any other file."""
    location = _large_text(path)
    if location is None or encoding is not None:
        return None
    with open_file(location) as stream:
        found = matrix.start_of(stream, str(path))
    return None if found is None else found[0]


def open_transposed(path: FilePath, encoding: str | None = None) -> Sheet:
    """Read a table that has a row for each mediator and a column for each subject."""
    location = _large_text(path)
    if location is not None and encoding is None:
        with open_file(location) as stream:
            sheet = matrix.read_transposed(stream, str(path))
        if sheet is not None:
            return sheet
    return open_sheet(path, encoding).transposed()


def _large_text(path: FilePath) -> Path | None:
    location = Path(path).expanduser()
    is_text = any(suffix.lower() in text.SUFFIXES for suffix in location.suffixes[-2:])
    is_large = location.is_file() and location.stat().st_size >= LARGE_BYTES
    return location if is_text and is_large else None


def _split_part(path: Path) -> tuple[Path, str | None]:
    """The FILE and NAME of "FILE:NAME", unless a file has that whole name."""
    suffixes = "|".join(re.escape(suffix) for known in FORMATS for suffix in known.containers)
    match = re.fullmatch(f"(.+(?:{suffixes})):(.+)", str(path), re.IGNORECASE)
    if match and not path.exists():
        return Path(match[1]), match[2]
    return path, None
