"""A large matrix with a row for each mediator, read straight into float32.

The general reader keeps a file's text, which for a methylation array is gigabytes. This one takes
only a plain matrix, and leaves anything unusual in it to the general reader.
"""

from itertools import islice
from typing import IO

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError
from gkms_jax.readers.limits import check_memory, check_shape, check_size
from gkms_jax.readers.tables.sheet import TRANSPOSED, Sheet, clean, fold, matrix_sheet
from gkms_jax.readers.text.decoding import CHUNK, decompressed
from gkms_jax.readers.text.delimited import split_rows
from gkms_jax.readers.text.layout import SUMMARIES, find_table
from gkms_jax.readers.text.notation import GAPS, is_number
from gkms_jax.study.notes import Note

START_LINES = 200
LONGEST_LINE = 1 << 18
BLOCK_CELLS = 1_000_000
SPELT_GAPS = sorted({spell(gap) for gap in GAPS for spell in (str.lower, str.upper)} | {"NaN"})


def start_of(stream: IO[bytes], source: str) -> tuple[Sheet, str] | None:
    """The table in the first lines and its delimiter, if those are plain UTF-8 and short."""
    try:
        stream = decompressed(stream)
        raw = list(islice(iter(lambda: stream.readline(LONGEST_LINE), b""), START_LINES))
        if not all(line.endswith(b"\n") and b"\0" not in line for line in raw):
            return None
        rows, delimiter = split_rows(
            [line.decode("utf-8-sig").rstrip("\r\n") for line in raw], source
        )
        return find_table(rows, source, delimiter), delimiter
    except (EOFError, InputError, OSError, UnicodeError):
        return None


def read_transposed(stream: IO[bytes], source: str) -> Sheet | None:
    """The sheet with subjects in rows, or None if the file is not a plain matrix."""
    found = start_of(stream, source)
    if found is None:
        return None
    start, delimiter = found
    if delimiter == " " or start.decimal != "." or any(map(is_number, start.column(0))):
        return None
    skipped = start.places[0] - 1
    try:
        rows = _count_rows(decompressed(stream), source, skipped, delimiter, len(start.names))
        if rows is None:
            return None
        check_shape(source, rows, len(start.names))
        check_memory(source, 8 * rows * len(start.names))
        names, values = _parsed(
            decompressed(stream), skipped, delimiter, (rows, len(start.names) - 1)
        )
    except InputError:
        raise
    except (EOFError, OSError, ValueError):
        return None
    message = f"{source} {TRANSPOSED} It is large, so its numbers were kept to seven digits."
    sheet = matrix_sheet(values.T, start.names[1:], names, source)
    return sheet.noted([*start.notes, Note("info", message)])


def _count_rows(
    stream: IO[bytes], source: str, skipped: int, delimiter: str, width: int
) -> int | None:
    """None unless the rows have as many cells as the header: pandas would pad a short one."""
    for _ in range(skipped):
        stream.readline()
    size = rows = 0
    while chunk := stream.read(CHUNK) + stream.readline(LONGEST_LINE):
        size += len(chunk)
        check_size(source, size, "bytes of text")
        lines = chunk.removesuffix(b"\n").split(b"\n")
        if any(line.count(ord(delimiter)) != width - 1 for line in lines):
            return None
        rows += len(lines)
    return rows


def _parsed(
    stream: IO[bytes], skipped: int, delimiter: str, shape: tuple[int, int]
) -> tuple[list[str], np.ndarray]:
    for _ in range(skipped):
        stream.readline()
    numeric = range(1, shape[1] + 1)
    blocks = pd.read_csv(
        stream,
        sep=delimiter,
        header=None,
        dtype={0: object} | dict.fromkeys(numeric, np.float32),
        na_values=dict.fromkeys(numeric, SPELT_GAPS),
        keep_default_na=False,
        low_memory=False,
        chunksize=max(BLOCK_CELLS // shape[1], 1),
    )
    names: list[str] = []
    values = np.empty(shape, np.float32)
    with blocks, np.errstate(over="ignore"):
        for block in blocks:
            own = values[len(names) : len(names) + len(block)]
            names += map(clean, block.pop(0))
            own[:] = block.to_numpy()
            if np.isinf(own).any():
                raise ValueError("an infinite value")
    if len(names) < len(values) or fold(names[-1]) in SUMMARIES:
        raise ValueError("a quoted line break, or a row of totals")
    return names, values
