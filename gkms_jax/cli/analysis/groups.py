"""Groups of mediators: an atlas's regions, a table of groups, or found from the data."""

from argparse import Namespace
from typing import Literal, TypeAlias

import pandas as pd

from gkms_jax.readers.tables.groups import read_groups
from gkms_jax.study.notes import Note
from gkms_jax.study.space import Voxels

Groups: TypeAlias = pd.Series | Literal["auto"] | None


def groups_from(
    arguments: Namespace, mediators: pd.DataFrame | Voxels
) -> tuple[Groups, list[Note]]:
    if arguments.atlas and isinstance(mediators, Voxels):
        return mediators.regions, []
    if arguments.groups in (None, "auto"):
        return arguments.groups, []
    values = mediators.values if isinstance(mediators, Voxels) else mediators
    names = pd.DataFrame(values).columns.tolist()
    return read_groups(arguments.groups, names, arguments.encoding)
