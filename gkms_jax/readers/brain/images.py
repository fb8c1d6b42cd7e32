"""Brain images to mediators: a row for each subject, a column for each voxel, vertex or edge."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from gkms_jax.errors import GkmsWarning, InputError, listing
from gkms_jax.readers.brain import maskers
from gkms_jax.readers.brain.cifti import Grayordinates, open_grayordinates
from gkms_jax.readers.brain.connectomes import Connectome, open_connectome
from gkms_jax.readers.brain.scans import Atlas
from gkms_jax.readers.brain.sources import Given, sources
from gkms_jax.readers.brain.stack import Gathered, Stack, has_value, open_stack
from gkms_jax.readers.brain.surfaces import Cortex, open_cortex
from gkms_jax.readers.brain.volumes import Grid
from gkms_jax.study.known import NO_REGION
from gkms_jax.study.notes import Note, listed
from gkms_jax.study.space import Voxels

# Each knows its places by their positions in a subject's flat frames. `ordered` gives those of the
# places inside a mask, in the order of the mediators.
Layout = Grid | Cortex | Grayordinates | Connectome

LEAST_COVERAGE = 0.5  # of the places that most subjects have, the share that all must have

ASSUMED_SIDES = (
    "{} does not record which side is left, so left and right may be swapped in the maps, the "
    "figures and the sign of x. Check a known landmark; docs/brain-files.md says how to flip."
)
OUTSIDE = (
    "With no mask, at least {:.0%} of the voxels lie outside the brain, where noise and artefacts "
    "may be selected. Give mask='mask.nii'. For images in MNI space, make one with "
    "nilearn.masking.compute_brain_mask({!r}).to_filename('mask.nii'); for others, with "
    "compute_epi_mask."
)


def read_images(
    images: Given,
    *,
    mask: Given = None,
    atlas: Given = None,
    mesh: Given = None,
    ids: Iterable[Hashable] | None = None,
) -> Voxels | pd.DataFrame:
    """Read volumes, surfaces or connectomes, for use as `mediators`.

    Wherever a file is taken, so is an image of nibabel or nilearn. For two hemispheres give a
    list, with lh or rh in each name. docs/brain-files.md has the formats.

    Args:
        images: a file for each subject, or one stack of them all: NIfTI, Analyze, MGH, GIFTI or
            CIFTI, or square matrices as text, .npy, .mat or arrays.
        mask: its non-zero places are the mediators. It may be one of nilearn's maskers. Without a
            mask or an atlas, they are the places at which no subject has 0 or NaN, or all edges.
        atlas: whole-numbered regions, returned as `regions` for use as `groups`. Label 0 is no
            region: places in the mask that have it are left out, with a warning. For connectomes,
            a table of the nodes with the columns "name" and, for groups, "network".
        mesh: for surfaces, the positions and neighbours of the vertices: FreeSurfer or GIFTI
            surfaces, or "fsaverage5".
        ids: each image's subject, in order; a table's index matches its rows by their order. By
            default they come from the file names ("sub-01" from "sub-01_gm.nii.gz"), and the
            images of a stack or in memory are numbered from 0.

    Returns:
        Single-precision values. Columns are named by voxel indices ("12_30_7"), by hemisphere and
        vertex ("lh_1041"), or by two nodes ("V1--V2"). Parcellated CIFTI files give a plain table.
    """
    stack = open_stack(images)
    if ids is not None:
        index = pd.Index(stack.checked_ids(list(ids), "ids"))
    else:
        index = pd.Index(stack.ids_from_names()) if stack.is_named else pd.RangeIndex(len(stack))
    if mesh is None:
        mesh = _own_mesh(images)
    voxels, notes = read_stack(stack, range(len(stack)), index, mask, atlas, mesh)
    for note in notes:
        warnings.warn(note.message, GkmsWarning, stacklevel=2)
    return voxels


def read_stack(
    stack: Stack,
    subjects: Sequence[int],
    index: pd.Index,
    mask: Given,
    atlas: Given,
    mesh: Given,
    choose: Callable[[list[str]], list[int]] | None = None,
) -> tuple[Voxels | pd.DataFrame, list[Note]]:
    """The `subjects` at these positions of the stack, labelled by `index`.

    `choose` is given the places' names, and says which of them to read.
    """
    if stack.firsts[0].kind == "parcels":
        if any(given is not None for given in (mask, atlas, mesh)):
            raise InputError(f"{stack.names[0]} is parcellated. Leave out mask=, atlas= and mesh=.")
        parcels = list(stack.firsts[0].nodes or ())
        chosen = np.array(choose(parcels) if choose else range(len(parcels)), int)
        wall = {j: parcels[j] for j in chosen.tolist() if NO_REGION.search(parcels[j])}
        chosen = chosen[~np.isin(chosen, list(wall))]
        notes = listed("info", f"{len(wall)} parcels were left out as no region", wall.values())
        values = stack.gather(subjects, chosen, len(parcels)).values
        return pd.DataFrame(values, index, pd.Index(parcels)[chosen]), notes
    layout = _layout(stack, atlas, mesh)
    if isinstance(layout, Connectome) and layout.networks is None:
        atlas = None
    size = sum(math.prod(first.shape) for first in stack.firsts)
    inside, regions, notes = _outline(layout, mask, atlas, size)
    if stack.firsts[0].is_unoriented:
        notes.append(Note("warning", ASSUMED_SIDES.format(stack.names[0])))
    is_implicit = mask is None and atlas is None and not isinstance(layout, Connectome)
    if is_implicit:
        _, frame = next(stack.frames([min(subjects)]))
        inside = has_value(frame)
    chosen = layout.ordered(inside)
    if choose is not None:
        chosen = chosen[choose(layout.names(chosen))]
    if not len(chosen) and not is_implicit:
        raise InputError("No voxel, vertex or edge is inside the mask and the atlas. Check them.")

    gathered = stack.gather(subjects, chosen, size)
    values = gathered.values
    if is_implicit:
        kept = gathered.subjects_with_value[chosen] == len(subjects)
        notes += _coverage_notes(gathered, layout.units, index)
        values = _narrowed_in_place(values, kept)
        chosen = chosen[kept]
        if isinstance(layout, Grid) and (share := layout.outside_share(chosen, gathered.mean)):
            notes.append(Note("warning", OUTSIDE.format(share, stack.names[0])))
    names = pd.Index(layout.names(chosen))
    for row, subject in enumerate(subjects):
        infinite = np.isinf(values[row])
        if infinite.any():
            unit = "voxel " if layout.units == "voxels" else ""
            raise InputError(
                f"{stack.name_of(subject)} is infinite at {unit}{names[infinite.argmax()]} of "
                f"subject {index[row]!r}. Correct the image, or leave the place out of the mask."
            )
    frame = pd.DataFrame(values, index, names, copy=False)
    labels = None if regions is None else _labels(regions, chosen, names)
    return Voxels(frame, layout.place(chosen, gathered.mean), labels), notes


def _own_mesh(images: Given) -> Given:
    """That of nilearn's SurfaceImage."""
    first = images[0] if isinstance(images, list | tuple) else images
    return getattr(first, "mesh", None)


