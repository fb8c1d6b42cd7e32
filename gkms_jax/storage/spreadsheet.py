"""CSV files that a spreadsheet opens without running any of their cells."""

import re

import pandas as pd
from pandas.api.types import is_numeric_dtype

# An apostrophe is marked too, so that taking one away always gives the name back.
_NEEDS_MARK = re.compile(r"['\t\r\n]|\s*[-=+@＝＋－＠]")


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """The index and the columns, with an apostrophe before text that would read as a formula."""
    flat = frame.reset_index()
    for name in flat.columns:
        if not is_numeric_dtype(flat[name].dtype):
            flat[name] = pd.Series([_inert(cell) for cell in flat[name].tolist()], dtype=object)
    text = flat.rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")
    # Excel reads UTF-8 only after a byte-order mark. Others trip on one, so ASCII goes without.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="backslashreplace")


def _inert(cell: object) -> object:
    if isinstance(cell, int | float):
        return cell
    return f"'{cell}" if _NEEDS_MARK.match(str(cell)) else cell
