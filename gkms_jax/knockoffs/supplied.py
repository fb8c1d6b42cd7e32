"""Knockoffs, or a covariance, that the user brings, lined up with what is analysed."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.tree_util import Partial

from gkms_jax.aliases import Columns, Values
from gkms_jax.errors import InputError, listing
from gkms_jax.knockoffs.model import Candidates, KnockoffModel, Knockoffs
from gkms_jax.study.alignment import aligned_frames
from gkms_jax.study.mediators import mediator_values
from gkms_jax.study.record import Study
from gkms_jax.study.space import Voxels


@dataclass(frozen=True, eq=False)
class Supplied(KnockoffModel):
    """One draw, with the mediators' row labels and column names."""

    frame: pd.DataFrame

    def is_dense(self, p: int, n: int) -> bool:
        return False

    def fit(self, key: Array, candidates: Candidates) -> Knockoffs:
        study = candidates.given
        frame = self.frame
        if tuple(frame.index) != study.rows:
            frame = frame.iloc[_positions(frame.index, study.rows, "knockoffs", "row")]
        frame = frame.iloc[:, _positions(frame.columns, study.names, "knockoffs", "column")]
        values = mediator_values(frame)
        if np.isnan(values).any():
            raise InputError(
                "knockoffs has missing values in rows that are analysed. Supply complete knockoffs."
            )
        standardised = (values - candidates.centre) / candidates.scale
        return Knockoffs(Partial(_draw, jnp.asarray(standardised.T)), "supplied by the user")


def supplied_knockoffs(
    knockoffs: Values,
    roles: Mapping[str, Columns | Voxels | None],
    data: pd.DataFrame | None,
    p: int,
) -> Supplied:
    """An array takes the row labels and names that the p mediators were given."""
    if isinstance(knockoffs, pd.DataFrame):
        return Supplied(knockoffs)
    if np.ndim(knockoffs) != 2 or np.shape(knockoffs)[1] != p:
        raise InputError(
            "knockoffs must be a name such as 'model-x', a gkms.ModelX or gkms.FixedX, or values "
            f"with a row for each subject and {p} columns, like the mediators."
        )
    mediators = roles["mediators"]
    if isinstance(mediators, Voxels):
        mediators = mediators.values
    given = {**roles, "mediators": mediators, "knockoffs": np.asarray(knockoffs)}
    frames, _ = aligned_frames(given, data)
    return Supplied(frames["knockoffs"].set_axis(frames["mediators"].columns, axis=1))


def supplied_covariance(covariance: Values, study: Study) -> np.ndarray:
    """(p, p), for the study's mediators."""
    p = len(study.input_names)
    if isinstance(covariance, pd.DataFrame):
        axes = [_positions(axis, study.names, "covariance", "mediator") for axis in covariance.axes]
    elif np.shape(covariance) == (p, p):
        axes = [study.columns, study.columns]
    else:
        raise InputError(f"covariance has shape {np.shape(covariance)}. Give a {p} × {p} matrix.")
    matrix = np.asarray(covariance, dtype=float)[np.ix_(*axes)]
    is_positive = np.isfinite(matrix).all() and (np.diag(matrix) > 0).all()
    if not is_positive or not np.allclose(matrix, matrix.T):
        raise InputError("covariance must be finite and symmetric, with a positive diagonal.")
    return matrix


def _draw(knockoffs: Array, key: Array) -> Array:
    return knockoffs


def _positions(
    axis: pd.Index, wanted: tuple[Hashable, ...], argument: str, kind: str
) -> np.ndarray:
    if not axis.is_unique:
        raise InputError(
            f"{argument} repeats a {kind} label. Label it as the mediators are, each once."
        )
    found = axis.get_indexer(pd.Index(wanted))
    if (found < 0).any():
        absent = listing(wanted[j] for j in np.flatnonzero(found < 0))
        raise InputError(f"{argument} has no {kind} {absent}. Label it as the mediators are.")
    return found
