"""What each kind of brain file must say about its places."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gkms_jax.readers.brain.sources import Source
from gkms_jax.study.space import Place


class Atlas(NamedTuple):
    """A number for each place, 0 for no region, and the numbers' names if it has any."""

    numbers: np.ndarray
    names: Mapping[int, str]


class Layout(Protocol):
    """The places of a subject's values, known by their positions in its flat frames."""

    @property
    def units(self) -> str: ...

    def mask(self, found: Sequence[Source]) -> np.ndarray:
        """True at each place inside."""

    def atlas(self, found: Sequence[Source], names: Mapping[int, str]) -> Atlas:
        """`names` stand in for those of a file that has none."""

    def ordered(self, inside: np.ndarray) -> np.ndarray:
        """The positions of the places inside, in the order of the mediators."""

    def names(self, positions: np.ndarray) -> list[str]: ...

    def place(self, positions: np.ndarray, mean: np.ndarray) -> Place: ...
