"""NIfTI images to mediators: a subject a row, a voxel a column."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gkms_jax.errors import GkmsWarning, InputError, import_extra, listing
from gkms_jax.readers.limits import check_memory, check_shape
from gkms_jax.readers.tables.formats import library_errors, open_file
from gkms_jax.study.notes import Note
from gkms_jax.study.space import Space, Voxels

File = str | os.PathLike[str]

EXTENSION = re.compile(r"\.(nii|hdr|img)(\.gz)?$|\.mg[hz]$", re.IGNORECASE)
AFFINE_TOLERANCE = 1e-3  # millimetres; headers keep affines in single precision
MOST_GRID_VOXELS = 512**3


def read_images(
    images: File | Iterable[File],
    *,
    mask: File | None = None,
    atlas: File | None = None,
    ids: Iterable[Any] | None = None,
) -> Voxels:
    """Read a 4-D image, or one 3-D image a subject, for use as `mediators`.

    Args:
        images: the file or files, all on one grid.
        mask: its non-zero voxels are the mediators. It may be left out if there is an atlas.
        atlas: whole-numbered regions, returned as `regions` for use as `groups`. Label 0 is no region:
            mask voxels that have it are left out, with a warning.
        ids: each volume's subject, in order. By default they come from the file names ("sub-01" from
            "sub-01_gm.nii.gz"); the volumes of a 4-D image are numbered from 0.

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

    files: list[File]
    first: Any
    volumes: list[tuple[int, int]]

    def __len__(self) -> int:
        return len(self.volumes)

    @property
    def is_4d(self) -> bool:
        return len(self.volumes) > len(self.files)

    def checked_ids(self, ids: list[Any], origin: str) -> list[Any]:
        if len(ids) != len(self):
            raise InputError(
                f"{origin} gives {len(ids)} subjects for the {len(self)} volumes in "
                f"{listing(self.files, most=2)}. Give one for each volume, in order."
            )
        if repeated := [subject for subject, count in Counter(ids).items() if count > 1]:
            raise InputError(
                f"{origin} gives {listing(repeated)} more than one image. Give each subject one."
            )
        return ids

    def ids_from_names(self) -> list[str]:
        """The BIDS label in each path; or else the part of the path that differs, less a shared ending."""
        paths = [Path(EXTENSION.sub("", str(file))) for file in self.files]
        labels = [re.findall(r"(?<![A-Za-z])sub-[A-Za-z0-9]+", str(path)) for path in paths]
        if all(labels):
            return self.checked_ids([found[-1] for found in labels], "The list of images")
        levels = zip(*(path.parts[::-1] for path in paths), strict=False)
        names = next(
            (list(level) for level in levels if len(set(level)) > 1), [path.name for path in paths]
        )
        endings = (names[0][mark.start() :] for mark in re.finditer(r"[_.-]", names[0]))
        ending = next((own for own in endings if all(name.endswith(own) for name in names)), "")
        return self.checked_ids([name.removesuffix(ending) for name in names], "The list of images")

    def read(
        self, positions: Sequence[int], index: pd.Index, mask: File | None, atlas: File | None
    ) -> tuple[Voxels, list[Note]]:
        """The volumes at `positions`, one at a time, so that memory is that of the result."""
        inside, labels, notes = self._chosen_voxels(mask, atlas)
        coordinates = np.argwhere(inside)
        check_shape(str(mask or atlas), len(positions), len(coordinates))
        check_memory(str(self.files[0]), 4 * len(positions) * len(coordinates))
        names = pd.Index([f"{i}_{j}_{k}" for i, j, k in coordinates.tolist()])
        flat = np.ravel_multi_index(
            tuple(coordinates.T), inside.shape, order="F"
        )  # as NIfTI stores them
        values = np.empty((len(positions), len(names)), np.float32)
        current, image = -1, self.first
        for row in np.argsort(
            positions
        ):  # in file order: going back in a gzipped file starts it over
            file, volume = self.volumes[positions[row]]
            if file != current:
                current, image = file, _load(self.files[file])
            with library_errors(str(self.files[file]), "an image"), np.errstate(over="ignore"):
                data = (
                    image.dataobj[:, :, :, volume]
                    if len(image.shape) > 3
                    else image.dataobj[:, :, :]
                )
                values[row] = data.ravel(order="F")[flat]
            if (infinite := np.isinf(values[row])).any():
                raise InputError(
                    f"{self.files[file]} is infinite at voxel {names[infinite.argmax()]} of subject "
                    f"{index[row]!r}. Correct the image, or leave the voxel out of the mask."
                )
        space = Space(inside.shape, np.array(self.first.affine, float), coordinates)
        regions = (
            None if labels is None else pd.Series(labels[inside].astype(int), names, name="region")
        )
        return Voxels(pd.DataFrame(values, index, names, copy=False), space, regions), notes

    def _chosen_voxels(
        self, mask: File | None, atlas: File | None
    ) -> tuple[np.ndarray, np.ndarray | None, list[Note]]:
        outline = mask or atlas
        if outline is None:
            raise InputError(
                "Images need a mask, which says which voxels are mediators. Give mask='FILE'."
            )
        inside, labels, notes = self._labels(outline) != 0, None, []
        if atlas is not None:
            labels = self._labels(atlas)
            if unlabelled := int((inside & (labels == 0)).sum()):
                message = f"{unlabelled} voxels of the mask were left out: {atlas} gives them label 0, no region."
                notes.append(Note("info", message))
                inside &= labels != 0
        if not inside.any():
            raise InputError(
                f"No voxel is inside {listing(filter(None, [mask, atlas]))}. Check the mask."
            )
        return inside, labels, notes

    def _labels(self, file: File) -> np.ndarray:
        image = _load(file)
        _check_grid(image, file, self.first, self.files[0])
        if np.prod(image.shape[3:]) > 1:
            raise InputError(f"{file} has several volumes. A mask or an atlas must have one.")
        with library_errors(str(file), "an image"):
            values = np.nan_to_num(np.asarray(image.dataobj, float).reshape(image.shape[:3]))
        if np.abs(values - np.round(values)).max() > 0.01:
            raise InputError(
                f"{file} has values that are not whole numbers. Threshold a mask, and resample an atlas with "
                "nearest neighbours."
            )
        return np.round(values)


