"""What the reader of a format is given."""

from dataclasses import dataclass
from pathlib import Path
from typing import IO

from gkms_jax.errors import InputError, listing, nearest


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
        """In lower case. R's default workspace is called just ".RData"."""
        return (self.path.suffix or self.path.name).lower()


def chosen_part(file: TableFile, tables: list[str]) -> str:
    """Of the tables in a file, the one that "FILE:NAME" names, or else the only one."""
    if not tables:
        raise InputError(f"{file.source} holds no table or matrix. Save one in it.")
    if file.part is not None and file.part not in tables:
        raise InputError(f"{file.source}: there is no such table. {nearest(file.part, tables)}")
    if file.part is None and len(tables) > 1:
        example = f"{file.source}:{tables[0]}"
        raise InputError(f"{file.source} holds {listing(tables)}. To choose, write {example!r}.")
    return file.part or tables[0]
