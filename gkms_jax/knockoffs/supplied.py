"""Line up knockoffs, or a covariance, that the user brings with the rows and columns that are analysed."""

from typing import Any

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.study.alignment import aligned_frames
from gkms_jax.study.encoding import mediator_values
from gkms_jax.study.record import Study
from gkms_jax.study.space import Voxels


def labelled_knockoffs(
    knockoffs: Any, roles: dict[str, Any], data: Any, study: Study
) -> pd.DataFrame:
    """An array takes the row labels and names that the mediators were given."""
    if isinstance(knockoffs, pd.DataFrame):
        return knockoffs
    if np.ndim(knockoffs) != 2 or np.shape(knockoffs)[1] != len(study.input_names):
        raise InputError(
            "knockoffs must be 'model-x', 'fixed-x', a gkms.ModelX or gkms.FixedX, or values with a row for each "
            f"subject and {len(study.input_names)} columns, like the mediators."
        )
    mediators = (
        roles["mediators"].values if isinstance(roles["mediators"], Voxels) else roles["mediators"]
    )
    frames, _ = aligned_frames(
        {**roles, "mediators": mediators, "knockoffs": np.asarray(knockoffs)}, data
    )
    return frames["knockoffs"].set_axis(frames["mediators"].columns, axis=1)


def supplied_knockoffs(knockoffs: pd.DataFrame, study: Study) -> np.ndarray:
    """(n, p), for the study's rows and mediators."""
    rows: Any = slice(None)
    if tuple(knockoffs.index) != study.rows:
        rows = _positions(knockoffs.index, study.rows, "knockoffs", "row")
    frame = knockoffs.iloc[rows, _positions(knockoffs.columns, study.names, "knockoffs", "column")]
    values = mediator_values(frame)
    if np.isnan(values).any():
        raise InputError(
            "knockoffs has missing values in rows that are analysed. Supply complete knockoffs."
        )
    return values


def supplied_covariance(covariance: Any, study: Study) -> np.ndarray:
    """(p, p), for the study's mediators."""
    p = len(study.input_names)
    if isinstance(covariance, pd.DataFrame):
        axes = [_positions(axis, study.names, "covariance", "mediator") for axis in covariance.axes]
    elif np.shape(covariance) == (p, p):
        axes = [study.columns, study.columns]
    else:
        raise InputError(f"covariance has shape {np.shape(covariance)}. Give a {p} × {p} matrix.")
    matrix = np.asarray(covariance, dtype=float)[np.ix_(*axes)]
    if not (
        np.isfinite(matrix).all() and (np.diag(matrix) > 0).all() and np.allclose(matrix, matrix.T)
    ):
        raise InputError("covariance must be finite and symmetric, with a positive diagonal.")
    return matrix


def _positions(axis: pd.Index, wanted: tuple[Any, ...], argument: str, kind: str) -> np.ndarray:
    if not axis.is_unique:
        raise InputError(
            f"{argument} repeats a {kind} label. Label it as the mediators are, each once."
        )
    found = axis.get_indexer(pd.Index(wanted))
    if (found < 0).any():
        absent = [wanted[j] for j in np.flatnonzero(found < 0)]
        raise InputError(
            f"{argument} has no {kind} {listing(absent)}. Label it as the mediators are."
        )
    return found
