"""What fixes a replicate and identifies it in a checkpoint. Stored sweeps depend on all of it."""

import hashlib
import json
import re
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gkms_jax.simulation.sources import Cell
from gkms_jax.storage.checkpoint import Row


class Job(NamedTuple):
    """One row of a sweep's table: a method, by its label, in a cell and at a target."""

    cell: Cell
    target: float
    method: str

    def key(self, replicate: int) -> tuple[object, ...]:
        return _canonical(self.cell), self.target, self.method, replicate


def key_of(row: Row) -> tuple[object, ...]:
    return Job(row["cell"], row["target"], row["method"]).key(row["replicate"])


def replicate_seed(seed: int, setting: str, cell: Cell, index: int) -> int:
    """The seed of the data and of the analysis: 48 bits, so that it survives a table of floats."""
    text = json.dumps([int(seed), setting, _canonical(cell), index])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])


def _canonical(cell: Cell) -> tuple[tuple[str, object], ...]:
    """The same for rho=0 and rho=0.0, and for any order of arguments."""
    pairs = [(name, float(value) if type(value) is int else value) for name, value in cell.items()]
    return tuple(sorted(pairs))


def description(thing: object) -> str:
    """Text that tells one setting or method from another.

    A function counts by its name, since its code cannot be stored.
    """
    if isinstance(thing, partial):
        arguments = [description(value) for value in thing.args]
        for name, value in sorted(thing.keywords.items()):
            arguments.append(f"{name}={description(value)}")
        return f"{description(thing.func)}({', '.join(arguments)})"
    if isinstance(thing, np.ndarray | pd.DataFrame | pd.Series):  # their repr leaves values out
        return hashlib.sha256(pd.DataFrame(thing).to_csv().encode()).hexdigest()[:12]
    text = thing if isinstance(thing, str) else getattr(thing, "__qualname__", None) or repr(thing)
    return re.sub(r" at 0x[0-9a-f]+", "", text)
