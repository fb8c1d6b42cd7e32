"""Excel workbooks (xlsx)."""

import re
import warnings
import zipfile
from typing import TYPE_CHECKING

from gkms_jax.errors import InputError, import_extra, listing, nearest
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.limits import check_shape, check_size
from gkms_jax.readers.tables.sheet import Sheet, cell_text
from gkms_jax.readers.text.layout import Row, find_table
from gkms_jax.readers.text.notation import UNCALCULATED, fold
from gkms_jax.study.notes import Note

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

FORMULA = re.compile(rb"<(\w+:)?f[ >]")
RECALCULATE = b'fullCalcOnLoad="1"'
COVER_ROWS = 5  # a worksheet with no more rows than this may be a cover or a few remarks


def recognises(file: TableFile) -> bool:
    return file.start.startswith(b"PK\x03\x04")


def read(file: TableFile) -> Sheet:
    openpyxl = import_extra("openpyxl", "formats", "Reading xlsx")
    source = file.source
    with library_errors(source, "an xlsx workbook"), warnings.catch_warnings():
        # Its warnings are about styles and extensions that it skips.
        warnings.filterwarnings("ignore", module="openpyxl")
        with zipfile.ZipFile(file.stream) as archive:
            unpacked = sum(item.file_size for item in archive.infolist())
            check_size(source, unpacked, "bytes of worksheet")
            parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
            has_formulas = any(FORMULA.search(archive.read(name)) for name in parts)
            # Programs that calculate nothing store 0 for each formula, and ask for recalculation.
            is_stale = has_formulas and RECALCULATE in archive.read("xl/workbook.xml")
        book = openpyxl.load_workbook(file.stream, read_only=True, data_only=True)
        pages = _candidates(book, file)
        title, rows = _first_table(pages, source)
        if has_formulas and rows:
            formulas = openpyxl.load_workbook(file.stream, read_only=True)[title]
            rows = _with_uncalculated(book[title], formulas, is_stale)
    if len(pages) < 2 or not rows:
        return find_table(rows, source, None)
    others = [page.title for page in pages if page.title != title]
    example = f"{source}:{others[0]}"
    message = (
        f"{source}: the worksheet {title!r} was read, and not {listing(others)}. "
        f"To choose, write {example!r}."
    )
    return find_table(rows, f"{source}:{title}", None).noted([Note("info", message)])


def _with_uncalculated(
    page: "ReadOnlyWorksheet", formulas: "ReadOnlyWorksheet", is_stale: bool
) -> list[Row]:
    """The rows again, with a mark for each formula that has no stored result."""

    def shown(cell: "ReadOnlyCell", written: "ReadOnlyCell") -> str:
        is_absent = cell.value is None and cell.data_type != "str"  # which is a result of ""
        is_unknown = is_absent or (is_stale and cell.value == 0)
        return UNCALCULATED if written.data_type == "f" and is_unknown else _shown(cell)

    formulas.reset_dimensions()
    pairs = zip(page.iter_rows(), formulas.iter_rows(), strict=True)
    rows = ("\t".join(map(shown, *pair)).rstrip("\t") for pair in pairs)
    return [(number, row) for number, row in enumerate(rows, start=1) if row]


def _candidates(book: "Workbook", file: TableFile) -> list["ReadOnlyWorksheet"]:
    """The worksheet that was named, or else the visible ones."""
    if file.part is None:
        return [page for page in book.worksheets if page.sheet_state == "visible"]
    pages = [page for page in book.worksheets if fold(page.title) == fold(file.part)]
    if not pages:
        hint = nearest(file.part, book.sheetnames)
        raise InputError(f"{file.source}: there is no such worksheet. {hint}")
    return pages


def _first_table(pages: list["ReadOnlyWorksheet"], source: str) -> tuple[str, list[Row]]:
    """The title and rows of the longest worksheet, up to the first that is more than a cover."""
    title = ""
    longest: list[Row] = []
    for page in pages:
        rows = _worksheet_rows(page, source)
        if len(rows) > len(longest):
            title = page.title
            longest = rows
        if sum("\t" in row.strip() for _, row in longest) > COVER_ROWS:
            break
    return title, longest


def _worksheet_rows(page: "ReadOnlyWorksheet", source: str) -> list[Row]:
    page.reset_dimensions()  # some writers record a wrong size
    rows = []
    width = 0
    for number, cells in enumerate(page.iter_rows(), start=1):
        width = max(width, len(cells))
        check_shape(source, number, width)
        row = "\t".join(map(_shown, cells)).rstrip("\t")
        if row:
            rows.append((number, row))
    return rows


def _shown(cell: "ReadOnlyCell") -> str:
    """The cell's value, with the leading zeros that a format such as 0000 shows."""
    text = cell_text(cell.value)
    if isinstance(cell.value, int) and not cell.number_format.strip("0"):
        return text.zfill(len(cell.number_format))
    return text