def _layout(stack: Stack, atlas: Given, mesh: Given) -> Layout:
    first = stack.firsts[0]
    if first.axis is not None:
        return open_grayordinates(first, first.axis, mesh)
    if first.kind in ("mgh", "gifti"):
        return open_cortex(stack.firsts, [source.side for source in stack.files[0]], mesh)
    if mesh is not None:
        raise InputError(f"mesh= applies to surfaces, and {first.name} is none. Leave it out.")
    return open_connectome(first, atlas) if first.kind == "matrix" else Grid(first)


def _outline(
    layout: Layout, mask: Given, atlas: Given, size: int
) -> tuple[np.ndarray, Atlas | None, list[Note]]:
    """The places that the mask and the atlas leave, and the atlas."""
    notes = []
    if maskers.is_masker(mask):
        notes += maskers.unused_settings(mask)
        mask = maskers.mask_of(mask)
    names = None
    if maskers.is_masker(atlas):
        notes += maskers.unused_settings(atlas)
        mask = atlas.mask_img if mask is None else mask
        atlas, names = maskers.atlas_of(atlas)
    inside = np.ones(size, bool) if mask is None else layout.mask(sources(mask, "mask"))
    if atlas is None:
        return inside, None, notes
    found = sources(atlas, "atlas")
    regions = layout.atlas(found, names or {})
    unlabelled = np.count_nonzero(inside & (regions.numbers == 0))
    if unlabelled and (mask is not None or layout.units == "grayordinates"):
        message = (
            f"{unlabelled} {layout.units} of the {'images' if mask is None else 'mask'} were left "
            f"out: {listing(source.name for source in found)} gives them label 0, no region."
        )
        notes.append(Note("info", message))
    return inside & (regions.numbers != 0), regions, notes


def _labels(atlas: Atlas, chosen: np.ndarray, names: pd.Index) -> pd.Series:
    numbers = pd.Series(atlas.numbers[chosen].astype(int), names, name="region")
    return numbers.map(atlas.named()) if atlas.names else numbers


def _coverage_notes(gathered: Gathered, units: str, index: pd.Index) -> list[Note]:
    """What it cost to keep only the places that every subject has. A high cost is refused."""
    counts = gathered.subjects_with_value
    everyone = np.count_nonzero(counts == len(index))
    most = np.count_nonzero(counts > len(index) / 2)
    some = np.count_nonzero(counts) - everyone
    if not everyone or everyone < LEAST_COVERAGE * most:
        fewest = index[np.argsort(gathered.places_with_value, kind="stable")[:3]]
        raise InputError(
            f"Only {everyone} {units} are neither 0 nor NaN in every subject, and {most} are in "
            f"most. The subjects with the fewest are {listing(fewest)}: check their images. If 0 "
            "is a real value, say which places are mediators with mask='FILE'."
        )
    if everyone == len(counts):
        return []
    message = (
        f"With no mask, the mediators are the {everyone} {units} at which no subject has 0 or NaN. "
        f"{len(counts) - everyone} were left out, of which {some} have a value in some subjects. "
        "If that still includes space outside the brain, give mask='FILE'."
    )
    return [Note("info", message)]


def _narrowed_in_place(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """`values[:, kept]` in the same memory: a second copy may not fit."""
    if kept.all():
        return values
    shape = (len(values), np.count_nonzero(kept))
    narrow = values.reshape(-1)[: math.prod(shape)].reshape(shape)
    for row in range(len(values)):
        narrow[row] = values[row, kept]
    return narrow
