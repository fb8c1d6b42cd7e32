"""Voxels on one grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gkms_jax.readers.brain.layout import Atlas
from gkms_jax.readers.brain.scans import Scan, open_scan
from gkms_jax.readers.brain.sources import Source, only
from gkms_jax.study.space import Space


@dataclass(frozen=True, eq=False)
class Grid:
    first: Scan
    units = "voxels"

    def mask(self, found: Sequence[Source]) -> np.ndarray:
        return self._numbers(only(found, "mask")) != 0

    def atlas(self, found: Sequence[Source], names: Mapping[int, str]) -> Atlas:
        return Atlas(self._numbers(only(found, "atlas")), names)

    def ordered(self, inside: np.ndarray) -> np.ndarray:
        """As `image[mask]` orders them."""
        indices = np.nonzero(inside.reshape(self.first.shape, order="F"))
        return np.ravel_multi_index(indices, self.first.shape, order="F")

    def names(self, positions: np.ndarray) -> list[str]:
        return [f"{i}_{j}_{k}" for i, j, k in self._coordinates(positions).tolist()]

    def place(self, positions: np.ndarray, mean: np.ndarray) -> Space:
        shape = self.first.shape
        affine = np.asarray(self.first.affine)
        image = mean.reshape(shape, order="F")
        return Space(shape, affine, self._coordinates(positions), mean=image)

    def _coordinates(self, positions: np.ndarray) -> np.ndarray:
        return np.column_stack(np.unravel_index(positions, self.first.shape, order="F"))

    def _numbers(self, source: Source) -> np.ndarray:
        scan = open_scan(source)
        scan.check_like(self.first)
        return scan.whole_numbers()
