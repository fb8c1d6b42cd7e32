"""The figures that show why these candidates were selected."""

from functools import partial

from markupsafe import Markup

from gkms_jax.report.embedding import image, rows_image
from gkms_jax.report.figures.drawing import Margins
from gkms_jax.report.figures.evidence import paths, ranked_w, w_threshold
from gkms_jax.report.figures.frequency import frequency, most_frequent
from gkms_jax.report.figures.labels import labels_width
from gkms_jax.report.figures.p_values import p_values, qq
from gkms_jax.report.rendering import render
from gkms_jax.result import Selection, by_filter, is_conditional, lost_both_paths

MARGINS = Margins(left=0.95, bottom=0.5, right=0.15, top=0.35)  # the legend is above the axes


def section(result: Selection) -> Markup | None:
    """Those of the rule that gave the list. Of the comparators, only one has a W to draw."""
    labelled = MARGINS._replace(right=labels_width(result))
    images = {}
    if is_conditional(result):
        images["p_values"] = image(partial(p_values, result), height=4.0, margins=labelled)
        images["qq"] = image(partial(qq, result), height=3.6, margins=MARGINS)
    elif "w" in result.table:
        images["ranked_w"] = image(partial(ranked_w, result), height=3.6, margins=MARGINS)
    if by_filter(result):
        images["paths"] = image(partial(paths, result), height=4.0, margins=labelled)
    if result.settings.get("draws", 1) > 1:
        images["frequency"] = rows_image(partial(frequency, result), most_frequent(result))
    if not images:
        return None
    return render(
        "evidence.html",
        images=images,
        threshold=w_threshold(result),
        any_selected=bool(result.selected),
        any_lost_both=by_filter(result) and lost_both_paths(result.table).any(),
    )
