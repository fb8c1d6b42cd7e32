"""Where the selected voxels lie."""

from functools import partial

from markupsafe import Markup

from gkms_jax.report.embedding import image
from gkms_jax.report.figures.drawing import Margins
from gkms_jax.report.figures.slices import slices
from gkms_jax.report.rendering import render
from gkms_jax.result import Selection
from gkms_jax.study.space import Space

MARGINS = Margins(left=0.2, bottom=0.4, right=1.1, top=0.15)


def section(result: Selection) -> Markup | None:
    if not isinstance(result.study.space, Space):
        return None
    return render(
        "location.html",
        slices=image(partial(slices, result), height=5.4, margins=MARGINS),
        map_file="w.nii.gz" if "w" in result.table else "selected.nii.gz",
    )
