"""Where the selected mediators lie: in a volume, on a surface, or in a matrix."""

from dataclasses import replace
from functools import partial
from importlib import import_module

from markupsafe import Markup

from gkms_jax.report.embedding import image
from gkms_jax.report.figures.cortex import cortex
from gkms_jax.report.figures.drawing import Margins
from gkms_jax.report.figures.highlights import Highlights, highlights
from gkms_jax.report.figures.matrix import matrix
from gkms_jax.report.figures.slices import slices
from gkms_jax.report.figures.volume import background_of, is_solid, volume
from gkms_jax.report.maps import file_names
from gkms_jax.report.rendering import render
from gkms_jax.result import Selection
from gkms_jax.study.space import Edges, Space, Surface

SLICE_MARGINS = Margins(left=0.2, bottom=0.4, right=1.1, top=0.15)
BRAIN_MARGINS = Margins(left=0.05, bottom=0.05, right=0.95, top=0.05)
MATRIX_MARGINS = Margins(left=1.6, bottom=1.5, right=1.2, top=0.1)


def section(result: Selection) -> Markup | None:
    space = result.study.space
    if space is None:
        return None
    shown = highlights(result)
    pictures: dict[str, str] = {}
    if isinstance(space, Edges):
        pictures = {"matrix": image(partial(matrix, space, shown), 6.8, MATRIX_MARGINS)}
    elif isinstance(space, Space) and is_solid(space) and _has_nilearn():
        pictures = _volume(space, shown)
    elif isinstance(space, Space):
        pictures = {"slices": image(partial(slices, result), 5.4, SLICE_MARGINS)}
    elif isinstance(space, Surface) and _has_nilearn():
        pictures = _surface(space, shown)
    return render(
        "location.html",
        space=space,
        pictures=pictures,
        shown=shown,
        lacks_mesh=isinstance(space, Surface) and space.positions() is None,
        lacks_nilearn=not pictures and not _has_nilearn(),
        map_files=file_names(space, shown.name),
        finding_files=file_names(space, "finding") if "group" in result.table else [],
        mesh_advice="To see the cortex here, give its mesh with mesh= (--mesh).",
    )


def _has_nilearn() -> bool:
    """Imported before drawing, which would undo what a notebook's backend sets up on import."""
    try:
        import_module("nilearn.plotting")
    except ImportError:
        return False
    return True


def _volume(space: Space, shown: Highlights) -> dict[str, str]:
    return {background_of(space): image(partial(volume, space, shown), 4.2, BRAIN_MARGINS)}


def _surface(space: Surface, shown: Highlights) -> dict[str, str]:
    pictures = {}
    if space.hemispheres and space.positions() is not None:
        pictures["cortex"] = image(partial(cortex, space, shown), 5.2, BRAIN_MARGINS)
    below = space.split(shown.levels)[-1]
    if space.volume is not None and is_solid(space.volume) and below.any():
        pictures |= _volume(space.volume, replace(shown, levels=below))
    return pictures
