"""NIfTI images to mediators: one row per subject, one column per voxel."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd

from gkms_jax.aliases import FilePath
from gkms_jax.errors import GkmsWarning, InputError, import_extra, listing
from gkms_jax.readers.files import library_errors, open_file
from gkms_jax.readers.limits import check_memory, check_shape
from gkms_jax.study.notes import Note
from gkms_jax.study.space import Space, Voxels

if TYPE_CHECKING:
    from nibabel.spatialimages import SpatialImage

Subject = TypeVar("Subject", bound=Hashable)

EXTENSION = re.compile(r"\.(nii|hdr|img)(\.gz)?$|\.mg[hz]$", re.IGNORECASE)
AFFINE_TOLERANCE = 1e-3  # millimetres; headers keep affines in single precision
MOST_GRID_VOXELS = 512**3


def read_images(
    images: FilePath | Iterable[FilePath],
    *,
    mask: FilePath | None = None,
    atlas: FilePath | None = None,
    ids: Iterable[Hashable] | None = None,
) -> Voxels:
    """Read a 4-D image, or one 3-D image per subject, for use as `mediators`.

    Args:
        images: the file or files, all on one grid.
        mask: its non-zero voxels are the mediators. It may be left out if there is an atlas.
        atlas: whole-numbered regions, returned as `regions` for use as `groups`. Label 0 is no
            region: mask voxels that have it are left out, with a warning.
        ids: each volume's subject, in order. By default they come from the file names ("sub-01"
            from "sub-01_gm.nii.gz"); the volumes of a 4-D image are numbered from 0.

    Returns:
        Single-precision values, with columns named by voxel indices, such as "12_30_7".
    """
    stack = open_images([images] if isinstance(images, str | os.PathLike) else list(images))
    if ids is not None:
        index = pd.Index(stack.checked_ids(list(ids), "ids"))
    else:
        index = pd.RangeIndex(len(stack)) if stack.is_4d else pd.Index(stack.ids_from_names())
    voxels, notes = stack.read(range(len(stack)), index, mask, atlas)
    for note in notes:
        warnings.warn(note.message, GkmsWarning, stacklevel=2)
    return voxels


@dataclass(frozen=True, eq=False)
class Stack:
    """Images on one grid, known by their headers only. A volume is a file and a position in it."""

    files: list[FilePath]
    first: "SpatialImage"
    volumes: list[tuple[int, int]]

    def __len__(self) -> int:
        return len(self.volumes)

    @property
    def is_4d(self) -> bool:
        return len(self.volumes) > len(self.files)

    def checked_ids(self, ids: list[Subject], origin: str) -> list[Subject]:
        if len(ids) != len(self):
            raise InputError(
                f"{origin} gives {len(ids)} subjects for the {len(self)} volumes in "
                f"{listing(self.files, most=2)}. Give one for each volume, in order."
            )
        repeated = [subject for subject, count in Counter(ids).items() if count > 1]
        if repeated:
            raise InputError(
                f"{origin} gives {listing(repeated)} more than one image. Give each subject one."
            )
        return ids

    def ids_from_names(self) -> list[str]:
        """The BIDS label in each path, or else the part that differs, less a shared ending."""
        paths = [Path(EXTENSION.sub("", str(file))) for file in self.files]
        labels = [re.findall(r"(?<![A-Za-z])sub-[A-Za-z0-9]+", str(path)) for path in paths]
        if all(labels):
            return self.checked_ids([found[-1] for found in labels], "The list of images")
        levels = zip(*(path.parts[::-1] for path in paths), strict=False)
        differing = (list(level) for level in levels if len(set(level)) > 1)
        names = next(differing, [path.name for path in paths])
        endings = (names[0][mark.start() :] for mark in re.finditer(r"[_.-]", names[0]))
        ending = next((own for own in endings if all(name.endswith(own) for name in names)), "")
        return self.checked_ids([name.removesuffix(ending) for name in names], "The list of images")

    def read(
        self,
        positions: Sequence[int],
        index: pd.Index,
        mask: FilePath | None,
        atlas: FilePath | None,
    ) -> tuple[Voxels, list[Note]]:
        """The volumes at `positions`, one at a time, so that memory is that of the result."""
        inside, labels, notes = self._chosen_voxels(mask, atlas)
        coordinates = np.argwhere(inside)
        check_shape(str(mask or atlas), len(positions), len(coordinates))
        check_memory(str(self.files[0]), 4 * len(positions) * len(coordinates))
        names = pd.Index([f"{i}_{j}_{k}" for i, j, k in coordinates.tolist()])
        # NIfTI stores voxels in Fortran order.
        flat = np.ravel_multi_index(tuple(coordinates.T), inside.shape, order="F")
        values = np.empty((len(positions), len(names)), np.float32)
        open_position = None
        # In file order, because going back in a gzipped file starts it over.
        for row in np.argsort(positions):
            file, volume = self.volumes[positions[row]]
            if file != open_position:
                image = _load(self.files[file])
                open_position = file
            with library_errors(str(self.files[file]), "an image"), np.errstate(over="ignore"):
                values[row] = _volume(image, volume).ravel(order="F")[flat]
            infinite = np.isinf(values[row])
            if infinite.any():
                raise InputError(
                    f"{self.files[file]} is infinite at voxel {names[infinite.argmax()]} of "
                    f"subject {index[row]!r}. Correct the image, or leave the voxel out of the "
                    "mask."
                )
        space = Space(inside.shape, np.array(self.first.affine, float), coordinates)
        regions = None
        if labels is not None:
            regions = pd.Series(labels[inside].astype(int), names, name="region")
        return Voxels(pd.DataFrame(values, index, names, copy=False), space, regions), notes

    def _chosen_voxels(
        self, mask: FilePath | None, atlas: FilePath | None
    ) -> tuple[np.ndarray, np.ndarray | None, list[Note]]:
        outline = mask or atlas
        if outline is None:
            raise InputError(
                "Images need a mask, which says which voxels are mediators. Give mask='FILE'."
            )
        inside = self._labels(outline) != 0
        labels = None
        notes = []
        if atlas is not None:
            labels = self._labels(atlas)
            unlabelled = int((inside & (labels == 0)).sum())
            if unlabelled:
                message = (
                    f"{unlabelled} voxels of the mask were left out: {atlas} gives them label 0, "
                    "no region."
                )
                notes.append(Note("info", message))
                inside &= labels != 0
        if not inside.any():
            raise InputError(
                f"No voxel is inside {listing(filter(None, [mask, atlas]))}. Check the mask."
            )
        return inside, labels, notes

    def _labels(self, file: FilePath) -> np.ndarray:
        image = _load(file)
        _check_grid(image, file, self.first, self.files[0])
        if np.prod(image.shape[3:]) > 1:
            raise InputError(f"{file} has several volumes. A mask or an atlas must have one.")
        with library_errors(str(file), "an image"):
            values = np.nan_to_num(np.asarray(image.dataobj, float).reshape(image.shape[:3]))
        if np.abs(values - np.round(values)).max() > 0.01:
            raise InputError(
                f"{file} has values that are not whole numbers. Threshold a mask, and resample an "
                "atlas with nearest neighbours."
            )
        return np.round(values)


def open_images(files: list[FilePath]) -> Stack:
    if not files:
        raise InputError("No image was given. Check the pattern that lists them.")
    first = _load(files[0])
    volumes = []
    for position, file in enumerate(files):
        image = _load(file)
        _check_grid(image, file, first, files[0])
        count = image.shape[3] if len(image.shape) > 3 else 1
        if count > 1 and len(files) > 1:
            raise InputError(
                f"{file} has {count} volumes. Give one 4-D image, or one 3-D image a subject."
            )
        volumes += [(position, volume) for volume in range(count)]
    return Stack(files, first, volumes)


def _load(file: FilePath) -> "SpatialImage":
    nibabel = import_extra("nibabel", "images", "Reading images")
    path = Path(file).expanduser()
    open_file(path).close()
    with library_errors(str(file), "an image"):
        image = nibabel.load(path, mmap=False, keep_file_open=True)
        shape = image.shape
        kind = image.get_data_dtype().kind
    is_volume = len(shape) >= 3 and np.prod(shape[4:]) <= 1 and hasattr(image, "affine")
    if not is_volume or kind not in "iuf":
        raise InputError(f"{file} has shape {shape}. Give 3-D or 4-D volumes of real numbers.")
    if np.prod(shape[:3], dtype=float) > MOST_GRID_VOXELS:
        raise InputError(f"{file} has more than {MOST_GRID_VOXELS:,} voxels a volume. Resample it.")
    return image


def _volume(image: "SpatialImage", position: int) -> np.ndarray:
    if len(image.shape) > 3:
        return image.dataobj[:, :, :, position]
    return image.dataobj[:, :, :]


def _check_grid(
    image: "SpatialImage", file: FilePath, first: "SpatialImage", first_file: FilePath
) -> None:
    if image.shape[:3] != first.shape[:3]:
        difference = f"has shape {image.shape[:3]} where {first_file} has {first.shape[:3]}"
    elif not np.allclose(image.affine, first.affine, rtol=0, atol=AFFINE_TOLERANCE):
        difference = (
            f"has another affine than {first_file}, so their voxels are not the same places"
        )
    else:
        return
    raise InputError(f"{file} {difference}. Resample the images, mask and atlas to one grid.")
