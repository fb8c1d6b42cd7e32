"""The overall effects, and those through each mediator."""

from functools import partial
from typing import NamedTuple

import pandas as pd
from markupsafe import Markup

from gkms_jax.effects import sensitivity
from gkms_jax.effects.record import Effects, is_floor, outer_label, proportion_sentences
from gkms_jax.report import formatting
from gkms_jax.report.embedding import image, rows_image
from gkms_jax.report.figures import sensitivity as sensitivity_figure
from gkms_jax.report.figures.drawing import Margins
from gkms_jax.report.figures.forest import forest, largest_effects
from gkms_jax.report.rendering import render


class Row(NamedTuple):
    name: str
    contrast: str | None  # with the class, if any; None if there is only one
    values: dict[str, float]


def section(effects: Effects | None) -> Markup | None:
    if effects is None:
        return None
    largest = largest_effects(effects)
    warnings = effects.settings.get("warnings", [])
    robustness = []
    curve = None
    if effects.bias is not None:
        found = sensitivity.sensitivity(effects)
        robustness = sensitivity.sentences(found)
        margins = Margins(left=1.1, bottom=0.55, right=0.3, top=0.2)
        curve = image(partial(sensitivity_figure.sensitivity, found), 3.2, margins)
    return render(
        "effects.html",
        effects=effects,
        warnings=warnings,
        overall=_rows(effects.summary),
        proportions=proportion_sentences(effects),
        mediators=_rows(largest),
        forest=rows_image(partial(forest, effects), largest) if len(largest) else None,
        p_text=partial(_p_text, effects),
        robustness=robustness,
        curve=curve,
        notes=[note for note in effects.notes if note not in warnings],
    )


def _p_text(effects: Effects, path: str, p: float) -> str:
    text = formatting.p_value(p)
    return f"≤{text}" if is_floor(effects, path, p) and p >= 0.001 else text


def _rows(frame: pd.DataFrame) -> list[Row]:
    rows = []
    for key, values in zip(frame.index, frame.to_dict("records"), strict=True):
        if frame.index.nlevels > 1:
            rows.append(Row(str(key[-1]), outer_label(key[:-1]), values))
        else:
            rows.append(Row(str(key), None, values))
    return rows
