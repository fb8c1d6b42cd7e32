"""Mediators that know their place in an image."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError


@dataclass(frozen=True, eq=False)
class Space:
    """Where mediators lie in an image.

    Attributes:
        shape: of the image's grid, with up to three axes.
        affine: 4 × 4, from voxel indices to positions, as in NIfTI.
        coordinates: a row of voxel indices for each mediator, such as `numpy.argwhere(mask)`.
    """

    shape: tuple[int, ...]
    affine: np.ndarray
    coordinates: np.ndarray

    def __post_init__(self) -> None:
        if np.shape(self.affine) != (4, 4):
            raise InputError(
                f"affine has shape {np.shape(self.affine)}. Give the image's 4 × 4 matrix."
            )
        if np.shape(self.shape) not in ((1,), (2,), (3,)):
            raise InputError(
                f"shape={self.shape!r} is not a grid. Give the lengths of its axes, at most three."
            )
        object.__setattr__(self, "shape", tuple(map(int, self.shape)))
        object.__setattr__(self, "affine", np.asarray(self.affine, float))
        object.__setattr__(self, "coordinates", np.asarray(self.coordinates))
        try:
            distinct = len(np.unique(np.ravel_multi_index(tuple(self.coordinates.T), self.shape)))
        except (TypeError, ValueError):
            distinct = -1
        if self.coordinates.shape != (distinct, len(self.shape)):
            raise InputError(
                f"coordinates must list different voxels of the grid {self.shape}, a row of whole "
                "numbers for each. Give numpy.argwhere(mask)."
            )


@dataclass(frozen=True, eq=False)
class Voxels:
    """Images as mediators.

    Attributes:
        values: one row per subject and one column per voxel.
        space: where the voxels lie.
        regions: each voxel's atlas region, if known.
    """

    values: pd.DataFrame | np.ndarray
    space: Space
    regions: pd.Series | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.space, Space):
            raise InputError("space must be a gkms.Space(shape, affine, coordinates).")
        if np.shape(self.values)[1:] != (len(self.space.coordinates),):
            raise InputError(
                f"values has shape {np.shape(self.values)}, and space has "
                f"{len(self.space.coordinates)} voxels. Give a row for each subject and a column "
                "for each voxel."
            )
