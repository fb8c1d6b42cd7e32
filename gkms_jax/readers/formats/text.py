"""CSV, TSV and other delimited text, compressed or not."""

from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.text.decoding import read_lines
from gkms_jax.readers.text.delimited import split_rows
from gkms_jax.readers.text.layout import find_table

SUFFIXES = (".csv", ".tsv", ".txt")


def recognises(file: TableFile) -> bool:
    """Text has no signature and may have any suffix."""
    return True


def read(file: TableFile) -> Sheet:
    lines, notes = read_lines(file.stream, file.source, file.encoding)
    rows, delimiter = split_rows(lines, file.source)
    return find_table(rows, file.source, delimiter).noted(notes)
