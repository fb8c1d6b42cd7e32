"""A study as standardised float32 arrays on the device."""

from typing import NamedTuple

import jax
import numpy as np

from gkms_jax.kernels.data import Data, arrange
from gkms_jax.study.record import Study

CHUNK = 2048


class Standardised(NamedTuple):
    rows: np.ndarray  # (variables, n), float32
    centre: np.ndarray
    scale: np.ndarray


def on_device(study: Study) -> tuple[Data, np.ndarray, np.ndarray]:
    """The data, and the centre and scale that were taken out of the mediators."""
    exposure = standardised(study.exposure).rows
    confounders = standardised(study.confounders).rows
    mediators = standardised(study.mediators)
    covariates = np.concatenate([confounders, exposure])
    continuous = tuple(j for j, row in enumerate(covariates) if len(np.unique(row)) > 2)
    x, v, m, y = jax.device_put((exposure, confounders, mediators.rows, _outcome(study)))
    return arrange(x, v, m, y, study.family, continuous), mediators.centre, mediators.scale


def standardised(columns: np.ndarray) -> Standardised:
    """Centred in float64 first, since a large mean would swallow the digits."""
    n, p = columns.shape
    rows = np.empty((p, n), np.float32)
    centre = columns.mean(axis=0, dtype=float)
    scale = np.ones(p)
    for start in range(0, p, CHUNK):
        part = slice(start, start + CHUNK)
        centred = columns[:, part] - centre[part]
        spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / n)
        scale[part] = np.where(spread > 0, spread, 1)
        rows[part] = np.divide(centred, scale[part], out=centred).T
    return Standardised(rows, centre, scale)


def _outcome(study: Study) -> np.ndarray:
    """(n, m), as `kernels.models.families` describes it."""
    outcome = study.outcome
    if study.family == "gaussian":
        outcome = standardised(outcome[:, None]).rows.T
    elif study.family == "multinomial":
        outcome = np.eye(len(study.outcome_levels))[outcome.astype(int)]
    elif study.family == "cox":
        _, time_rank = np.unique(outcome[:, 0], return_inverse=True)
        outcome = np.column_stack([time_rank, outcome[:, 1]])
    return outcome.reshape(len(study.rows), -1).astype(np.float32)
