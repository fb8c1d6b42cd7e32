"""Validate, align and encode the inputs of an analysis."""

from collections.abc import Hashable, Sequence
from typing import get_args

import numpy as np
import pandas as pd

from gkms_jax.aliases import Columns
from gkms_jax.choices import FamilyChoice, Incomplete
from gkms_jax.errors import InputError, check_choice, counted, listing
from gkms_jax.study import encoding, redundancy
from gkms_jax.study.alignment import aligned_frames
from gkms_jax.study.codes import code_notes
from gkms_jax.study.imputation import impute
from gkms_jax.study.notes import Note
from gkms_jax.study.record import SPARE_ROWS, Study
from gkms_jax.study.space import Voxels


def prepare(
    *,
    exposure: Columns | None,
    mediators: Columns | Voxels | None,
    outcome: Columns | None,
    confounders: Columns | None = None,
    data: pd.DataFrame | None = None,
    family: FamilyChoice = "auto",
    incomplete: Incomplete = "auto",
) -> Study:
    """Validate, align and encode. `select` documents the arguments."""
    check_choice("incomplete", incomplete, get_args(Incomplete))
    space = None
    if isinstance(mediators, Voxels):
        space = mediators.space
        mediators = mediators.values
    given = {
        "exposure": exposure,
        "mediators": mediators,
        "outcome": outcome,
        "confounders": confounders,
    }
    frames, notes = aligned_frames(given, data)
    input_names = tuple(frames["mediators"].columns.tolist())
    values = encoding.mediator_values(frames.pop("mediators"))

    missing = np.isnan(values)
    complete, row_notes = _complete_rows(frames, missing, input_names, incomplete)
    if not complete.all():
        values = values[complete]
        missing = missing[complete]
        frames = {role: frame[complete] for role, frame in frames.items()}

    x, exposure_levels = encoding.exposure(frames["exposure"])
    y, outcome_levels, family, family_notes = encoding.outcome(frames["outcome"], family)
    v, confounder_notes = encoding.confounders(frames["confounders"])
    _check_design(frames, x, v, y if family == "gaussian" else None)
    notes += row_notes + family_notes + confounder_notes + code_notes(frames.values())

    design = np.hstack([x, v])
    imputation_notes = _imputation_notes(missing, input_names)
    if imputation_notes:
        values = impute(values, missing, design)
        notes += imputation_notes
    redundancy.refuse_copies_of_roles(values, input_names, frames)
    kept, mediator_notes = redundancy.usable_mediators(values, input_names, design)
    return Study(
        exposure=x,
        mediators=values if kept.all() else values[:, kept],
        outcome=y,
        confounders=v,
        family=family,
        names=tuple(name for name, keep in zip(input_names, kept, strict=True) if keep),
        input_names=input_names,
        rows=tuple(frames["exposure"].index.tolist()),
        exposure_name=str(frames["exposure"].columns[0]),
        exposure_levels=exposure_levels,
        outcome_name=", ".join(map(str, frames["outcome"].columns)),
        outcome_levels=outcome_levels,
        confounder_names=tuple(map(str, frames["confounders"].columns)),
        notes=tuple(notes + mediator_notes),
        space=space,
    )


def _complete_rows(
    frames: dict[str, pd.DataFrame],
    missing: np.ndarray,
    names: Sequence[Hashable],
    incomplete: Incomplete,
) -> tuple[np.ndarray, list[Note]]:
    index = frames["exposure"].index
    complete = np.ones(len(index), bool)
    notes = []
    for role, frame in frames.items():
        for name, column in frame.items():
            lost = column.isna().to_numpy() & complete
            if lost.any():
                message = (
                    f"{counted(lost.sum(), 'row')} dropped for a missing value in {name!r} "
                    f"({role})."
                )
                notes.append(Note("rows", message, tuple(index[lost].tolist())))
                complete &= ~lost
    if incomplete != "impute" and missing.any():
        # A column with no value at all is dropped later, and costs no row.
        gaps = missing & complete[:, None] & ~missing[complete].all(axis=0)
        lost = gaps.any(axis=1)
        if lost.any():
            counts = gaps.sum(axis=0)
            worst = [names[j] for j in np.argsort(-counts, kind="stable") if counts[j]]
            cost = (
                f"{lost.sum()} of {complete.sum()} rows have a missing mediator "
                f"({gaps.sum()} cells, most in {listing(worst, most=3)})"
            )
            remedy = "incomplete='impute' (--incomplete impute)"
            if incomplete == "auto" and lost.sum() > 0.25 * complete.sum():
                raise InputError(
                    f"{cost}. Fill the cells with {remedy}, leave those mediators out, or accept "
                    "the loss with incomplete='drop' (--incomplete drop)."
                )
            message = f"{cost} and were dropped; {remedy} keeps them."
            notes.append(Note("rows", message, tuple(index[lost].tolist())))
            complete &= ~lost
    if complete.sum() < SPARE_ROWS + 2:
        losses = " ".join(note.message for note in notes)
        raise InputError(
            f"{complete.sum()} complete rows are too few: give at least {SPARE_ROWS + 2}. {losses}"
        )
    return complete, notes


def _check_design(
    frames: dict[str, pd.DataFrame], x: np.ndarray, v: np.ndarray, y: np.ndarray | None
) -> None:
    confounders = listing(frames["confounders"].columns)
    columns = 1 + x.shape[1] + v.shape[1]
    if len(x) < columns + SPARE_ROWS:
        raise InputError(
            f"{len(x)} rows are too few for the {columns} columns that the exposure and the "
            f"confounders {confounders} need. Leave out a text column that has a label for nearly "
            "every row."
        )
    if redundancy.dependent_columns(np.hstack([v, x]))[v.shape[1] :].any():
        raise InputError(
            f"The exposure {frames['exposure'].columns[0]!r} is determined by the confounders "
            f"{confounders}, so its effect cannot be told from theirs. Leave out the confounder "
            "that fixes it."
        )
    if y is not None and redundancy.dependent_columns(np.column_stack([v, x, y]))[-1]:
        raise InputError(
            f"The outcome {frames['outcome'].columns[0]!r} is determined by the exposure and "
            "confounders, so nothing is left to mediate. Check that it is not also given as one "
            "of them."
        )


def _imputation_notes(missing: np.ndarray, names: Sequence[Hashable]) -> list[Note]:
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
