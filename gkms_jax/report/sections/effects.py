"""The overall effects, and those through each mediator."""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import pandas as pd
from markupsafe import Markup

from gkms_jax.effects.record import Effects
from gkms_jax.report.embedding import rows_image
from gkms_jax.report.figures.forest import forest, largest_effects
from gkms_jax.report.rendering import render


class Row(NamedTuple):
    name: str
    contrast: Hashable | None  # None if there is only one
    values: dict[str, float]


def section(effects: Effects | None) -> Markup | None:
    if effects is None:
        return None
    largest = largest_effects(effects)
    return render(
        "effects.html",
        effects=effects,
        overall=_rows(effects.summary),
        mediators=_rows(largest),
        forest=rows_image(partial(forest, effects), largest) if len(largest) else None,
    )


def _rows(frame: pd.DataFrame) -> list[Row]:
    rows = []
    for key, values in zip(frame.index, frame.to_dict("records"), strict=True):
        contrast, name = key if frame.index.nlevels > 1 else (None, key)
        rows.append(Row(str(name), contrast, values))
    return rows
