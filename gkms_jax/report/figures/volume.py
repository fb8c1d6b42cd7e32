"""Voxels over the MNI152 template or the subjects' mean image, drawn by nilearn."""

from typing import TYPE_CHECKING, Literal

import numpy as np
from matplotlib.axes import Axes

from gkms_jax.report.figures.highlights import Highlights
from gkms_jax.study.space import Space

if TYPE_CHECKING:
    from nibabel import Nifti1Image
    from nilearn.plotting.displays import BaseSlicer

Background = Literal["template", "mean", "mask"]

CUTS = 6
SHORTEST_AXIS = 8  # voxels; a thinner grid is no picture of a brain
# Where the usual grids of MNI space end, in millimetres: the least and the most x, y and z.
MNI_ENDS = np.array([[(-100, -65), (-137, -98), (-90, -35)], [(65, 100), (65, 102), (65, 116)]])


def is_solid(space: Space) -> bool:
    return len(space.shape) == 3 and min(space.shape) >= SHORTEST_AXIS


def background_of(space: Space) -> Background:
    """Headers seldom say which space is theirs, so MNI's is known by its lopsided extent."""
    corners = np.argwhere(np.ones((2, 2, 2))) * (np.array(space.shape) - 1)
    positions = corners @ space.affine[:3, :3].T + space.affine[:3, 3]
    ends = np.array([positions.min(axis=0), positions.max(axis=0)])
    is_mni = ((ends >= MNI_ENDS[..., 0]) & (ends <= MNI_ENDS[..., 1])).all()
    if is_mni and ends[:, 1].sum() < -15:  # more lies behind the origin than before it
        return "template"
    return "mask" if space.mean is None else "mean"


def volume(space: Space, shown: Highlights, ax: Axes) -> None:
    """Axial slices and, above them, a glass brain or slices through the strongest voxel."""
    from nilearn import plotting

    background = background_of(space)
    levels = _image(space, space.filled(shown.levels, 0))
    positions = space.positions()
    anatomy = _background_image(space, background)

    ax.set_axis_off()
    top = _part(ax, bottom=0.42, height=0.58)
    if background == "template":
        above = plotting.plot_glass_brain(None, display_mode="lyrz", axes=top, annotate=False)
    else:
        peak = positions[shown.levels.argmax()] if shown.levels.any() else positions.mean(axis=0)
        above = _slices(top, "ortho", peak.tolist(), anatomy)
    below = _slices(_part(ax, 0, 0.4), "z", _heights(space, shown.levels), anatomy)
    for display in (above, below):
        if shown.levels.any():
            display.add_overlay(
                levels,
                resampling_interpolation="nearest",
                interpolation="nearest",
                threshold=0.5,
                **shown.colouring,
            )
        display.annotate(size=8)
    shown.add_scale(ax)


def _slices(ax: Axes, mode: str, cuts: list[float], anatomy: "Nifti1Image") -> "BaseSlicer":
    from nilearn import plotting

    values = anatomy.get_fdata()[::2, ::2, ::2]
    low, high = np.quantile(values[values != 0] if values.any() else 0, [0.01, 0.99])
    margin = 0.15 * (high - low) or 1  # neither black nor white, so that the colours stand out
    return plotting.plot_anat(
        anatomy,
        cut_coords=cuts,
        display_mode=mode,
        axes=ax,
        annotate=False,
        draw_cross=False,
        colorbar=False,
        black_bg=False,
        threshold=1e-9,  # outside the brain stays white
        vmin=low - margin,
        vmax=high + margin,
    )


def _heights(space: Space, levels: np.ndarray) -> list[float]:
    """In millimetres: the layers that show most, or else the largest, and none near another."""
    heights = space.positions()[:, 2]
    step = np.abs(space.affine[2, :3]).max()
    layers = np.round((heights - heights.min()) / step).astype(int)
    totals = np.bincount(layers, levels + 1 / len(levels))
    gap = len(totals) // (2 * CUTS)
    chosen: list[int] = []
    while totals.any() and len(chosen) < CUTS:
        chosen.append(int(totals.argmax()))
        totals[max(chosen[-1] - gap, 0) : chosen[-1] + gap + 1] = 0
    return [float(heights.min() + step * layer) for layer in sorted(chosen)]


def _background_image(space: Space, background: Background) -> "Nifti1Image":
    if background == "template":
        from nilearn.datasets import load_mni152_template

        return load_mni152_template(resolution=1)
    mask = space.filled(np.ones(len(space)), 0)
    return _image(space, mask if space.mean is None else space.mean)


def _image(space: Space, grid: np.ndarray) -> "Nifti1Image":
    from nibabel import Nifti1Image

    return Nifti1Image(grid.astype(np.float32), space.affine)


def _part(ax: Axes, bottom: float, height: float) -> Axes:
    box = ax.get_position()
    return ax.figure.add_axes(
        (box.x0, box.y0 + bottom * box.height, box.width, height * box.height)
    )
