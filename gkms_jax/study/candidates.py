"""From the mediators as they were given to the columns that are analysed."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from gkms_jax.choices import Transform
from gkms_jax.errors import check_choice, check_fraction
from gkms_jax.study import categories, compositions, counts, leakage, rarity, redundancy
from gkms_jax.study.encoding import Levels
from gkms_jax.study.imputation import impute
from gkms_jax.study.notes import Note


@dataclass(frozen=True)
class Preparation:
    """`select` documents `transform` and `min_present`.

    Images are never taken for compositions, though scaling to a global mean fixes their total.
    """

    transform: Transform = "auto"
    min_present: float = 0.0
    is_image: bool = False

    def __post_init__(self) -> None:
        check_choice("transform", self.transform, get_args(Transform))
        if self.min_present != 0:
            check_fraction("min_present", self.min_present)

    @property
    def may_keep_depth(self) -> bool:
        """Whether read counts, if that is what they are, still carry each subject's total."""
        return self.transform == "log" if self.is_image else self.transform != "log-ratio"


class Analysed(NamedTuple):
    """The first three are `Study`'s `mediators`, `names` and `indicators`."""

    values: np.ndarray
    names: tuple[Hashable, ...]
    indicators: tuple[tuple[Hashable, Hashable], ...]
    notes: list[Note]
    warnings: list[str]


def analysed_columns(
    values: np.ndarray,
    input_names: tuple[Hashable, ...],
    levels: Mapping[int, Levels],
    covariates: np.ndarray,
    frames: dict[str, pd.DataFrame],
    preparation: Preparation,
    has_gaps: bool,
) -> Analysed:
    """`values` has codes in the columns that `levels` lists. `frames` has the other roles."""
    for j in levels:
        categories.refuse_copy(input_names[j], values[:, j], frames)
    values, names, source, level_notes = categories.expanded(values, input_names, levels)
    is_quantity = ~np.isin(source, list(levels))
    is_rare, rarity_notes = rarity.too_rare(values, names, preparation.min_present, is_quantity)
    notes = level_notes + rarity_notes
    is_full_rank = not has_gaps and redundancy.is_plainly_full_rank(values, covariates)

    given = values
    warnings: list[str] = []
    if not preparation.is_image or preparation.transform in ("log", "log-ratio"):
        values, scale_notes, warnings = compositions.transformed(
            values, names, preparation.transform, is_quantity, ~is_rare, is_full_rank
        )
        notes += scale_notes
    if values is not given:
        leakage.refuse_copies_of_roles(given, names, frames)
        is_full_rank = False
    elif not preparation.is_image:
        value_notes, value_warnings = categories.few_valued(values, names, ~is_rare)
        notes += value_notes
        warnings += value_warnings
        if preparation.transform == "auto":
            warnings += counts.raw_count_warnings(values, is_quantity & ~is_rare)

    if has_gaps:
        values = impute(values, np.isnan(values), covariates)
        for j in levels:
            if np.isfinite(values[:, source == j]).all() and np.ptp(values[:, source == j]) > 0:
                values[:, source == j] = categories.likeliest_levels(values[:, source == j])
    leakage.refuse_copies_of_roles(values, names, frames)
    kept, redundancy_notes = redundancy.usable_mediators(
        values, names, covariates, is_rare, is_full_rank
    )
    notes += redundancy_notes

    indicators = []
    for j in levels:
        columns = np.flatnonzero(source == j)
        if len(columns) > 1:
            indicators += [(names[column], input_names[j]) for column in columns]
            notes += _lost_levels(input_names[j], kept[columns])
    if not kept.all():
        names = tuple(compress(names, kept))
        values = values[:, kept]
    return Analysed(values, names, tuple(indicators), notes, warnings)


def _lost_levels(name: Hashable, kept: np.ndarray) -> list[Note]:
    if kept.all():
        return []
    if kept.any():
        return [Note("info", f"The levels of {name!r} that were left out count as its commonest.")]
    message = f"The mediator {name!r} was dropped: each of its levels is rare or redundant."
    return [Note("mediators", message, (name,))]
