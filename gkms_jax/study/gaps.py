"""Which rows are complete enough to use, and what to say of the others."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gkms_jax.choices import Incomplete
from gkms_jax.errors import InputError, counted, listing
from gkms_jax.study.design import sampling_weights
from gkms_jax.study.notes import Note
from gkms_jax.study.record import SPARE_ROWS

SERIOUS_LOSS = 0.25
REMEDY = "incomplete='impute' (--incomplete impute)"


class Usable(NamedTuple):
    rows: np.ndarray  # a mask
    notes: list[Note]
    warnings: list[str]


def usable_rows(
    frames: dict[str, pd.DataFrame],
    missing: np.ndarray,
    names: Sequence[Hashable],
    incomplete: Incomplete,
) -> Usable:
    """`frames` has every role but the mediators, whose gaps `missing` marks.

    `missing` and `names` need only have the mediators with a gap.
    """
    index = frames["exposure"].index
    kept = np.ones(len(index), bool)
    notes = []
    warnings = []

    def drop(lost: np.ndarray, reason: str) -> None:
        lost = lost & kept
        if lost.any():
            message = f"{counted(lost.sum(), 'row')} dropped for {reason}."
            notes.append(Note("rows", message, tuple(index[lost].tolist())))
            kept[lost] = False

    def drop_gaps(role: str) -> None:
        for name, column in frames[role].items():
            drop(pd.isna(column.array), f"a missing value in {name!r} ({role})")

    for role in frames:
        if role != "confounders":
            drop_gaps(role)
    if "weights" in frames and kept.any():
        weightless = np.zeros(len(index), bool)
        weightless[kept] = sampling_weights(frames["weights"][kept]) == 0
        drop(weightless, "a weight of 0")
    if incomplete != "impute":
        before = kept.sum()
        drop_gaps("confounders")
        if incomplete == "auto" and kept.sum() < (1 - SERIOUS_LOSS) * before:
            warnings.append(
                f"{before - kept.sum()} of {before} rows were dropped for a missing confounder. "
                "That costs power, and misleads if those subjects differ from the rest. Fill the "
                f"gaps with {REMEDY}, or accept the loss with incomplete='drop' "
                "(--incomplete drop)."
            )
        lost, message = _lost_to_mediators(missing, kept, names, incomplete)
        if lost.any():
            notes.append(Note("rows", message, tuple(index[lost].tolist())))
            kept &= ~lost
    if kept.sum() < SPARE_ROWS + 2:
        losses = " ".join(note.message for note in notes)
        raise InputError(
            f"{kept.sum()} complete rows are too few: give at least {SPARE_ROWS + 2}. {losses}"
        )
    return Usable(kept, notes, warnings)


def _lost_to_mediators(
    missing: np.ndarray, kept: np.ndarray, names: Sequence[Hashable], incomplete: Incomplete
) -> tuple[np.ndarray, str]:
    if not missing.any():
        return np.zeros_like(kept), ""
    # A column with no value at all is dropped later, and costs no row.
    gaps = missing & kept[:, None] & ~missing[kept].all(axis=0)
    lost = gaps.any(axis=1)
    counts = gaps.sum(axis=0)
    worst = [names[j] for j in np.argsort(-counts, kind="stable") if counts[j]]
    cost = (
        f"{lost.sum()} of {kept.sum()} rows have a missing mediator "
        f"({gaps.sum()} cells, most in {listing(worst, most=3)})"
    )
    if incomplete == "auto" and lost.sum() > SERIOUS_LOSS * kept.sum():
        remedy = f"Fill the cells with {REMEDY}, or leave those mediators out (--columns)."
        if kept.sum() - lost.sum() >= SPARE_ROWS + 2:
            remedy += " Or accept the loss with incomplete='drop' (--incomplete drop)."
        raise InputError(f"{cost}. {remedy}")
    return lost, f"{cost} and were dropped; {REMEDY} keeps them."


def imputation_notes(missing: np.ndarray, names: Sequence[Hashable]) -> list[Note]:
    partial = np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0))
    if not len(partial):
        return []
    message = (
        f"{missing[:, partial].sum()} missing cells in {len(partial)} mediators were filled from "
        "the exposure, the confounders and related mediators; complete cases would have lost "
        f"{missing[:, partial].any(axis=1).sum()} of {len(missing)} rows. Many gaps weaken FDR "
        "control."
    )
    return [Note("imputed", message, tuple(names[j] for j in partial.tolist()))]
