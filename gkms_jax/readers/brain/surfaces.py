"""Vertices of one or two hemispheres, from FreeSurfer's files or GIFTI."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gkms_jax.errors import InputError
from gkms_jax.readers.brain.meshes import with_meshes
from gkms_jax.readers.brain.scans import (
    Atlas,
    Scan,
    existing,
    import_nibabel,
    open_scan,
    with_header_side,
)
from gkms_jax.readers.brain.sources import Given, Source, for_sides
from gkms_jax.readers.files import library_errors
from gkms_jax.study.known import NO_REGION
from gkms_jax.study.space import Hemisphere, Surface


@dataclass(frozen=True, eq=False)
class Cortex:
    """`hemispheres` has every vertex, and `firsts` the first subject's file for each."""

    firsts: Sequence[Scan]
    hemispheres: Sequence[Hemisphere]
    units = "vertices"

    def mask(self, found: Sequence[Source]) -> np.ndarray:
        found = list(map(with_header_side, found))
        if len(found) == 1 and not found[0].side:  # as on a symmetric template
            found = [found[0]] * len(self.hemispheres)
        return np.concatenate([half.numbers for half in self._halves(found, "mask")]) != 0

    def atlas(self, found: Sequence[Source], names: Mapping[int, str]) -> Atlas:
        """A region is one hemisphere's, even if the other has the same label."""
        found = list(map(with_header_side, found))
        numbers = []
        sided: dict[int, str] = {}
        for hemisphere, half in zip(self.hemispheres, self._halves(found, "atlas"), strict=True):
            half = without_wall(half.numbers, half.names or names)
            labels, codes = np.unique(half.numbers, return_inverse=True)
            numbers.append(np.where(half.numbers == 0, 0, codes + len(sided) + 1))
            prefix = f"{hemisphere.side}_" if hemisphere.side else ""
            named = half.named()
            for label in labels.astype(int).tolist():
                sided[len(sided) + 1] = f"{prefix}{named.get(label, label)}"
        return Atlas(np.concatenate(numbers), sided)

    def ordered(self, inside: np.ndarray) -> np.ndarray:
        return np.flatnonzero(inside)

    def names(self, positions: np.ndarray) -> list[str]:
        return [
            f"{hemisphere.side or 'vertex'}_{vertex}"
            for hemisphere in self._narrowed(positions)
            for vertex in hemisphere.vertices.tolist()
        ]

    def place(self, positions: np.ndarray, mean: np.ndarray) -> Surface:
        is_mgh = self.firsts[0].kind == "mgh"
        return Surface(self._narrowed(positions), "mgh" if is_mgh else "gifti")

    def _narrowed(self, positions: np.ndarray) -> tuple[Hemisphere, ...]:
        narrowed = []
        start = 0
        for hemisphere in self.hemispheres:
            own = (positions >= start) & (positions < start + hemisphere.size)
            narrowed.append(replace(hemisphere, vertices=positions[own] - start))
            start += hemisphere.size
        return tuple(narrowed)

    def _halves(self, found: Sequence[Source], argument: str) -> list[Atlas]:
        found = for_sides(found, [hemisphere.side for hemisphere in self.hemispheres], argument)
        return [_labels(*pair) for pair in zip(found, self.firsts, strict=True)]


def open_cortex(firsts: Sequence[Scan], sides: Sequence[str], mesh: Given) -> Cortex:
    hemispheres = [
        Hemisphere(side or scan.side, scan.shape[0], np.arange(scan.shape[0]))
        for scan, side in zip(firsts, sides, strict=True)
    ]
    return Cortex(firsts, with_meshes(hemispheres, mesh))


def without_wall(numbers: np.ndarray, names: Mapping[int, str]) -> Atlas:
    """nibabel numbers the vertices that have no label -1."""
    wall = [number for number, name in names.items() if NO_REGION.search(name)]
    return Atlas(np.where(np.isin(numbers, wall) | (numbers < 0), 0, numbers), names)


def _labels(source: Source, first: Scan) -> Atlas:
    if source.name.endswith(".annot"):
        scan = _annotation(source.name)
    elif source.name.endswith(".label"):
        scan = _label(source.name, first)
    else:
        scan = open_scan(source)
    scan.check_like(first)
    return without_wall(scan.whole_numbers(), scan.labels)


def _annotation(name: str) -> Scan:
    with library_errors(name, "an annotation"):
        colours, table, labels = import_nibabel().freesurfer.read_annot(existing(name), True)
        # The table may skip rows, and the names do not. Black, as Unknown is, looks like a gap.
        used_rows = table.any(axis=1) | (len(table) == len(labels))
        used_rows[0] |= used_rows.sum() < len(labels) and bool(NO_REGION.search(labels[0].decode()))
        numbered = list(enumerate(zip(table[used_rows, 4].tolist(), labels, strict=True), start=1))
    names = {number: label.decode() for number, (_, label) in numbered}
    number_of: dict[int, int] = {}
    used = set(colours.tolist()) - {0}
    for number, (colour, _) in numbered:
        other = number_of.setdefault(colour, number) if colour in used else number
        if other != number and not all(NO_REGION.search(names[own]) for own in (other, number)):
            raise InputError(
                f"{name} gives {names[other]!r} and {names[number]!r} one colour, so they cannot "
                "be told apart. Give each its own, or give the atlas as .label.gii."
            )
    numbers = np.array([number_of.get(colour, 0) for colour in colours.tolist()])
    return Scan(name, "mgh", numbers.shape, 1, lambda _: numbers, labels=names)


def _label(name: str, first: Scan) -> Scan:
    """FreeSurfer's list of vertices, such as lh.cortex.label."""
    with library_errors(name, "a label"):
        vertices = np.atleast_1d(import_nibabel().freesurfer.read_label(existing(name)))
    if (vertices >= first.shape[0]).any():
        raise InputError(
            f"{name} lists vertex {vertices.max()}, and {first.name} has {first.shape[0]} "
            "vertices. Give the label of the surface that the images were resampled to."
        )
    return Scan(name, "mgh", first.shape, 1, lambda _: np.isin(np.arange(*first.shape), vertices))
