"""Which subject each row of a table belongs to, and the subjects that several tables share."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import chain
from statistics import median

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.tables import ids
from gkms_jax.readers.tables.cells import Conventions
from gkms_jax.readers.tables.id_column import MOST_CANDIDATES
from gkms_jax.readers.tables.names import ROW_NUMBERS
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.text.notation import clean, fold, is_number
from gkms_jax.study.known import CONTROL
from gkms_jax.study.notes import Note, listed

NEXT_FIELD = re.compile(r"^([\W_]*[^\W_]+[\W_]).+")  # "-01A-" of a barcode's "-01A-11R-07"


@dataclass(frozen=True, eq=False)
class Table:
    """A sheet with each subject's rows.

    In a table of visits, `rows` has the baseline rows, and `visits` the time and row of each visit.
    """

    sheet: Sheet
    id_column: int | None
    rows: dict[str, list[int]]
    visits: dict[str, list[tuple[float, int]]] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    @property
    def origin(self) -> str:
        column = "" if self.id_column is None else f", column {self.sheet.title(self.id_column)!r}"
        return f"{self.sheet.source}{column}"


def by_subject(sheet: Sheet, id_column: int | None, conventions: Conventions) -> Table:
    """Group rows by ID, which stays text. Without an ID column each row is a subject."""
    if id_column is None:
        numbered = {sheet.place(row): [row] for row in range(len(sheet))}
        return Table(sheet, None, numbered, notes=sheet.notes)
    rows: dict[str, list[int]] = {}
    nameless = []
    # A code such as 99 is also somebody's ID, unless it is negative.
    gaps = {gap for gap in conventions.gaps if not gap.isdigit()}
    gaps |= {fold(code) for name, code in conventions.column_codes if id_column in sheet.find(name)}
    for row, cell in enumerate(sheet.shown(id_column)):
        if fold(cell) in gaps:
            nameless.append(sheet.place(row))
        else:
            # pandas writes whole-numbered IDs as floats if one is missing.
            is_float = cell.endswith(".0") and cell[:-2].isdigit()
            rows.setdefault(cell[:-2] if is_float else cell, []).append(row)
    table = Table(sheet, id_column, rows, notes=sheet.notes)
    if not rows:
        raise InputError(f"{table.origin}, holds no IDs. Name the subject ID with id='COLUMN'.")
    controls = [name for name in _repeated_controls(rows) for _ in rows.pop(name)]
    notes = list(sheet.notes)
    for reason, lost in (("for having no ID", nameless), ("as repeated controls", controls)):
        notes += listed("rows", f"{len(lost)} rows of {sheet.source} were dropped {reason}", lost)
    return replace(table, notes=tuple(notes))


def _repeated_controls(rows: dict[str, list[int]]) -> list[str]:
    """IDs such as "QC pool" that have twice a subject's rows. Many such names are a study's arm."""
    named = [name for name in rows if CONTROL.search(name)]
    usual = median(map(len, rows.values()))
    return [name for name in named if len(rows[name]) >= 2 * usual and len(named) <= len(rows) / 4]


def shared_subjects(
    tables: Sequence[Table], loose: bool, patterns: Sequence[str] = ()
) -> tuple[list[Table], list[str], list[Note]]:
    """The tables with IDs spelt as in the first, the subjects in all of them, and who is not."""
    first = with_pattern(tables[0], patterns)
    matched = [first]
    for table in tables[1:]:
        table = with_pattern(table, patterns)
        table = _respelt(_unwrapped(table, first, loose), first, loose)
        if not table.rows.keys() & first.rows.keys():
            raise InputError(
                f"No subject is in both {first.origin} ({listing(first.rows, most=3)}) and "
                f"{table.origin} ({listing(table.rows, most=3)}). Name the columns that hold the "
                "same IDs with id='COLUMN', once for each name that they have."
            )
        matched.append(table)
    shared = [subject for subject in first.rows if all(subject in table.rows for table in matched)]
    if not shared:
        raise InputError(
            f"No subject is in all of {listing(table.sheet.source for table in matched)}. Tables "
            "are joined side by side: stack those that hold different subjects into one file."
        )
    return matched, shared, _unshared_notes(matched, shared)


def contradiction(first: Table, other: Table) -> str | None:
    """A column that has the same distinct labels in both tables, and pairs their rows otherwise."""
    subjects = [subject for subject in first.rows if subject in other.rows]
    for name in first.sheet.names[:MOST_CANDIDATES]:
        if ROW_NUMBERS.fullmatch(name) or name not in other.sheet.names[:MOST_CANDIDATES]:
            continue
        one, two = (
            own.sheet.column(own.sheet.names.index(name), [own.rows[s][0] for s in subjects])
            for own in (first, other)
        )
        are_ids = len(set(one) & set(two)) > max(0.9 * len(one), 5)
        if are_ids and sum(map(str.__ne__, one, two)) > len(one) / 2:
            return name
    return None


def _unshared_notes(tables: Sequence[Table], shared: Sequence[str]) -> list[Note]:
    """Report each subject that the join loses once, unless a table's own notes already do."""
    dropped = (note.items for table in tables for note in table.notes if note.kind == "rows")
    reported: set[Hashable] = {*shared, *chain(*dropped)}
    notes = []
    for table in tables:
        lost = [subject for subject in table.rows if subject not in reported]
        if not lost:
            continue
        reported.update(lost)
        lacking = [other for other in tables if any(subject not in other.rows for subject in lost)]
        where = lacking[0].sheet.source if len(lacking) == 1 else "every other file"
        rows = [subject for subject in lost for _ in table.rows[subject]]
        message = f"{len(rows)} rows of {table.sheet.source} were dropped because their ID is not"
        notes += listed("rows", f"{message} in {where}", rows)
    return notes