def open_images(files: list[File]) -> Stack:
    if not files:
        raise InputError("No image was given. Check the pattern that lists them.")
    first, volumes = _load(files[0]), []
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


def _load(file: File) -> Any:
    nibabel = import_extra("nibabel", "images", "Reading images")
    path = Path(file).expanduser()
    open_file(path).close()
    with library_errors(str(file), "an image"):
        image = nibabel.load(path, mmap=False, keep_file_open=True)
        shape, kind = image.shape, image.get_data_dtype().kind
    if (
        len(shape) < 3
        or np.prod(shape[4:]) > 1
        or kind not in "iuf"
        or not hasattr(image, "affine")
    ):
        raise InputError(f"{file} has shape {shape}. Give 3-D or 4-D volumes of real numbers.")
    if np.prod(shape[:3], dtype=float) > MOST_GRID_VOXELS:
        raise InputError(f"{file} has more than {MOST_GRID_VOXELS:,} voxels a volume. Resample it.")
    return image


def _check_grid(image: Any, file: File, first: Any, first_file: File) -> None:
    if image.shape[:3] != first.shape[:3]:
        difference = f"has shape {image.shape[:3]} where {first_file} has {first.shape[:3]}"
    elif not np.allclose(image.affine, first.affine, rtol=0, atol=AFFINE_TOLERANCE):
        difference = (
            f"has another affine than {first_file}, so their voxels are not the same places"
        )
    else:
        return
    raise InputError(f"{file} {difference}. Resample the images, mask and atlas to one grid.")
