"""Voxels on one grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gkms_jax.readers.brain.scans import Atlas, Scan, open_scan
from gkms_jax.readers.brain.sources import Source, only
from gkms_jax.study.space import Space

LARGEST_BRAIN = 2.3e6  # mm³; the MNI template's brain, which is a large one, has 1.9 litres
BACKGROUND = 0.1  # of the brightest voxels' mean: what is dimmer may be air
LEAST_SIDE = 8  # voxels, for a grid to have a background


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

    def outside_share(self, positions: np.ndarray, mean: np.ndarray) -> float:
        """The share of these voxels that is plainly no brain: too many, or dim all around it."""
        volume = len(positions) * abs(np.linalg.det(np.asarray(self.first.affine)))
        surplus = 1 - LARGEST_BRAIN / volume if volume > LARGEST_BRAIN else 0.0
        kept = mean[positions]
        if min(self.first.shape) < LEAST_SIDE or np.mean(kept > 0) < 0.99:
            return surplus
        is_dim = kept < BACKGROUND * np.quantile(kept, 0.98)
        where = self._coordinates(positions)
        on_face = ((where == 0) | (where == np.array(self.first.shape) - 1)).any(axis=1)
        is_surrounded = on_face.sum() > math.prod(self.first.shape) ** (2 / 3)
        return max(surplus, is_dim.mean() if is_surrounded and is_dim[on_face].mean() > 0.7 else 0)

    def _coordinates(self, positions: np.ndarray) -> np.ndarray:
        return np.column_stack(np.unravel_index(positions, self.first.shape, order="F"))

    def _numbers(self, source: Source) -> np.ndarray:
        scan = open_scan(source)
        scan.check_like(self.first)
        return scan.whole_numbers()