def single_rows(table: Table, subjects: Sequence[str]) -> tuple[list[int], list[Note]]:
    """Each subject's row. Repeats must agree."""
    sheet = table.sheet
    repeated = [subject for subject in subjects if len(table.rows[subject]) > 1]
    data_columns = [j for j, name in enumerate(sheet.names) if not ROW_NUMBERS.fullmatch(name)]
    columns = [j for j in data_columns if j != table.id_column]
    for subject in repeated:
        _check_repeats_agree(table, subject, columns)
    message = f"{sheet.source} repeats the rows of {len(repeated)} subjects, which count once"
    return [table.rows[subject][0] for subject in subjects], listed("info", message, repeated)


def _check_repeats_agree(table: Table, subject: str, columns: Sequence[int]) -> None:
    sheet = table.sheet
    rows = table.rows[subject]
    cells = sheet.cells(rows, columns)
    first = next(cells)
    for row, other in zip(rows[1:], cells, strict=True):
        for j, one, two in zip(columns, first, other, strict=True):
            if one != two and plain(one) != plain(two):
                raise InputError(
                    f"{table.origin}, has {subject!r} in {sheet.place(rows[0])} and "
                    f"{sheet.place(row)}, which disagree on {sheet.title(j)!r} "
                    f"({clean(one)!r} and {clean(two)!r}). {_for_repeats(table)}"
                )


def _for_repeats(table: Table) -> str:
    """The remedy for rows of one ID that disagree."""
    if table.visits:
        return "Keep one row."
    name = table.sheet.title(table.id_column or 0)
    repeated = [own for own, rows in table.rows.items() if len(rows) > 1]
    if len(repeated) <= max(len(table.rows) / 4, 1):
        codes = " and ".join(f"missing={f'{name}={own}'!r}" for own in repeated[:10])
        return (
            f"Keep one row. If the ID is a control's or stands for none, give {codes}; if the rows "
            f"are visits, the command's --clusters {name!r}."
        )
    return (
        f"If the rows are visits, analyse each with the command's --clusters {name!r}, or the "
        "change between them with visit='COLUMN'. If they are different measures, name the columns "
        "that tell them apart with long='COLUMN'."
    )


def with_pattern(table: Table, patterns: Sequence[str]) -> Table:
    """The subjects whose ID matches a pattern such as "Intensity *", named by the star's part."""
    for pattern in patterns:
        rows: dict[str, list[int]] = {}
        for name, own in table.rows.items():
            if subject := ids.unwrapped(name, pattern):
                rows.setdefault(subject, []).extend(own)
        if rows:
            message = (
                f"{table.sheet.source}: the {len(rows)} of its {len(table.rows)} IDs that have the "
                f"form {pattern!r} were used, without that wrapping."
            )
            return replace(table, rows=rows, notes=(*table.notes, Note("info", message)))
    return table


