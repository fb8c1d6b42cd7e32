"""Users' inputs as one validated, named, encoded record. Nothing below this layer sees pandas."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gkms_jax import encoding, redundancy
from gkms_jax.alignment import aligned_frames
from gkms_jax.codes import suspected_code
from gkms_jax.errors import InputError, check_choice, counted, listing
from gkms_jax.imputation import impute
from gkms_jax.notes import Note

ROLES = ("exposure", "mediators", "outcome", "confounders")
SPARE_ROWS = 8  # beyond the design's columns: fewer leaves nothing to cross-validate on


@dataclass(frozen=True, eq=False)
class Space:
    """Where mediators lie in an image.

    Attributes:
        shape: of the image's grid, with up to three axes.
        affine: 4 × 4, from voxel indices to positions, as in NIfTI.
        coordinates: a row of voxel indices for each mediator, such as `numpy.argwhere(mask)`.
    """

    shape: tuple[int, ...]
    affine: np.ndarray
    coordinates: np.ndarray

    def __post_init__(self) -> None:
        if np.shape(self.affine) != (4, 4):
            raise InputError(f"affine has shape {np.shape(self.affine)}. Give the image's 4 × 4 matrix.")
        if np.shape(self.shape) not in ((1,), (2,), (3,)):
            raise InputError(f"shape={self.shape!r} is not a grid. Give the lengths of its axes, at most three.")
        object.__setattr__(self, "shape", tuple(map(int, self.shape)))
        object.__setattr__(self, "affine", np.asarray(self.affine, float))
        object.__setattr__(self, "coordinates", np.asarray(self.coordinates))
        try:
            distinct = len(np.unique(np.ravel_multi_index(tuple(self.coordinates.T), self.shape)))
        except (TypeError, ValueError):
            distinct = -1
        if self.coordinates.shape != (distinct, len(self.shape)):
            raise InputError(
                f"coordinates must list different voxels of the grid {self.shape}, a row of whole numbers for each. "
                "Give numpy.argwhere(mask)."
            )


@dataclass(frozen=True, eq=False)
class Voxels:
    """Images as mediators: a subject a row, a voxel a column, and each voxel's atlas region if known."""

    values: pd.DataFrame | np.ndarray
    space: Space
    regions: pd.Series | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.space, Space):
            raise InputError("space must be a gkms.Space(shape, affine, coordinates).")
        if np.shape(self.values)[1:] != (len(self.space.coordinates),):
            raise InputError(
                f"values has shape {np.shape(self.values)}, and space has {len(self.space.coordinates)} voxels. "
                "Give a row for each subject and a column for each voxel."
            )


@dataclass(frozen=True, eq=False)
class Study:
    """Complete rows and usable mediators, in the user's units.

    Attributes:
        exposure: (n, k). The value itself, or one indicator for each level after the first.
        mediators: (n, p), the columns in `names`.
        outcome: (n,) values or level codes; for Cox (n, 2), time and event.
        confounders: (n, c), categories as indicators, of full rank, without an intercept.
        exposure_levels, outcome_levels: labels in code order; empty for a continuous variable.
        rows: the label of each row.
        input_names: every mediator that was given, dropped ones included.
        notes: what was dropped, filled in or inferred.
    """

    exposure: np.ndarray
    mediators: np.ndarray
    outcome: np.ndarray
    confounders: np.ndarray
    family: str
    names: tuple[Hashable, ...]
    input_names: tuple[Hashable, ...]
    rows: tuple[Hashable, ...]
    exposure_name: str
    exposure_levels: tuple[Hashable, ...]
    outcome_name: str
    outcome_levels: tuple[Hashable, ...]
    confounder_names: tuple[str, ...]
    notes: tuple[Note, ...] = ()
    space: Space | None = None

    @property
    def columns(self) -> np.ndarray:
        """Where each of `names` stands in `input_names`."""
        position = {name: index for index, name in enumerate(self.input_names)}
        return np.array([position[name] for name in self.names], dtype=int)

    def with_mediators(self, names: Sequence[Hashable]) -> Self:
        position = {name: index for index, name in enumerate(self.names)}
        return replace(self, names=tuple(names), mediators=self.mediators[:, [position[n] for n in names]])

    def with_rows(self, rows: np.ndarray) -> Self:
        """The study on some rows, given as positions or as a mask. Its design may lose rank."""
        positions = np.arange(len(self.rows))[rows]
        return replace(
            self,
            exposure=self.exposure[positions],
            mediators=self.mediators[positions],
            outcome=self.outcome[positions],
            confounders=self.confounders[positions],
            rows=tuple(self.rows[position] for position in positions),
        )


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
    given = {"exposure": exposure, "mediators": mediators, "outcome": outcome, "confounders": confounders}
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
            worst = [names[j] for j in np.argsort(-gaps.sum(axis=0), kind="stable") if gaps[:, j].any()]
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
        raise InputError(f"{complete.sum()} complete rows are too few: give at least {SPARE_ROWS + 2}. {losses}")
    return complete, notes


def _code_notes(frames: dict[str, pd.DataFrame]) -> list[Note]:
    """Data that did not come through our readers may still hold -9999 for "missing"."""
    notes = []
    for frame in frames.values():
        for name, column in frame.items():
            found = column.dtype.kind in "if" and suspected_code(column.to_numpy(float)[:, None], ())
            if found and abs(found[1]) >= 99:
                message = f"{name!r} has the outlying value {found[1]:g}, which was used. If it means missing, use NaN."
                notes.append(Note("info", message))
    return notes


def _check_design(frames: dict[str, pd.DataFrame], x: np.ndarray, v: np.ndarray, y: np.ndarray | None) -> None:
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
