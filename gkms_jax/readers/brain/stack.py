"""Every subject's images, read one at a time into a matrix of single precision."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.brain.scans import Scan, check_side, open_scan
from gkms_jax.readers.brain.sources import (
    Given,
    Source,
    by_hemisphere,
    ids_from_names,
    sources,
    without_side,
)
from gkms_jax.readers.limits import check_frame

Subject = TypeVar("Subject", bound=Hashable)


class Gathered(NamedTuple):
    values: np.ndarray  # (subjects, chosen places)
    mean: np.ndarray  # at every place
    subjects_with_value: np.ndarray  # at every place, how many are neither 0 nor missing
    places_with_value: np.ndarray  # the same for each subject


@dataclass(frozen=True, eq=False)
class Stack:
    """`files` has each subject's one file or two hemispheres, or else those that hold everyone.

    Only the first are open, as `firsts`.
    """

    files: list[list[Source]]
    firsts: list[Scan]

    def __len__(self) -> int:
        return len(self.files) * self.firsts[0].count

    @property
    def names(self) -> list[str]:
        return [own[0].name for own in self.files]

    @property
    def is_named(self) -> bool:
        """Whether each subject has a path of its own."""
        return self.firsts[0].count == 1 and all(own[0].is_file for own in self.files)

    def checked_ids(self, ids: list[Subject], origin: str) -> list[Subject]:
        if len(ids) != len(self):
            raise InputError(
                f"{origin} gives {len(ids)} subjects for the {len(self)} volumes in "
                f"{listing(self.names, most=2)}. Give one for each volume, in order."
            )
        repeated = [subject for subject, count in Counter(ids).items() if count > 1]
        if repeated:
            raise InputError(
                f"{origin} gives {listing(repeated)} more than one image. Give each subject one."
            )
        return ids

    def ids_from_names(self) -> list[str]:
        is_surface = self.firsts[0].kind in ("mgh", "gifti")
        names = [without_side(name) for name in self.names] if is_surface else self.names
        return self.checked_ids(ids_from_names(names), "The list of images")

    def name_of(self, subject: int) -> str:
        return self.names[subject // self.firsts[0].count]

    def frames(self, subjects: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        """Each one's row and values. In file order: going back in a gzipped file starts it over."""
        for row in np.argsort(subjects).tolist():
            file, position = divmod(subjects[row], self.firsts[0].count)
            scans = self.firsts if file == 0 else self._scans(file)
            halves = [scan.frame(position) for scan in scans]
            yield row, halves[0] if len(halves) == 1 else np.concatenate(halves)

    def gather(self, subjects: Sequence[int], chosen: np.ndarray, size: int) -> Gathered:
        """The subjects' values at the `chosen` positions of their `size` places."""
        check_frame(self.names[0], len(subjects), len(chosen), cell_bytes=4)
        values = np.empty((len(subjects), len(chosen)), np.float32)
        total = np.zeros(size)
        subjects_with_value = np.zeros(size, np.int32)
        places_with_value = np.zeros(len(subjects), int)
        for row, frame in self.frames(subjects):
            values[row] = frame[chosen]
            present = has_value(frame)
            np.add(total, frame, out=total, where=np.isfinite(frame))
            subjects_with_value += present
            places_with_value[row] = np.count_nonzero(present)
        mean = (total / len(subjects)).astype(np.float32)
        return Gathered(values, mean, subjects_with_value, places_with_value)

    def _scans(self, file: int) -> list[Scan]:
        scans = [open_scan(source) for source in self.files[file]]
        for source, scan, first in zip(self.files[file], scans, self.firsts, strict=True):
            scan.check_like(first)
            _check_one_subject(scan)
            check_side(source, scan.side)
            if scan.side and first.side and scan.side != first.side:
                raise InputError(
                    f"{scan.name} is of another hemisphere than {first.name}. Put lh or rh, or "
                    "hemi-L or hemi-R, in every name."
                )
            if first.is_symmetric and not scan.is_symmetric:
                raise InputError(
                    f"{scan.name} is not symmetric, and {first.name} is. Correct it or, if the "
                    "edges have directions, list it first."
                )
        return scans


def has_value(frame: np.ndarray) -> np.ndarray:
    """Programs write 0 or NaN outside the brain."""
    return np.abs(frame) > 0


def open_stack(images: Given) -> Stack:
    found = sources(images, "images")
    if not found:
        raise InputError("No image was given. Check the pattern that lists them.")
    first = open_scan(found[0])
    is_surface = first.kind in ("mgh", "gifti")
    files = by_hemisphere(found) if is_surface else [[source] for source in found]
    firsts = [first if source is found[0] else open_scan(source) for source in files[0]]
    for source, scan in zip(files[0], firsts, strict=True):
        check_side(source, scan.side)
        if len(files) > 1:
            _check_one_subject(scan)
        if scan.count != first.count:
            raise InputError(
                f"{scan.name} has {scan.count} subjects where {first.name} has {first.count}. "
                "Stack the same subjects, in the same order, for both hemispheres."
            )
    return Stack(files, firsts)


def _check_one_subject(scan: Scan) -> None:
    if scan.count > 1:
        raise InputError(
            f"{scan.name} has {scan.count} volumes. Give one stack of all subjects, such as a 4-D "
            "image, or one image a subject."
        )
