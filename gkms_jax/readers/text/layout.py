"""Find the table among a file's rows: its header, and what lies above, below and between."""

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.limits import check_shape
from gkms_jax.readers.tables.names import ID_NAME
from gkms_jax.readers.tables.sheet import Sheet, clean, fold
from gkms_jax.readers.text.delimited import COMMENT
from gkms_jax.readers.text.notation import GAPS, decimal_mark, is_number, shows_grouping
from gkms_jax.study.notes import Note

Row = tuple[int, str]  # line number, and cells joined by tabs

TOP_ROWS = 60  # the header is looked for among these
TOP_COLUMNS = 500
SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}


def find_table(rows: list[Row], source: str, delimiter: str | None) -> Sheet:
    """`delimiter` is None for a worksheet, whose rows end at their last value."""
    rows = [row for row in rows if row[1].strip()]
    if not rows:
        raise InputError(f"{source} is empty. Export it again.")
    first = _first_uncommented(rows)
    commented = _commented_header(rows[first - 1][1], rows[first][1]) if first else None
    if commented:
        first -= 1
        rows[first] = (rows[first][0], commented)
    start = first + _header_position(rows[first : first + TOP_ROWS])
    skipped = rows[:start]
    header_line, header = rows[start]
    body = rows[start + 1 :]
    check_shape(source, len(body), header.count("\t") + 1)
    names = [clean(name) for name in header.split("\t")]
    while body and _is_footer(body, len(names)):
        skipped.append(body.pop())
    skipped += [row for row in body if row[1] == header]  # files joined end to end repeat it
    body = [row for row in body if row[1] != header]
    if not body:
        raise InputError(f"{source} has a header and no rows of data. Export it again.")
    _check_named(names, source, header_line)

    width = len(names)
    notes = []
    if delimiter is None:
        names += [""] * (max(row.count("\t") + 1 for _, row in body) - width)
    elif _has_row_names(body, width):
        names.insert(0, "")
        message = (
            f"{source}: the header is one cell short, so the first column was taken as R's row "
            "names."
        )
        notes.append(Note("info", message))
    elif not any(row.count("\t") == width - 1 for _, row in body):
        while not names[-1]:
            names.pop()
    lines = [_fitted(row, len(names), source, pad=delimiter is None) for row in body]

    sample = _decimal_sample(lines)
    decimal = decimal_mark(sample, delimiter or "")
    if skipped:
        shown = listing((clean(row[:40]) for _, row in sorted(skipped)), most=3)
        numbers = tuple(f"line {number}" for number, _ in sorted(skipped))
        message = f"{source}: {len(skipped)} lines are not data: {shown}."
        notes.append(Note("info", message, numbers))
    return Sheet(
        source,
        names,
        lines,
        places=[number for number, _ in body],
        unit="line" if delimiter else "row",
        decimal=decimal,
        grouped=shows_grouping(sample, decimal),
        notes=tuple(notes),
    )


def _leading_cells(row: str) -> list[str]:
    return row.split("\t", TOP_COLUMNS)[:TOP_COLUMNS]


def _first_uncommented(rows: list[Row]) -> int:
    for i, (_, row) in enumerate(rows):
        if not COMMENT.match(row.replace("\t", " ", 1)):
            return i
    return 0


def _has_row_names(body: list[Row], width: int) -> bool:
    """Whether every row has one cell more than the header, and not just a trailing delimiter."""
    is_wider = all(row.count("\t") == width for _, row in body)
    return is_wider and any(row[-1] != "\t" for _, row in body)


def _decimal_sample(lines: list[str]) -> list[str]:
    """Cells from all over the table. Without a comma there is no decimal mark to settle."""
    spread = lines[:: max(len(lines) // 200, 1)]
    if not any("," in line for line in spread):
        return []
    return [cell for line in spread for cell in _leading_cells(line)]


def _commented_header(comment: str, following: str) -> str | None:
    """The last comment as a header, as numpy.savetxt writes it, if data follow it directly."""
    cells = _leading_cells(following)
    is_data = any(map(is_number, cells)) and not any(map(ID_NAME.fullmatch, cells))
    if not comment.startswith("#") or not is_data:
        return None
    for header in (comment.removeprefix("# "), comment.removeprefix("#\t")):
        if header.count("\t") == following.count("\t"):
            return header
    return None


def _header_position(rows: list[Row]) -> int:
    top = [_leading_cells(row) for _, row in rows]
    filled = [[cell.strip() for cell in cells if cell.strip()] for cells in top]
    most = max(map(len, filled))
    # A title fills few cells. A header fills most, or all but the first.
    header = next(
        i
        for i, cells in enumerate(filled)
        if len(cells) > most / 2 or (len(cells) == most - 1 and not top[i][0].strip())
    )
    # Export details or names of column groups may come first: then a fuller row of words follows.
    has_numbers = [any(map(is_number, cells)) for cells in filled]

    def merit(cells: list[str]) -> tuple[int, bool]:
        return len(set(cells)), any(map(ID_NAME.fullmatch, cells))

    nearly_full = most - 1 if most > 3 else most
    for i in range(header + 1, len(top)):
        if has_numbers[i] and len(filled[i]) >= nearly_full:
            break
        is_data = has_numbers[i] or any(fold(cell) in GAPS or cell[0] in "<>" for cell in filled[i])
        below = has_numbers[i + 1 : i + 4]
        heads_numbers = bool(below) and all(below)
        if heads_numbers and not is_data and merit(filled[i]) > merit(filled[header]):
            header = i
    return header


def _is_footer(body: list[Row], width: int) -> bool:
    """Whether the last row is a remark or a row of totals."""
    row = body[-1][1]
    if "\t" not in row and width > 1:
        return True
    label = fold(row.lstrip().split("\t", 1)[0]).rstrip(":")
    # "average" may also be one of a column's labels.
    return label in SUMMARIES and not any(
        fold(other.split("\t", 1)[0]) == label for _, other in body[:-1]
    )


def _check_named(names: list[str], source: str, line: int) -> None:
    """Numbers can be names, as wavelengths are, but then they rise or fall along the header."""
    top = names[:TOP_COLUMNS]
    numbers = [float(name.replace(",", ".")) for name in top if is_number(name)]
    is_ordered = len(numbers) > 4 and sorted(set(numbers)) in (numbers, numbers[::-1])
    if len(numbers) >= len(top) / 2 and any(number % 1 for number in numbers) and not is_ordered:
        raise InputError(
            f"{source}, line {line}, has numbers ({listing(top, most=3)}) where column names "
            "should be. Add a header."
        )


def _fitted(row: Row, width: int, source: str, pad: bool) -> str:
    number, line = row
    count = line.count("\t") + 1
    if count == width or (count < width and pad):
        return line + "\t" * (width - count)
    if count > width:
        *cells, surplus = line.split("\t", width)
        if not surplus.strip():
            return "\t".join(cells)
        remedy = "Put quotes around a cell that holds the separator"
    else:
        remedy = "It may be cut short"
    raise InputError(
        f"{source}, line {number}, has {count} cells where the header has {width}. {remedy}; "
        "correct or remove the line."
    )
