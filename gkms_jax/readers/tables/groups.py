"""A table that puts mediators in groups."""

from collections.abc import Sequence

import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.formats.opening import open_sheet
from gkms_jax.readers.text.notation import GAPS, fold
from gkms_jax.study.notes import Note, listed


def read_groups(
    path: str, names: Sequence[str], encoding: str | None = None
) -> tuple[pd.Series, list[Note]]:
    """Each mediator's group, from the column of names and that of groups.

    A header is optional. A mediator that the table does not list is a group of its own.
    """
    sheet = open_sheet(path, encoding)
    known = {fold(name): name for name in names} | {name: name for name in names}
    cells = [[header, *sheet.column(j)] for j, header in enumerate(sheet.names)]
    mediators = max(cells, key=lambda own: sum(fold(cell) in known for cell in own))
    others = [own for own in cells if own is not mediators and any(own[1:])]
    headed = [own for own in others if fold(own[0]).rstrip("s") == "group"] or others
    if len(headed) != 1:
        raise InputError(f"{path} does not show which column has the groups. Call it 'group'.")
    groups: dict[str, str] = {}
    unknown = []
    spellings: dict[str, str] = {}
    for position, (written, cell) in enumerate(zip(mediators, headed[0], strict=True)):
        label = spellings.setdefault(fold(cell).removesuffix("."), cell)
        name = known.get(written, known.get(fold(written)))
        if name is None:
            if position > 0:  # the first row may be a header
                unknown.append(written)
        elif fold(label) not in GAPS and groups.setdefault(name, label) != label:
            raise InputError(f"{path} puts {name!r} in {groups[name]!r} and {label!r}. Keep one.")
    if not groups:
        raise InputError(
            f"{path} ({listing(unknown, most=3)}) gives a group to none of the mediators "
            f"({listing(names, most=3)}). Give it a column of their names."
        )
    alone = [name for name in names if name not in groups]
    notes = list(sheet.notes)
    notes += listed("info", f"{len(unknown)} names in {path} are not mediators", unknown)
    message = f"{len(alone)} mediators have no group in {path}, so each is its own"
    notes += listed("info", message, alone)
    return pd.Series({name: groups.get(name, f"{name} (alone)") for name in names}), notes
