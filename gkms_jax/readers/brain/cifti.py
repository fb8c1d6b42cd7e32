"""CIFTI's grayordinates: vertices of the cortex, and voxels below it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.brain.meshes import with_meshes
from gkms_jax.readers.brain.scans import AFFINE_TOLERANCE, Atlas, Scan, import_nibabel, open_scan
from gkms_jax.readers.brain.sources import Given, Source, only
from gkms_jax.readers.brain.surfaces import without_wall
from gkms_jax.study.space import Hemisphere, Space, Surface

if TYPE_CHECKING:
    from nibabel.cifti2 import BrainModelAxis

CORTEX = {"lh": "CIFTI_STRUCTURE_CORTEX_LEFT", "rh": "CIFTI_STRUCTURE_CORTEX_RIGHT"}


@dataclass(frozen=True, eq=False)
class Grayordinates:
    """`sides` has "lh" or "rh" for each vertex of `axis`, and "" for each voxel."""

    axis: "BrainModelAxis"
    sides: np.ndarray
    hemispheres: Sequence[Hemisphere]
    units = "grayordinates"

    def mask(self, found: Sequence[Source]) -> np.ndarray:
        return self._labels(only(found, "mask")).numbers != 0

    def atlas(self, found: Sequence[Source], names: Mapping[int, str]) -> Atlas:
        atlas = self._labels(only(found, "atlas"))
        return without_wall(atlas.numbers, atlas.names or names)

    def ordered(self, inside: np.ndarray) -> np.ndarray:
        return np.concatenate([np.flatnonzero(inside & (self.sides == s)) for s in (*CORTEX, "")])

    def names(self, positions: np.ndarray) -> list[str]:
        return _names(self.axis)[positions].tolist()

    def place(self, positions: np.ndarray, mean: np.ndarray) -> Surface:
        sides = self.sides[positions]
        hemispheres = tuple(
            replace(hemisphere, vertices=self.axis.vertex[positions[sides == hemisphere.side]])
            for hemisphere in self.hemispheres
        )
        voxels = self.axis.voxel[positions[sides == ""]]
        volume = Space(self.axis.volume_shape, self.axis.affine, voxels) if len(voxels) else None
        cifti = import_nibabel().cifti2
        header = cifti.Cifti2Header.from_axes((cifti.ScalarAxis(["map"]), self.axis))
        return Surface(hemispheres, "cifti", volume, header.to_xml().decode(), positions)

    def _labels(self, source: Source) -> Atlas:
        """Matched place by place: an atlas often has the medial wall, and no voxels."""
        scan = open_scan(source)
        if scan.axis is None or not _is_same_brain(scan.axis, self.axis):
            raise InputError(
                f"{source.name} is not a CIFTI file on the images' surfaces and grid. Give a "
                ".dlabel.nii or .dscalar.nii file of the same resolution."
            )
        numbers = pd.Series(scan.whole_numbers(), _names(scan.axis))
        numbers = numbers.reindex(_names(self.axis), fill_value=0)
        return without_wall(numbers.to_numpy(), scan.labels)


def open_grayordinates(first: Scan, axis: "BrainModelAxis", mesh: Given) -> Grayordinates:
    others = set(axis.nvertices) - set(CORTEX.values())
    if others:
        raise InputError(
            f"{first.name} has a surface that is not the cortex, {listing(sorted(others))}. "
            "Remove it, as with wb_command -cifti-create-dense-from-template."
        )
    sides = _sides(axis)
    hemispheres = [
        Hemisphere(side, int(axis.nvertices[structure]), axis.vertex[sides == side])
        for side, structure in CORTEX.items()
        if structure in axis.nvertices
    ]
    return Grayordinates(axis, sides, with_meshes(hemispheres, mesh))


def _sides(axis: "BrainModelAxis") -> np.ndarray:
    is_side = [(axis.name == structure) & (axis.vertex >= 0) for structure in CORTEX.values()]
    return np.select(is_side, list(CORTEX), "")


def _names(axis: "BrainModelAxis") -> pd.Index:
    places = zip(_sides(axis).tolist(), axis.vertex.tolist(), axis.voxel.tolist(), strict=True)
    return pd.Index([f"{s}_{v}" if s else f"{i}_{j}_{k}" for s, v, (i, j, k) in places])


def _is_same_brain(one: "BrainModelAxis", other: "BrainModelAxis") -> bool:
    if any(other.nvertices.get(name, size) != size for name, size in one.nvertices.items()):
        return False
    if one.affine is None or other.affine is None:
        return True
    return np.allclose(one.affine, other.affine, rtol=0, atol=AFFINE_TOLERANCE)
