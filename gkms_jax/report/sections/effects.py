"""The direct, indirect and total effects, and those through each mediator."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from gkms_jax.effects import record, sensitivity
from gkms_jax.effects.record import Effects, is_floor, is_overall, outer_label
from gkms_jax.report import formatting
from gkms_jax.report.embedding import image, rows_image
from gkms_jax.report.figures import sensitivity as sensitivity_figure
from gkms_jax.report.figures.drawing import Margins
from gkms_jax.report.figures.forest import forest, largest_effects
from gkms_jax.report.rendering import render

WORLDS = {
    "reference": "Nothing",
    "exposure alone": "The direct path",
    "mediators alone": "The mediators",
    "exposed": "Both",
}


class Row(NamedTuple):
    name: str
    contrast: str | None  # with the class, if any; None if there is only one
    values: dict[str, float]


def header(effects: Effects) -> Markup:
    """The top of a page that has no selection."""
    answer, *details = record.heading(effects)
    return render("effects_header.html", answer=answer, details=details)


def section(effects: Effects | None, beside: Effects | None = None) -> Markup | None:
    """`beside` are the selected mediators' effects, if `effects` are the overall ones."""
    if effects is None:
        return None
    largest = largest_effects(effects)
    warnings = effects.settings.get("warnings", [])
    said_elsewhere = [*warnings, *(beside.notes if beside else ())]
    named = _has_two_decompositions(effects)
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
        title="Through all candidates together" if is_overall(effects) else "Effects",
        warnings=warnings,
        summary=_rows(record.overall_rows(effects, named)),
        has_indirect=is_overall(effects) or len(effects.table),
        sentences=record.named_proportions(effects, named) + record.beside_overall(effects, beside),
        worlds=WORLDS,
        risks=_rows(effects.risks if len(effects.table) else None),
        e_values=_rows(effects.e_values),
        paths=_paths(effects),
        unit=largest.index.names[-1],
        found=_rows(largest),
        count=len(record.findings(effects)),
        added=_rows(record.adjusted_for(effects)),
        forest=rows_image(partial(forest, effects), largest) if len(largest) else None,
        p_text=partial(_p_text, effects),
        robustness=robustness,
        curve=curve,
        notes=[note for note in effects.notes if note not in said_elsewhere],
    )


def _p_text(effects: Effects, path: str, p: float) -> str:
    text = formatting.p_value(p)
    return f"≤{text}" if is_floor(effects, path, p) and p >= 0.001 else text


def _paths(effects: Effects) -> dict[str, str]:
    """The heading of each column that a mediator's row may have."""
    paths = {"alpha": "α, path a", "beta": "β, path b", "indirect": "Indirect effect"}
    if effects.settings["model"] != "linear":
        paths["beta"] = "Importance, path b"
    if "total_indirect" in effects.table:
        paths |= {"indirect": "Pure indirect effect", "total_indirect": "Total indirect effect"}
    return paths


def _has_two_decompositions(effects: Effects) -> bool:
    if effects.decomposition is None or effects.table.empty:
        return False
    direct = effects.decomposition["estimate"].to_numpy().reshape(-1, 3, 2)[..., 0]
    return not np.allclose(direct[:, 0], direct[:, 1], atol=0)


def _rows(frame: pd.DataFrame | None) -> list[Row]:
    if frame is None:
        return []
    rows = []
    for key, values in zip(frame.index, frame.to_dict("records"), strict=True):
        if frame.index.nlevels > 1:
            rows.append(Row(str(key[-1]), outer_label(key[:-1]), values))
        else:
            rows.append(Row(str(key), None, values))
    return rows
