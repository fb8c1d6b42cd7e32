"""A study as standardised float32 arrays on the device, padded so that sizes share programs."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logit

from gkms_jax.kernels.clusters import Clusters
from gkms_jax.kernels.data import Data, arrange
from gkms_jax.kernels.models.families import FAR
from gkms_jax.kernels.padding import UNPADDED, Real
from gkms_jax.kernels.program import namespace
from gkms_jax.study.adjustment import curves
from gkms_jax.study.least_squares import orthonormal_columns, residuals
from gkms_jax.study.outcomes import robust_spread
from gkms_jax.study.record import Study

CHUNK = 2048
BANDWIDTH = 0.2  # of a quantile's smoothing, in robust SDs


class Size(NamedTuple):
    p: int
    n: int


class Standardised(NamedTuple):
    rows: np.ndarray  # (variables, n), float32
    centre: np.ndarray
    scale: np.ndarray


def padded_size(p: int, n: int) -> Size:
    """The steps in p are finer, since the work grows with its cube."""
    return Size(_rounded_up(p, steps=8, least_step=8), _rounded_up(n, steps=4, least_step=32))


def _rounded_up(count: int, steps: int, least_step: int) -> int:
    """To one of `steps` even steps between two powers of two."""
    step = max(2 ** (count.bit_length() - 1) // steps, least_step)
    return -(-count // step) * step


def padded(values: np.ndarray, *shape: int, fill: float = 0) -> np.ndarray:
    """Filled up to this length along each of the last axes."""
    whole = (*values.shape[: values.ndim - len(shape)], *shape)
    widths = [(0, length - own) for length, own in zip(whole, values.shape, strict=True)]
    return namespace(values).pad(values, widths, constant_values=fill)


def on_device(study: Study, size: Size | None = None) -> tuple[Data, np.ndarray, np.ndarray]:
    """The data, and the centre and scale that were taken out of the mediators."""
    exposure = standardised(study.exposure).rows
    confounders = standardised(study.confounders).rows
    mediators = standardised(study.mediators)
    exposure_terms = exposure
    if not study.exposure_levels:
        exposure_terms = np.concatenate([exposure, *curves(exposure)])
    covariates = [exposure, confounders, _confounder_terms(study), exposure_terms]
    rows = mediators.rows
    outcome = _outcome(study)
    real = UNPADDED
    if size is not None:
        real = Real(*map(np.int32, rows.shape))
        covariates = [padded(part, size.n) for part in covariates]
        rows = padded(rows, *size)
        # Zeros are not an outcome in every family.
        outcome = np.pad(outcome, ((0, size.n - len(outcome)), (0, 0)), "edge")
    x, v, of_v, of_x, m, y = jax.device_put((*covariates, rows, outcome))
    data = arrange(x, v, m, y, study.family, (of_v, of_x), jax.device_put(real))
    if study.clusters is not None:
        data = data._replace(clusters=Clusters.of(study.clusters, size and size.n))
    return weighted(data, study.weights), mediators.centre, mediators.scale


def weighted(data: Data, weights: np.ndarray | None) -> Data:
    if weights is None:
        return data
    relative = (weights / weights.mean()).astype(np.float32)
    return data._replace(weights=jax.device_put(padded(relative, data.basis.shape[1])))


def _confounder_terms(study: Study) -> np.ndarray:
    """Made orthogonal in float64: a fine spline's terms are too alike for float32."""
    terms = study.adjustment
    if study.term_names:
        terms = orthonormal_columns(terms)[:, 1:]
    return standardised(terms).rows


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
    elif study.family == "ordinal":
        outcome = _thresholds(study)
    elif study.family == "quantile":
        outcome = _in_bandwidths(study)
    elif study.family == "cox":
        _, time_rank = np.unique(outcome[:, 0], return_inverse=True)
        outcome = np.column_stack([time_rank, outcome[:, 1]])
    return outcome.reshape(len(study.rows), -1).astype(np.float32)


def _thresholds(study: Study) -> np.ndarray:
    """Below and above each subject's class: the log odds of the outcome's cumulative shares.

    They stay fixed while mediators are fitted, so that every statistic has one linear predictor.
    """
    _, codes = np.unique(study.outcome, return_inverse=True)
    shares = np.bincount(codes, study.weights).cumsum()
    edges = np.concatenate([[-FAR], logit(shares[:-1] / shares[-1]), [FAR]])
    return np.column_stack([edges[codes], edges[codes + 1]])


def _in_bandwidths(study: Study) -> np.ndarray:
    """The outcome about its quantile, and which quantile that is.

    Taking a fit on the covariates out of it changes no mediator's slope. That is done unless
    outliers have spoilt the fit, so that strong confounders do not widen the smoothing.
    """
    assert study.quantile is not None
    adjusted = residuals(study.outcome, np.hstack([study.exposure, study.adjustment]))
    values = min(study.outcome, adjusted, key=robust_spread)
    scaled = (values - np.quantile(values, study.quantile)) / (BANDWIDTH * robust_spread(values))
    # Beyond this the loss is straight, and float32 would lose the fit in it.
    return np.column_stack([scaled.clip(-FAR, FAR), np.full(len(values), study.quantile)])
