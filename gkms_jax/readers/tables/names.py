"""Choose columns by name or pattern, and keep apart those that share a name."""

import fnmatch
import re
from collections.abc import Collection, Sequence
from pathlib import PurePath

from gkms_jax.errors import InputError, counted, listing, nearest
from gkms_jax.readers.tables.sheet import Sheet
from gkms_jax.readers.text.notation import clean
from gkms_jax.study.known import HIGHER_RANKS, suspects
from gkms_jax.study.notes import Note

Place = tuple[int, int]  # which sheet, and which of its columns

# What R, pandas, readr and Arrow call a column of row names or numbers.
ROW_NUMBERS = re.compile(r"|Unnamed: \d+|\.\.\.\d+|#|[Rr]ow.?names?|__index_level_\d+__")


def named(sheets: Sequence[Sheet], name: str, argument: str) -> list[Place]:
    """The columns called `name`, which may be qualified as `qualified_name` does."""
    places = [(i, j) for i, sheet in enumerate(sheets) for j in sheet.find(name)]
    places = [(i, j) for i, j in places if j >= sheets[i].labels] or places
    parts = re.fullmatch(r"(.+) \[.+\]", name)
    if parts and not places:
        namesakes = [(i, j) for i, sheet in enumerate(sheets) for j in sheet.find(parts[1])]
        places = [place for place in namesakes if qualified_name(sheets, place, namesakes) == name]
    if not places:
        where = sheets[0].source if len(sheets) == 1 else "any of the tables"
        known = [own for sheet in sheets for own in sheet.names[:5000] if own]
        raise InputError(
            f"{argument}={name!r}: there is no such column in {where}. {nearest(name, known)}"
        )
    return places


def matching(sheets: Sequence[Sheet], patterns: Sequence[str], argument: str) -> set[Place]:
    """The columns that have one of these names or match one of these globs, in any letter case."""
    if not patterns:
        return set()
    exact: dict[str, list[Place]] = {}
    for i, sheet in enumerate(sheets):
        for j, name in enumerate(sheet.names):
            exact.setdefault(name, []).append((i, j))
    places: set[Place] = set()
    for pattern in patterns:
        found = exact.get(pattern)
        if not found:
            found = [(i, j) for i, sheet in enumerate(sheets) for j in _globbed(sheet, pattern)]
        places.update(found or named(sheets, pattern, argument))
    return places


def columns_like(sheet: Sheet, pattern: str) -> list[int]:
    """Those of that name, or else those that match it as a glob. There may be none."""
    return sheet.find(pattern) or _globbed(sheet, pattern)


def _globbed(sheet: Sheet, pattern: str) -> list[int]:
    glob = re.compile(fnmatch.translate(clean(pattern)), re.IGNORECASE)
    return [j for j, name in enumerate(sheet.names) if glob.match(name)]


def set_aside(
    sheet: Sheet, columns: Sequence[int], asked_for: Collection[str]
) -> tuple[list[int], list[Note]]:
    """The columns less those known to be no measurement, unless asked for by name, and notes."""
    asked = set(asked_for)
    open_to_doubt = [j for j in columns if sheet.names[j] not in asked]
    found = suspects(sheet.names[j] for j in open_to_doubt)
    if marked := [sheet.names[j] for j in open_to_doubt if j in sheet.false_hits]:
        found["false hits, by the file's own marks"] = marked
    notes = []
    for kind, own in found.items():
        message = (
            f"In {sheet.source}, {counted(len(own), 'candidate')} left out as {kind}: "
            f"{listing(own)}. To keep any, name those to use with columns=."
        )
        # The lowest ranks may not be the ones that the user has in mind.
        notes.append(Note("warning" if kind == HIGHER_RANKS else "info", message, tuple(own)))
    dropped = {name for own in found.values() for name in own}
    return [j for j in columns if sheet.names[j] not in dropped], notes


def qualified_name(sheets: Sequence[Sheet], place: Place, namesakes: Sequence[Place]) -> str:
    """A name that tells a column from its namesakes: "CSF [volumes]", or "CSF [2]" in one file."""
    i, j = place
    files = {other for other, _ in namesakes}
    parts = []
    if len(files) > 1:
        stems = {other: _stem(sheets[other].source) for other in files}
        parts.append(stems[i] if len(set(stems.values())) == len(files) else sheets[i].source)
    within = sorted(column for other, column in namesakes if other == i)
    if len(within) > 1:
        parts.append(str(within.index(j) + 1))
    return f"{sheets[i].title(j)} [{' '.join(parts)}]"


def _stem(source: str) -> str:
    return PurePath(re.sub(r"\.(gz|bz2|xz)$", "", source)).stem
