"""A table that places mediators on the genome, such as an array's manifest."""

import math
import re
from collections.abc import Callable, Hashable, Iterable

import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.formats.opening import open_sheet
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.text.notation import GAPS, clean, fold, read_cell
from gkms_jax.study.known import CHROMOSOME, POSITION

SAMPLED = 2000  # rows, which show which column names the mediators
THOUSANDS = r"[1-9]\d{0,2}([.,]\d{3})+"
PLAINLY_CHROMOSOME = re.compile(r"chr(\d+|[xymwz]|mt)|x", re.IGNORECASE)


def read_positions(
    path: str, names: Iterable[Hashable], encoding: str | None = None
) -> pd.DataFrame:
    """The chromosome and position of each of the named mediators that the table lists."""
    sheet = open_sheet(path, encoding)
    known = set(map(str, names))
    columns = _columns(sheet, known)
    # A table may have no header, so its first row is read like the others.
    first = [sheet.names[j] for j in columns]
    rows = [first, *sheet.cells(range(len(sheet)), columns)]
    table = pd.DataFrame([list(map(clean, cells)) for cells in rows])
    table = table.drop_duplicates().set_index(0)  # an array may list a probe twice
    listed = table[table.index.isin(known)]
    if listed.empty:
        raise InputError(
            f"{path} ({listing(table.index[1:], most=3)}) places none of the mediators "
            f"({listing(sorted(known), most=3)}). Put their names in its first column."
        )
    chromosomes = listed[1].map(fold).str.removeprefix("chr").mask(lambda labels: labels.isin(GAPS))
    cells = listed[2]
    # Positions in megabases or centimorgans would not all have just three decimals.
    if table[2][table[2].str.contains(r"\d[.,]\d")].str.fullmatch(THOUSANDS).all():
        cells = cells.str.replace(r"(?<=\d)[.,](?=\d)", "", regex=True)
    positions = [_position(sheet, name, cell) for name, cell in cells.items()]
    return chromosomes.to_frame("chromosome").assign(position=positions)


def _columns(sheet: Sheet, names: set[str]) -> list[int]:
    """Those of the mediator, the chromosome and the position: by the header, or else in order."""
    rows = range(0, len(sheet), max(len(sheet) // SAMPLED, 1))
    cells = {j: sheet.column(j, rows) for j in range(len(sheet.names))}
    filled = [j for j in cells if sheet.names[j] or any(cells[j])]
    chromosome = _first_headed(sheet, CHROMOSOME)
    position = _first_headed(sheet, POSITION)
    if not chromosome and len(filled) > 3 and all(map(str.isdecimal, sheet.names[1:3])):
        chromosome, position = [0], [1]  # BED has no header, and starts with a place
        filled.remove(2)
    chromosome = chromosome or _sole(cells, PLAINLY_CHROMOSOME.fullmatch, position)
    if chromosome and not position:
        position = _sole(cells, lambda cell: cell[:1].isdigit() and cell not in names, chromosome)
    others = [j for j in filled if j not in chromosome + position]

    def likeness(column: int) -> tuple[int, bool]:
        # R's row numbers have no header, and can equal the names of numbered features.
        return len(names.intersection(cells[column])), bool(sheet.names[column])

    if chromosome and position and others:
        return [max(others, key=likeness), *chromosome, *position]
    if len(filled) == 3 and chromosome in ([], filled[1:2]) and position in ([], filled[2:]):
        return filled
    raise InputError(
        f"{sheet.source} has the columns {listing(map(sheet.title, filled))}. Give three, the "
        "mediator, its chromosome and its position; or a header with 'name', 'chr' and 'pos'."
    )


def _sole(
    cells: dict[int, list[str]], fits: Callable[[str], object], taken: list[int]
) -> list[int]:
    """The column that has a fitting cell, if there is just one."""
    found = [j for j, own in cells.items() if j not in taken and any(map(fits, own))]
    return found if len(found) == 1 else []


def _first_headed(sheet: Sheet, headers: Iterable[str]) -> list[int]:
    return [j for header in headers for j in sheet.find(header) + sheet.find(f"#{header}")][:1]


def _position(sheet: Sheet, name: Hashable, cell: str) -> float:
    position = read_cell(cell, sheet.decimal, sheet.grouped, GAPS)
    if math.isinf(position):
        raise InputError(
            f"{sheet.source} gives {name!r} the position {cell!r}. Write it as a plain number, in "
            "the column after the chromosome, or leave it empty."
        )
    return position
