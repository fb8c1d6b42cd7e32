"""Lines of CSV, TSV or space-separated text to rows whose cells are joined by tabs."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from gkms_jax.errors import InputError

# On a tie the first wins: later ones also occur inside cells.
DELIMITERS = ("\t", ";", "|", ",", " ")
SAMPLE_LINES = 60
QUOTED = re.compile(r'"[^"]*"')
DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's first line
COMMENT = re.compile(r'"?(#[ #]|#$|![A-Za-z]|```|//|%[ %]|track \w+=|browser (position|hide) )')


def split_rows(lines: list[str], source: str) -> tuple[list[tuple[int, str]], str]:
    """Each row with its line number, and the delimiter. Empties `lines`, to save memory."""
    declared = DECLARATION.fullmatch(lines[0]) if lines else None
    if declared:
        delimiter = declared[1]
        lines[0] = ""
    else:
        delimiter = _delimiter(lines)
    rows = []
    numbered = _drained(lines)
    for number, line in numbered:
        if delimiter != "\t":
            line = line.replace("\t", " ")
        if '"' in line and not COMMENT.match(line):
            row = _unquoted(line, numbered, delimiter, f"{source}, line {number},")
        elif delimiter == " ":
            row = "\t".join(line.split())
        else:
            row = line.replace(delimiter, "\t")
        rows.append((number, row))
    return rows, delimiter


def _drained(lines: list[str]) -> Iterator[tuple[int, str]]:
    for index, line in enumerate(lines):
        lines[index] = ""
        yield index + 1, line.rstrip("\x1a")  # DOS ends a file with this character


def _delimiter(lines: list[str]) -> str:
    """The delimiter that splits the most lines into the same number of cells."""
    content = (line for line in lines if line.strip() and not COMMENT.match(line))
    sample = [QUOTED.sub("x", line) for line in islice(content, SAMPLE_LINES)]

    best = max(DELIMITERS, key=lambda delimiter: _agreement(sample, delimiter))
    if best == " " and _agreement(sample, best) <= len(sample) / 2:
        return ","  # in a table of one column, only a title or a label has a space
    return best


def _agreement(sample: list[str], delimiter: str) -> int:
    """How many lines the delimiter splits into the commonest number of cells."""
    if delimiter != " ":
        counts = [line.count(delimiter) for line in sample]
    elif sum(", " in line or "; " in line or "\t" in line for line in sample) > len(sample) / 2:
        return 0  # the spaces only pad another delimiter
    else:
        counts = [len(line.split()) - 1 for line in sample]
    tally = Counter(count for count in counts if count)
    if not tally:
        return 0
    usual, agreeing = tally.most_common(1)[0]
    return agreeing + (usual > 1 and counts[0] == usual - 1)  # R leaves its row names unnamed


def _unquoted(line: str, following: Iterator[tuple[int, str]], delimiter: str, place: str) -> str:
    taken: list[str | None] = []

    def record() -> Iterator[str]:
        yield (line.strip() if delimiter == " " else line) + "\n"
        for _, more in following:
            taken.append(more)
            yield more + "\n"
        taken.append(None)

    unclosed = InputError(
        f'{place} opens a quotation mark (") that is not closed. Close or remove it.'
    )
    try:
        cells = next(csv.reader(record(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise unclosed from error
    # A cell may hold a line break, but one that holds whole rows would make subjects vanish.
    broken = (cell for cell in cells if delimiter in cell.partition("\n")[2])
    swallowed = (cell.count(delimiter) >= len(cells) - 1 for cell in broken)
    if taken and (None in taken or any(swallowed)):
        raise unclosed
    row = "\t".join(cells)
    if taken or row.count("\t") >= len(cells):
        row = "\t".join(" ".join(cell.split()) for cell in cells)
    return row
