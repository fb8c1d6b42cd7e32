"""Slices through an image of W, with the selected voxels outlined."""

from itertools import permutations

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from gkms_jax.errors import InputError, check_count
from gkms_jax.report.drawing import INK, plain_axes
from gkms_jax.result import Selection
from gkms_jax.study.space import Space

PER_ROW = 3
DIRECTIONS = ("The subject's right", "Anterior", "Superior")


def slices(result: Selection, ax: Axes | None = None, *, most: int = 6) -> Axes:
    """Up to `most` axial slices through the selected voxels, or through the largest W if there are none."""
    check_count("most", most)
    if (space := result.study.space) is None:
        raise InputError(
            "slices needs mediators that were images. Read them with gkms.read_images."
        )
    selected = result.table["selected"].to_numpy()
    values = result.table["w" if "w" in result.table else "selected"].to_numpy(float)
    voxels, world, steps = _upright(space)
    extent = voxels.max(axis=0) + 1
    through = (
        2 if extent.min() > 1 or extent[2] == 1 else int(extent.argmin())
    )  # a flat image, face on
    across, up = (axis for axis in range(3) if axis != through)
    weights = selected if selected.any() else np.nan_to_num(values).clip(0)
    levels = _levels(voxels[:, through], weights.astype(float), most)

    ax = plain_axes(ax, (7, 5))
    # One mosaic on one pair of axes, with room above each tile for its position.
    width, height = (
        extent[across] + max(1, extent[across] // 12),
        extent[up] + max(1, extent[up] // 6),
    )
    columns, rows = min(len(levels), PER_ROW), -(-len(levels) // PER_ROW)
    mosaic = np.full((rows * height, columns * width), np.nan)
    chosen = np.zeros(mosaic.shape, bool)
    for tile, level in enumerate(levels):
        left, bottom = tile % columns * width, (rows - 1 - tile // columns) * height
        inside = voxels[:, through] == level
        cells = bottom + voxels[inside, up], left + voxels[inside, across]
        mosaic[cells], chosen[cells] = values[inside], selected[inside]
        position = f"{'xyz'[through]} = {round(world[inside, through].mean(), 1) + 0:g}"
        ax.text(
            left + (extent[across] - 1) / 2,
            bottom + extent[up] - 0.4,
            position,
            ha="center",
            va="bottom",
        )

    # A few voxels have far the largest W; scaling to them would leave the rest of the selection blank.
    limit = np.quantile(values[selected], 0.9) if selected.any() else np.nanmax(np.abs(values))
    limit = float(limit) if limit > 0 else 1.0
    colours = matplotlib.colormaps["coolwarm"]
    aspect = steps[up] / steps[across]
    image = ax.imshow(
        mosaic, colours, vmin=-limit, vmax=limit, origin="lower", interpolation="none"
    )
    ax.plot(*_outline(chosen), color=INK, linewidth=0.8, scalex=False, scaley=False, clip_on=False)
    if "w" in result.table:
        ax.figure.colorbar(
            image, cax=ax.inset_axes((1.02, 0.15, 0.025, 0.7)), label="W", extend="both"
        )
    ax.spines[:].set_visible(False)
    sides = f"{DIRECTIONS[across]} is to the right and {DIRECTIONS[up].lower()} is up"
    ax.set(xticks=[], yticks=[], aspect=aspect, xlabel=f"{sides}; selected voxels are outlined")
    return ax


def _upright(space: Space) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Voxel indices from 0 along the axes nearest to right, anterior and superior; positions; voxel sizes."""
    indices = np.pad(space.coordinates.astype(int), ((0, 0), (0, 3 - space.coordinates.shape[1])))
    linear = space.affine[:3, :3]
    sizes = np.linalg.norm(linear, axis=0)
    order = list(
        max(permutations(range(3)), key=lambda axes: np.abs(linear / sizes)[range(3), axes].sum())
    )
    voxels = indices[:, order] * np.where(linear[range(3), order] < 0, -1, 1)
    return voxels - voxels.min(axis=0), indices @ linear.T + space.affine[:3, 3], sizes[order]


def _levels(depths: np.ndarray, weights: np.ndarray, most: int) -> list[int]:
    """Cut the slices that have any weight into `most` runs, and take the heaviest of each."""
    totals = np.bincount(depths, weights if weights.any() else None)
    occupied = np.flatnonzero(totals)
    return [run[totals[run].argmax()] for run in np.array_split(occupied, min(most, len(occupied)))]


def _outline(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges between cells inside and outside the mask, as one broken line."""
    y, x = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    upright = x[:, None] + [0, 0, np.nan], y[:, None] + [0, 1, np.nan]
    y, x = np.nonzero(np.diff(mask, axis=0, prepend=False, append=False))
    level = x[:, None] + [0, 1, np.nan], y[:, None] + [0, 0, np.nan]
    return np.append(upright[0], level[0]) - 0.5, np.append(upright[1], level[1]) - 0.5