def _unwrapped(table: Table, first: Table, loose: bool) -> Table:
    """The table without what a tool wrote around all its IDs, if they otherwise match nothing."""
    keys = (ids.loosely, ids.unpunctuated)
    if any(set(map(key, table.rows)) & set(map(key, first.rows)) for key in keys):
        return table
    if barcodes := _barcodes(table, first):
        return _renamed(table, first, barcodes, loose)
    if barcodes := _barcodes(first, table):
        return _renamed(table, first, {own: code for code, own in barcodes.items()}, loose)
    if table.visits:
        return table
    patterns = ids.patterns(table.rows, first.rows)
    if len(patterns) > 1:
        example = next((own for own in patterns if own.startswith("LFQ")), patterns[0])
        raise InputError(
            f"{table.sheet.source} has the subjects' IDs in several forms: {listing(patterns)}. "
            f"Choose one, as in id={example!r}."
        )
    if patterns and not loose:
        raise InputError(
            f"The IDs in {table.sheet.source} have the form {patterns[0]!r}, where the star is an "
            f"ID in {first.sheet.source}. If they are the same subjects, give loose_ids=True."
        )
    return with_pattern(table, patterns)


def _barcodes(samples: Table, subjects: Table) -> dict[str, str]:
    """The subject of each sample, if the samples' IDs start with the subjects'."""
    ends = ids.stems(samples.rows, subjects.rows)
    spelling = {ids.loosely(subject): subject for subject in subjects.rows}
    pairs = {name: spelling[ids.loosely(name[:end])] for name, end in ends.items()}
    if len(set(pairs.values())) < len(pairs):
        kinds = Counter(NEXT_FIELD.sub(r"\1*", name[end:]) for name, end in ends.items())
        forms = [f"*{kind}" for kind, _ in kinds.most_common()]
        raise InputError(
            f"The IDs in {samples.sheet.source} start with those in {subjects.sheet.source}, and "
            f"some subjects have several: {listing(forms)}. Choose one, as in id={forms[0]!r}."
        )
    return pairs


def _renamed(table: Table, first: Table, pairs: dict[str, str], is_allowed: bool) -> Table:
    example = next(iter(pairs))
    likeness = (
        f"{len(pairs)} IDs in {table.sheet.source} differ only in form from those in "
        f"{first.sheet.source}, as {example!r} does from {pairs[example]!r}"
    )
    if not is_allowed:
        raise InputError(f"{likeness}. If they are the same subjects, give loose_ids=True.")
    return replace(
        table,
        rows={pairs.get(subject, subject): rows for subject, rows in table.rows.items()},
        visits={pairs.get(subject, subject): rows for subject, rows in table.visits.items()},
        notes=(*table.notes, Note("info", f"{likeness}, and were matched.", tuple(pairs))),
    )


def plain(cell: str) -> str | Decimal:
    return Decimal(cell.strip().replace(",", ".")) if is_number(cell) else fold(cell)


def _unmatched(table: Table, other: Table, key: Callable[[str], str]) -> dict[str, list[str]]:
    """The table's IDs that the other lacks, grouped by `key`."""
    spellings: dict[str, list[str]] = {}
    for subject in table.rows:
        if subject not in other.rows:
            spellings.setdefault(key(subject), []).append(subject)
    return spellings


def _respelt(table: Table, first: Table, loose: bool) -> Table:
    """The table with the first table's spelling of the IDs that differ only in form."""
    for key in (fold, ids.loosely, ids.unpunctuated):
        ours = _unmatched(table, first, key)
        theirs = _unmatched(first, table, key)
        pairs = {
            spellings[0]: theirs[form][0]
            for form, spellings in ours.items()
            if len(spellings) == len(theirs.get(form, ())) == 1
            and ids.may_be_same(spellings[0], theirs[form][0])
        }
        if pairs:
            table = _renamed(table, first, pairs, loose or key is fold)
    return table
