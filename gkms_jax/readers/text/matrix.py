"""A large matrix of text, read straight into float32.

The general reader keeps a file's text, which for a methylation array is gigabytes. This one takes
only names in the first column and numbers in the rest, and leaves anything else to that reader.
"""

import re
from itertools import islice
from typing import IO

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError
from gkms_jax.readers.limits import check_frame, check_size
from gkms_jax.readers.tables.sheet import Sheet, matrix_sheet
from gkms_jax.readers.text.decoding import CHUNK, decompressed
from gkms_jax.readers.text.delimited import split_rows
from gkms_jax.readers.text.layout import find_table
from gkms_jax.readers.text.notation import GAPS, clean, fold, is_number
from gkms_jax.study.known import ANNOTATION, ID_NAME, SUMMARIES
from gkms_jax.study.notes import Note

START_LINES = 200
START_BYTES = 64_000_000


def read_matrix(stream: IO[bytes], source: str) -> Sheet | None:
    """The sheet as the file lies, or None if the file is not a plain matrix in UTF-8."""
    try:
        start, delimiter = _start(decompressed(stream), source)
    except (EOFError, OSError, ValueError):
        return None
    first, *columns = start.names
    words = {cell for cell in start.column(0) if not is_number(cell)}
    is_named = ID_NAME.fullmatch(first) or len(words) > len(start) / 2
    has_labels = any(ID_NAME.fullmatch(name) or ANNOTATION.fullmatch(name) for name in columns[:50])
    if delimiter == " " or start.decimal != "." or has_labels or not is_named:
        return None
    try:
        names, values = _parsed(stream, start, delimiter)
    except InputError:
        raise
    except (EOFError, OSError, ValueError):
        return None
    message = f"{source} is large, so its numbers were kept to seven digits."
    sheet = matrix_sheet(values, pd.DataFrame({first: names}), columns, source, is_oriented=False)
    return sheet.noted([*start.notes, Note("info", message)])


def _start(stream: IO[bytes], source: str) -> tuple[Sheet, str]:
    """The table in the first lines, which show the layout, and its delimiter."""
    raw = stream.read(START_BYTES).split(b"\n", START_LINES)[:-1]
    rows, delimiter = split_rows([line.decode("utf-8-sig").rstrip("\r") for line in raw], source)
    return find_table(rows, source, delimiter), delimiter


def _parsed(stream: IO[bytes], start: Sheet, delimiter: str) -> tuple[list[str], np.ndarray]:
    text = decompressed(stream)
    count = 1
    while chunk := text.read(CHUNK):
        count += chunk.count(b"\n")
        check_size(start.source, count, "rows")
    check_frame(start.source, count, len(start.names), cell_bytes=4)
    values = np.empty((count, len(start.names) - 1), np.float32)
    names: list[str] = []
    lines = filter(bytes.strip, islice(decompressed(stream), start.places[0] - 1, None))
    step = max(CHUNK // (8 * len(start.names)), 1)
    while block := [line.decode().split(delimiter, 1) for line in islice(lines, step)]:
        numbers = _numbers([cells.rstrip("\r\n") for _, cells in block], delimiter)
        if numbers.shape != (len(block), values.shape[1]) or np.isinf(numbers).any():
            raise ValueError("a row of another length, or an infinite value")
        values[len(names) : len(names) + len(block)] = numbers
        names += [clean(name).strip('"') for name, _ in block]
    if fold(names[-1]) in SUMMARIES:
        raise ValueError("a row of totals")
    return names, values[: len(names)]


def _numbers(rows: list[str], delimiter: str) -> np.ndarray:
    try:
        return np.loadtxt(rows, np.float32, comments=None, delimiter=delimiter, ndmin=2)
    except ValueError:
        mark = re.escape(delimiter)
        gap = re.compile(f"(?i)(?<![^{mark}])({'|'.join(map(re.escape, GAPS))})(?![^{mark}])")
        filled = [gap.sub("nan", row) for row in rows]
        return np.loadtxt(filled, np.float32, comments=None, delimiter=delimiter, ndmin=2)
