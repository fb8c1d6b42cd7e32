"""Where on the genome the mediators lie. Only their order matters."""

import os
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from gkms_jax.aliases import Values
from gkms_jax.errors import InputError, counted, listing
from gkms_jax.study.known import CHROMOSOME, POSITION
from gkms_jax.study.notes import Note

ORDER = "Put the chromosome first and the position second."


def genomic_ranks(positions: Values, names: Sequence[Hashable]) -> tuple[np.ndarray, list[Note]]:
    """Each mediator's rank by chromosome and position. Those without a position come last."""
    table = _by_mediator(positions, names)
    given = table.iloc[:, -1]
    position = pd.to_numeric(given, errors="coerce")
    if (is_text := position.isna() & given.notna()).any():
        texts = listing(given[is_text].unique(), most=3)
        raise InputError(f"positions has {texts} where numbers belong. {ORDER}")
    if table.iloc[:, 0].nunique() > given.nunique():
        raise InputError(f"positions has more chromosomes than positions. {ORDER}")
    is_unplaced = table.isna().any(axis=1).to_numpy()
    if is_unplaced.all():
        raise InputError(
            f"positions ({listing(pd.DataFrame(positions).index, most=3)}) places none of the "
            f"mediators ({listing(names, most=3)}). Label its rows with their names."
        )
    chromosomes = [pd.factorize(table.iloc[:, 0])[0]] if table.shape[1] == 2 else []
    order = np.lexsort([position.to_numpy(float, na_value=0), *chromosomes, is_unplaced])
    unplaced = tuple(names[j] for j in np.flatnonzero(is_unplaced).tolist())
    message = (
        f"{counted(len(unplaced), 'mediator')} given no position, and placed after the others: "
        f"{listing(unplaced)}."
    )
    return np.argsort(order), [Note("info", message, unplaced)] if unplaced else []


def _by_mediator(positions: Values, names: Sequence[Hashable]) -> pd.DataFrame:
    if isinstance(positions, str | os.PathLike):
        raise InputError("positions is a path. Give the table that gkms.read_table reads from it.")
    if isinstance(positions, pd.DataFrame):
        positions = _headed_columns(positions)
    shape = np.shape(positions)
    is_labelled = isinstance(positions, pd.DataFrame | pd.Series)
    has_rows = is_labelled or shape[:1] == (len(names),)
    if not has_rows or shape[1:] not in ((), (1,), (2,)):
        raise InputError(
            f"positions has the shape {shape}. Give a row for each of the {len(names)} mediators, "
            "with two columns: its chromosome and its position."
        )
    if not is_labelled:
        return pd.DataFrame(np.asarray(positions))
    table = pd.DataFrame(positions)
    if not table.index.is_unique:
        repeated = listing(table.index[table.index.duplicated()].unique(), most=3)
        raise InputError(
            f"positions repeats the labels {repeated}. Give one row for each mediator, with its "
            "name first."
        )
    return table.reindex(list(names))


def _headed_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The chromosome and the position, if the header names both, as a manifest's does."""
    own = {str(name).lower().removeprefix("#"): name for name in table.columns}
    found = [
        next((own[name.lower()] for name in headers if name.lower() in own), None)
        for headers in (CHROMOSOME, POSITION)
    ]
    return table if None in found else table[found]
