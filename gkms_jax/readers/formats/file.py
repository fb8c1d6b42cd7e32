"""What the reader of a format is given."""

from dataclasses import dataclass
from pathlib import Path
from typing import IO


@dataclass(frozen=True, eq=False)
class TableFile:
    """An open file whose format is still to be read.

    Attributes:
        source: the file as the user wrote it, for messages.
        path: for libraries that cannot read a stream.
        stream: seekable, and at its start.
        start: the first bytes, which hold the signature of most binary formats.
        part: the NAME of "FILE:NAME", in a format that holds several tables.
        encoding: the code page that the user gave for text, if any.
    """

    source: str
    path: Path
    stream: IO[bytes]
    start: bytes
    part: str | None
    encoding: str | None

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()
