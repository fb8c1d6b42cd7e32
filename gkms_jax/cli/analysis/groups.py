"""How the mediators belong together: groups, parcels or positions."""

from argparse import Namespace
from typing import Literal, TypeAlias

import pandas as pd

from gkms_jax.cli.flags.selection import FROM_THE_DATA
from gkms_jax.errors import InputError
from gkms_jax.readers.tables.groups import read_groups
from gkms_jax.readers.tables.positions import read_positions
from gkms_jax.study.notes import Note
from gkms_jax.study.space import Voxels

#: `groups`, `parcels` or `positions`, as keyword arguments of `select`.
Groups: TypeAlias = dict[str, pd.DataFrame | pd.Series | Literal["auto", "finest"] | int | None]


def groups_from(
    arguments: Namespace, mediators: pd.DataFrame | Voxels
) -> tuple[Groups, list[Note]]:
    """An atlas's regions are groups, unless --parcels is given: it then only names the parcels."""
    chosen: Groups = {}
    notes: list[Note] = []
    if arguments.positions is not None:
        if isinstance(mediators, Voxels):
            raise InputError("--positions cannot go with images, which know their place. Omit it.")
        chosen["positions"] = read_positions(arguments.positions, mediators, arguments.encoding)
    if arguments.groups in FROM_THE_DATA:
        chosen["groups"] = arguments.groups
    elif arguments.groups is not None:
        chosen["groups"], notes = _labels(arguments.groups, arguments, mediators)
    elif arguments.atlas and arguments.parcels is None and isinstance(mediators, Voxels):
        chosen["groups"] = mediators.regions

    parcels = arguments.parcels
    if parcels is None:
        return chosen, notes
    if parcels.lower() in ("auto", "none"):
        chosen["parcels"] = "auto" if parcels.lower() == "auto" else None
    elif parcels.isdecimal():
        chosen["parcels"] = int(parcels)
    elif parcels.lower() == "atlas" and isinstance(mediators, Voxels):
        chosen["parcels"] = mediators.regions
    else:
        chosen["parcels"], notes = _labels(parcels, arguments, mediators)
    return chosen, notes


def _labels(
    path: str, arguments: Namespace, mediators: pd.DataFrame | Voxels
) -> tuple[pd.Series, list[Note]]:
    values = mediators.values if isinstance(mediators, Voxels) else mediators
    return read_groups(path, pd.DataFrame(values).columns.tolist(), arguments.encoding)
