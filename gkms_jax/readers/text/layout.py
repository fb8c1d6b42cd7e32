"""Find the table among a file's rows: its header, and what lies above, below and between."""

import re

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.limits import check_shape
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.text.delimited import COMMENT
from gkms_jax.readers.text.notation import (
    CENSORED,
    GAPS,
    clean,
    decimal_mark,
    fold,
    is_number,
    shows_grouping,
)
from gkms_jax.study.known import DESCRIBING_ROW, ID_NAME, SUMMARIES
from gkms_jax.study.notes import Note

Row = tuple[int, str]  # line number, and cells joined by tabs

TOP_ROWS = 60  # the header is looked for among these
TOP_COLUMNS = 500
MOST_DESCRIPTIONS = 4  # rows between the header and the data
SECTION = re.compile(r"\[(\w[\w ]*)\]\t*")  # of Illumina's manifests, sample sheets and reports


def find_table(rows: list[Row], source: str, delimiter: str | None) -> Sheet:
    """`delimiter` is None for a worksheet, whose rows end at their last value."""
    rows = [row for row in rows if row[1].strip()]
    if not rows:
        raise InputError(f"{source} is empty. Check that it is the right file.")
    rows, outside = _data_section(rows)
    first = _first_uncommented(rows)
    commented = _commented_header(rows[first - 1 : first + 9]) if first else None
    if commented:
        first -= 1
        rows[first] = (rows[first][0], commented)
    start = first + _header_position(rows[first : first + TOP_ROWS])
    skipped = outside + rows[:start]
    header_line, header = rows[start]
    body = rows[start + 1 :]
    check_shape(source, len(body), header.count("\t") + 1)
    names = [clean(name) for name in header.split("\t")]
    while body and _is_footer(body, len(names)):
        skipped.append(body.pop())
    # Files joined end to end repeat the header.
    asides = {row for row in body if row[1] == header or _is_remark(row[1], len(names))}
    asides.update(_descriptions([row for row in body[:TOP_ROWS] if row not in asides]))
    skipped += asides
    body = [row for row in body if row not in asides]
    if not body:
        raise InputError(f"{source} has a header and no rows. Check that it is the right file.")
    _check_named(names, source, header_line)

    width = len(names)
    notes = []
    if delimiter is None:
        names += [""] * (max(row.count("\t") + 1 for _, row in body) - width)
    elif _has_row_names(body, width):
        names.insert(0, "")
        message = f"{source}: the header is a cell short, so the first column is R's row names."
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


def _data_section(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows of a file's [Assay] or [Data] section, if it has one, and all the others."""
    titles = [fold(row[:100]) for _, row in rows[:TOP_ROWS]]
    start = next((i + 1 for i, title in enumerate(titles) if title in ("[assay]", "[data]")), 0)
    if not 0 < start < len(rows):
        return rows, []
    end = next((i for i in range(start + 1, len(rows)) if SECTION.fullmatch(rows[i][1])), len(rows))
    return rows[start:end], rows[:start] + rows[end:]


def _first_uncommented(rows: list[Row]) -> int:
    for i, (_, row) in enumerate(rows):
        if not COMMENT.match(row.replace("\t", " ", 1)) and not _is_above_header(rows[i : i + 9]):
            return i
    return 0


def _is_above_header(rows: list[Row]) -> bool:
    """Whether a first row such as "#v2" is a comment. One such as "#OTU ID" has data below it."""
    first, *below = (_leading_cells(row) for _, row in rows)
    if not first[0].startswith("#") or ID_NAME.fullmatch(first[0]) or len(below) < 2:
        return False
    if below[0][0].startswith("#") or any(map(ID_NAME.fullmatch, below[0])):
        return True
    return not _is_data(below[0]) and any(map(_is_data, below[1:]))


def _is_data(cells: list[str]) -> bool:
    filled = [fold(cell) for cell in cells if cell.strip()]
    return any(is_number(cell) or cell in GAPS or CENSORED.fullmatch(cell) for cell in filled)


def _is_remark(row: str, width: int) -> bool:
    """Whether a row below the header is a comment, or is known to describe the columns."""
    start = row[:200].split("\t", 1)[0].strip()
    is_comment = (start.startswith("#") or COMMENT.match(start)) and row.count("\t") + 1 != width
    return width > 1 and bool(is_comment or DESCRIBING_ROW.fullmatch(start))


def _descriptions(top: list[Row]) -> list[Row]:
    """The first rows, if they have words where the others have numbers, and no ID like theirs."""
    cells = [_leading_cells(row) for _, row in top]
    count = next((i for i, own in enumerate(cells) if any(map(is_number, own))), 1)
    if count > min(MOST_DESCRIPTIONS, len(cells) - count):
        return []
    numeric = [j for j, cell in enumerate(cells[count]) if is_number(cell)]
    forms = {_form(row) for _, row in top[count:]}
    for i, own in enumerate(cells[:count]):
        has_words = any(not _is_data([own[j]]) for j in numeric if j < len(own) and own[j].strip())
        is_prose = all(cell.count(" ") > 1 for cell in own) and not any(" " in one for one in forms)
        is_subject = _form(own[0]) in forms and not ID_NAME.fullmatch(own[0])
        if is_subject or not (has_words or is_prose):
            return top[:i]
    return top[:count]


def _form(row: str) -> str:
    """What the IDs in a first column share: "S-012" and "T-7" are both "a-9"."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]", "a", row[:200].split("\t")[0].strip()))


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


def _commented_header(rows: list[Row]) -> str | None:
    """The last comment as a header, as numpy.savetxt writes it, if data follow it directly."""
    comment, following, *rest = (row for _, row in rows)
    label, *cells = _leading_cells(following)
    # A header may number its subjects, and then its first cell is unlike those below.
    is_unlike = not is_number(label) and _form(label) not in {_form(own) for own in rest}
    is_header = is_unlike and all(map(str.isdecimal, cells)) and cells == sorted(set(cells))
    has_id = any(map(ID_NAME.fullmatch, [label, *cells]))
    is_data = any(map(is_number, [label, *cells])) and not has_id and not is_header
    is_prose = re.search(r":\s|=|\.\s*$", comment)
    if not comment.startswith("#") or not is_data or is_prose:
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
    describes = [DESCRIBING_ROW.fullmatch(cells[0].strip()) for cells in top]

    def merit(cells: list[str]) -> tuple[int, bool]:
        return len(set(cells)), any(map(ID_NAME.fullmatch, cells))

    nearly_full = most - 1 if most > 3 else most
    for i in range(header + 1, len(top)):
        if has_numbers[i] and len(filled[i]) >= nearly_full:
            break
        is_data = _is_data(filled[i]) or describes[i]
        below = [has_numbers[k] for k in range(i + 1, len(top)) if not describes[k]][:3]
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
    if re.match(r"(chr\w+|\d\d?|[XY])\t\d+\t\d+\t\D", "\t".join(top)):  # BED has no header
        return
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
