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
from gkms_jax.readers.formats import parquet, statistical, text, unsupported, workbook
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.tables.sheet import Sheet

SIGNATURE_BYTES = 128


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


def _split_part(path: Path) -> tuple[Path, str | None]:
    """The FILE and NAME of "FILE:NAME", unless a file has that whole name."""
    suffixes = "|".join(re.escape(suffix) for known in FORMATS for suffix in known.containers)
    match = re.fullmatch(f"(.+(?:{suffixes})):(.+)", str(path), re.IGNORECASE)
    if match and not path.exists():
        return Path(match[1]), match[2]
    return path, None
