"""What effect estimation returns, and how it reads."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Effects:
    """Mediation effects with their intervals and p-values.

    With an exposure of more than two levels, both frames have an outer index level, "contrast".

    Attributes:
        table: by "mediator": `alpha`, `beta` and `indirect`, each with `_low`, `_high` and `_p`.
        summary: by "effect" (direct, indirect, total): `estimate`, `low`, `high` and `p`.
        contrast: the exposures that are compared, in the user's labels or units.
        scale: the unit of the direct, indirect and total effects.
        settings: the seed and every choice as it was resolved, in plain JSON types.
        notes: how to read the numbers, and reasons for care.
    """

    table: pd.DataFrame
    summary: pd.DataFrame
    contrast: str
    scale: str
    settings: dict[str, Any]
    notes: tuple[str, ...]
