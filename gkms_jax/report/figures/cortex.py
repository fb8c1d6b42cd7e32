"""Vertices on their mesh, inflated so that the sulci show, drawn by nilearn."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from gkms_jax.report.figures.highlights import Highlights
from gkms_jax.study.space import Hemisphere, Surface

SIDES = {"lh": "Left", "rh": "Right", "": "Surface"}
VERTICES_A_STEP = 150  # a step of smoothing reaches one neighbour, so a finer mesh needs more


def cortex(space: Surface, shown: Highlights, ax: Axes) -> None:
    """A column for each hemisphere, with its lateral view above its medial one."""
    from nilearn import plotting

    ax.set_axis_off()
    box = ax.get_position()
    halves = zip(space.hemispheres, space.split(shown.levels), strict=False)
    for column, (hemisphere, levels) in enumerate(halves):
        points, depth = inflated(hemisphere)
        for row, view in enumerate(("lateral", "medial")):
            left = (column + (2 - len(space.hemispheres)) / 2) / 2
            bottom = (1 - row) / 2
            corner = (box.x0 + left * box.width, box.y0 + bottom * box.height)
            panel = ax.figure.add_axes((*corner, box.width / 2, box.height / 2), projection="3d")
            plotting.plot_surf(
                (points.copy(), hemisphere.triangles),
                hemisphere.filled(levels, 0),
                bg_map=0.3 + 0.12 * np.tanh(2 * depth / (depth.std() or 1)),
                hemi="right" if hemisphere.side == "rh" else "left",
                view=view,
                threshold=0.5,
                avg_method="max",
                alpha=1,
                colorbar=False,
                axes=panel,
                **shown.colouring,
            )
            _fill(panel, points - points.mean(axis=0))
            title = f"{SIDES[hemisphere.side]}, {view}"
            ax.text(left + 0.25, bottom + 0.5, title, ha="center", va="top", transform=ax.transAxes)
    shown.add_scale(ax)


def inflated(hemisphere: Hemisphere) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed points, and how deep below them each vertex lay."""
    points = np.asarray(hemisphere.points, float)
    whole = replace(hemisphere, vertices=np.arange(hemisphere.size)).adjacency()
    assert whole is not None
    counts = 1 + whole.sum(axis=1)[:, None]
    neighbours = whole.astype(float)
    smooth = points
    for _ in range(hemisphere.size // VERTICES_A_STEP):
        smooth = (smooth + neighbours @ smooth) / counts
    corners = smooth[hemisphere.triangles]
    normals = np.zeros_like(smooth)
    facing = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    np.add.at(normals, np.asarray(hemisphere.triangles), facing[:, None])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-12)
    depth = np.sum((smooth - points) * normals, axis=1)
    return smooth, depth - depth.mean()


def _fill(panel: Axes, points: np.ndarray) -> None:
    """Undistorted, as large as the panel allows, and as pixels: there are too many triangles."""
    low = points.min(axis=0)
    high = points.max(axis=0)
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    panel.set_proj_type("ortho")  # type: ignore[attr-defined]
    panel.set_box_aspect(high - low, zoom=1.5)  # type: ignore[call-arg]
    panel.patch.set_visible(False)
    for triangles in panel.collections:
        triangles.set(rasterized=True, clip_on=False)
