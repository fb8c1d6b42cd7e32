"""How numbers and gaps are written in cells."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Literal

from gkms_jax.readers.tables.sheet import fold

DecimalMark = Literal["point", "comma"]

GAPS = frozenset({"", ".", "na", "n/a", "n.a.", "nan", "-nan", "null", "#n/a", "#null!", "<na>"})
DECIMAL_MARKS = {"point": ".", "comma": ","}

# No analysis takes an infinity, so the two are free to mark the cells that are not numbers.
WORD = math.inf
UNCLEAR = -math.inf  # meant as a number, but infinite, ambiguous or with a unit

UNCALCULATED = "#UNCALCULATED"  # stands for a workbook's formula that has no stored result

DOTTED_DATE = re.compile(r"(\d\d?\. ?\d\d?\. ?(\d\d|\d{4})|\d{4}\.\d\d?\.\d\d?)")
NUMBER = re.compile(r"\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*")
NUMBER_LIKE = re.compile(r"[-+$€£]*(\d[\d.,' ]*|[.,]\d+)(e[-+]?\d+)? ?%?|[-+]?(inf|infinity|∞)")
GROUPED = {  # by decimal mark: a number with its thousands set off
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is about one or about a thousand


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The mark that most cells use. A comma needs a sign that it does not set off thousands."""
    points = commas = 0
    certain = delimiter == ";"
    for cell in map(str.strip, cells):
        if "," in cell and (is_number(cell) or GROUPED[","].fullmatch(cell)):
            commas += 1
            certain = certain or not EITHER.fullmatch(cell)
        elif "." in cell and is_number(cell):
            points += 1
    return "," if certain and commas > points else "."


def shows_grouping(cells: Iterable[str], decimal: str) -> bool:
    """Whether a cell such as 62,396.5 shows that the other mark sets off thousands."""
    other = "," if decimal == "." else "."
    marked = (cell.strip() for cell in cells if other in cell)
    return any(GROUPED[decimal].fullmatch(cell) and not EITHER.fullmatch(cell) for cell in marked)


def read_cell(cell: str, decimal: str, grouped: bool, gaps: Collection[str]) -> float:
    """The cell's number, NaN for a gap, or WORD or UNCLEAR.

    `grouped` says that the mark other than `decimal` is known to set off thousands.
    """
    text = fold(cell).replace("\u2212", "-")
    if text in gaps:
        return math.nan
    if not cell.isascii() and any(unicodedata.category(character) == "No" for character in cell):
        return WORD  # folded, 10² would be 102
    if DOTTED_DATE.fullmatch(text):
        return WORD
    other = "," if decimal == "." else "."
    if other in text or not is_number(text):
        if not GROUPED[decimal].fullmatch(text) or (EITHER.fullmatch(text) and not grouped):
            return UNCLEAR if NUMBER_LIKE.fullmatch(text) else WORD
        text = re.sub(f"[{other}' ]", "", text)
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else UNCLEAR
