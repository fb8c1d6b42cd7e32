"""How text, numbers and gaps are written in cells."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Literal

DecimalMark = Literal["point", "comma"]

INVISIBLE = re.compile(
    r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\u00ad\u200b\u200e\u200f\u2060\ufeff]"
)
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
# A value beyond a limit of measurement: on which side, and the limit if it is given.
CENSORED = re.compile(
    r"(?:(?P<low>[<≤]|below |less than )|[>≥]|above |greater than )=? ?"
    r"(?:(?P<limit>-?[\d.,]+(?:e[-+]?\d+)?)(?: ?[^\W\d]*[/%][\w/]*)?"
    r"|[a-z ]*(?:lo[dq]|dl|limit|range|min|max)[a-z ]*)"
    r"|(?P<under>b[ld][lqd]|bloq|l?lo[dq]|oor ?<)|alq|uloq|oor ?>"
)


def clean(text: str) -> str:
    """Text as it looks: one form for each accent, no invisible characters, no stray spaces."""
    if not (text.isascii() and text.isprintable()):
        # Under an ASCII locale, Python leaves the bytes of a command's arguments undecoded.
        text = text.encode(errors="surrogateescape").decode(errors="replace")
        text = unicodedata.normalize("NFC", INVISIBLE.sub("", text))
    return " ".join(text.split())


def fold(text: str) -> str:
    """What is left of a text when letter case and full-width forms do not count."""
    return unicodedata.normalize("NFKC", clean(text)).casefold()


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
