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
    adat,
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
# Text of this size is read in single precision: a file of mediators, and any other table.
LARGE_BYTES = 16_000_000
HUGE_BYTES = 500_000_000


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
    Format(adat.recognises, adat.read),
    Format(arrays.recognises, arrays.read, containers=(".npz", ".mat")),
    Format(unsupported.recognises, unsupported.read),
    Format(workbook.recognises, workbook.read, containers=(".xlsx", ".xlsm")),
    Format(text.recognises, text.read),
)


def open_sheet(path: FilePath, encoding: str | None = None, of_mediators: bool = False) -> Sheet:
    """Read the table at `path`; "book.xlsx:NAME" picks a worksheet."""
    location, part = _split_part(Path(path).expanduser())
    with open_file(location) as stream:
        start = stream.read(SIGNATURE_BYTES)
        stream.seek(0)
        file = TableFile(str(path), location, stream, start, part, encoding)
        is_text = any(suffix.lower() in text.SUFFIXES for suffix in location.suffixes[-2:])
        is_large = location.stat().st_size >= (LARGE_BYTES if of_mediators else HUGE_BYTES)
        if is_text and is_large and encoding is None:
            if (sheet := matrix.read_matrix(stream, str(path))) is not None:
                return sheet
            stream.seek(0)
        chosen = next(candidate for candidate in FORMATS if candidate.recognises(file))
        return chosen.read(file)


def _split_part(path: Path) -> tuple[Path, str | None]:
    """The FILE and NAME of "FILE:NAME", unless a file has that whole name."""
    suffixes = "|".join(re.escape(suffix) for known in FORMATS for suffix in known.containers)
    match = re.fullmatch(f"(.*(?:{suffixes})):(.+)", str(path), re.IGNORECASE)
    if match and not path.exists():
        return Path(match[1]), match[2]
    return path, None
