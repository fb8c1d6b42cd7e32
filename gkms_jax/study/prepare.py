"""Validate, align and encode the inputs of an analysis."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, check_choice, counted, listing
from gkms_jax.study import encoding, redundancy
from gkms_jax.study.alignment import aligned_frames
from gkms_jax.study.codes import suspected_code
from gkms_jax.study.imputation import impute
from gkms_jax.study.notes import Note
from gkms_jax.study.record import SPARE_ROWS, Study
from gkms_jax.study.space import Voxels


def prepare(
    *,
    exposure: Any,
    mediators: Any,
    outcome: Any,
    confounders: Any = None,
    data: pd.DataFrame | None = None,
    family: str = "auto",
    incomplete: str = "auto",
) -> Study:
    """Validate, align and encode. `select` documents the arguments."""
    check_choice("incomplete", incomplete, ("auto", "drop", "impute"))
    space = None
    if isinstance(mediators, Voxels):
        mediators, space = mediators.values, mediators.space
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
        values, missing = values[complete], missing[complete]
        frames = {role: frame[complete] for role, frame in frames.items()}

    x, exposure_levels = encoding.exposure(frames["exposure"])
    y, outcome_levels, family, family_notes = encoding.outcome(frames["outcome"], family)
    v, confounder_notes = encoding.confounders(frames["confounders"])
    _check_design(frames, x, v, y if family == "gaussian" else None)
    notes += row_notes + family_notes + confounder_notes + _code_notes(frames)

    if missing.any() and (imputation_notes := _imputation_notes(missing, input_names)):
        values = impute(values, missing, np.hstack([x, v]))
        notes += imputation_notes
    redundancy.refuse_copies_of_roles(values, input_names, frames)
    kept, mediator_notes = redundancy.usable_mediators(values, input_names, np.hstack([x, v]))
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
    frames: dict[str, pd.DataFrame], missing: np.ndarray, names: Sequence[Hashable], incomplete: str
) -> tuple[np.ndarray, list[Note]]:
    index = frames["exposure"].index
    complete, notes = np.ones(len(index), bool), []
    for role, frame in frames.items():
        for name, column in frame.items():
            if (lost := column.isna().to_numpy() & complete).any():
                message = f"{counted(lost.sum(), 'row')} dropped for a missing value in {name!r} ({role})."
                notes.append(Note("rows", message, tuple(index[lost].tolist())))
                complete &= ~lost
    if incomplete != "impute" and missing.any():
        # A column with no value at all is dropped later, and costs no row.
        gaps = missing & complete[:, None] & ~missing[complete].all(axis=0)
        if (lost := gaps.any(axis=1)).any():
            worst = [
                names[j] for j in np.argsort(-gaps.sum(axis=0), kind="stable") if gaps[:, j].any()
            ]
            cost = (
                f"{lost.sum()} of {complete.sum()} rows have a missing mediator "
                f"({gaps.sum()} cells, most in {listing(worst, most=3)})"
            )
            remedy = "incomplete='impute' (--incomplete impute)"
            if incomplete == "auto" and lost.sum() > 0.25 * complete.sum():
                raise InputError(
                    f"{cost}. Fill the cells with {remedy}, leave those mediators out, or accept the loss "
                    "with incomplete='drop' (--incomplete drop)."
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


def _code_notes(frames: dict[str, pd.DataFrame]) -> list[Note]:
    """Data that did not come through our readers may still hold -9999 for "missing"."""
    notes = []
    for frame in frames.values():
        for name, column in frame.items():
            found = column.dtype.kind in "if" and suspected_code(
                column.to_numpy(float)[:, None], ()
            )
            if found and abs(found[1]) >= 99:
                message = f"{name!r} has the outlying value {found[1]:g}, which was used. If it means missing, use NaN."
                notes.append(Note("info", message))
    return notes


def _check_design(
    frames: dict[str, pd.DataFrame], x: np.ndarray, v: np.ndarray, y: np.ndarray | None
) -> None:
    confounders = listing(frames["confounders"].columns)
    columns = 1 + x.shape[1] + v.shape[1]
    if len(x) < columns + SPARE_ROWS:
        raise InputError(
            f"{len(x)} rows are too few for the {columns} columns that the exposure and the confounders "
            f"{confounders} need. Leave out a text column that has a label for nearly every row."
        )
    if redundancy.dependent_columns(np.hstack([v, x]))[v.shape[1] :].any():
        raise InputError(
            f"The exposure {frames['exposure'].columns[0]!r} is determined by the confounders {confounders}, "
            "so its effect cannot be told from theirs. Leave out the confounder that fixes it."
        )
    if y is not None and redundancy.dependent_columns(np.column_stack([v, x, y]))[-1]:
        raise InputError(
            f"The outcome {frames['outcome'].columns[0]!r} is determined by the exposure and confounders, "
            "so nothing is left to mediate. Check that it is not also given as one of them."
        )


def _imputation_notes(missing: np.ndarray, names: Sequence[Hashable]) -> list[Note]:
    gappy = np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0))
    message = (
        f"{missing[:, gappy].sum()} missing cells in {len(gappy)} mediators were filled from the exposure, the "
        f"confounders and related mediators; complete cases would have lost "
        f"{missing[:, gappy].any(axis=1).sum()} of {len(missing)} rows. Many gaps weaken FDR control."
    )
    return [Note("imputed", message, tuple(names[j] for j in gappy.tolist()))] if len(gappy) else []
