"""Ordinal and quantile outcomes as the two columns that their losses take."""

import numpy as np
from scipy.special import logit

from gkms_jax.kernels.models.families import FAR
from gkms_jax.study.outcomes import robust_spread
from gkms_jax.study.record import Study
from gkms_jax.study.redundancy import residuals

BANDWIDTH = 0.2  # in robust SDs


def thresholds(study: Study) -> np.ndarray:
    """Below and above each subject's class: the log odds of the outcome's cumulative shares.

    They stay fixed while mediators are fitted, so that every statistic has one linear predictor.
    """
    _, codes = np.unique(study.outcome, return_inverse=True)
    shares = np.bincount(codes, study.weights).cumsum()
    edges = np.concatenate([[-FAR], logit(shares[:-1] / shares[-1]), [FAR]])
    return np.column_stack([edges[codes], edges[codes + 1]])


def in_bandwidths(study: Study) -> np.ndarray:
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
