"""A table that puts mediators in groups."""

from collections.abc import Sequence

import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.formats.opening import open_sheet
from gkms_jax.readers.tables.sheet import clean, fold
from gkms_jax.readers.text.notation import GAPS
from gkms_jax.study.notes import Note


def read_groups(
    path: str, names: Sequence[str], encoding: str | None = None
) -> tuple[pd.Series, list[Note]]:
    """Each mediator's group, from two columns with or without a header.

    A mediator that the table does not list is a group of its own.
    """
    sheet = open_sheet(path, encoding)
    if len(sheet.names) != 2:
        raise InputError(
            f"{path} has {len(sheet.names)} columns. Give two: the mediator, then its group."
        )
    known = {fold(name): name for name in names} | {name: name for name in names}
    groups: dict[str, str] = {}
    spellings: dict[str, str] = {}
    unknown = []
    for position, cells in enumerate([sheet.names, *sheet.cells(range(len(sheet)), [0, 1])]):
        written, label = map(clean, cells)
        name = known.get(written, known.get(fold(written)))
        if name is None:
            if position > 0:  # the first row may be a header
                unknown.append(written)
        elif fold(label) not in GAPS:
            label = spellings.setdefault(fold(label), label)
            if groups.setdefault(name, label) != label:
                raise InputError(
                    f"{path} puts {name!r} in {groups[name]!r} and in {label!r}. Keep one."
                )
    if not groups:
        raise InputError(
            f"{path} ({listing(unknown, most=3)}) gives a group to none of the mediators "
            f"({listing(names, most=3)}). Put their names in its first column."
        )
    notes = list(sheet.notes)
    if unknown:
        message = f"{len(unknown)} names in {path} are not mediators: {listing(unknown)}."
        notes.append(Note("info", message, tuple(unknown)))
    alone = [name for name in names if name not in groups]
    if alone:
        message = (
            f"{len(alone)} mediators have no group in {path}, so each is its own: {listing(alone)}."
        )
        notes.append(Note("info", message, tuple(alone)))
    return pd.Series({name: groups.get(name, f"{name} (alone)") for name in names}), notes
