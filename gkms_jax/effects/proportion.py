"""The proportion mediated: the indirect effect over the total effect, both as differences.

A ratio has no bounded interval while the total effect's interval holds 0 (Gleser and Hwang 1987).
Each function takes the direct, indirect and total effects as its three columns, and returns
(rows, 3): the estimate, and the interval's ends.
"""

import numpy as np

from gkms_jax.effects import intervals
from gkms_jax.effects.intervals import Inference


def fieller(inference: Inference) -> np.ndarray:
    """Fieller's (1954) interval, from intervals that are the same multiple of standard errors."""
    _, indirect, total = inference.estimate.T
    of_direct, of_indirect, of_total = (inference.high - inference.estimate).T ** 2
    shared = (of_indirect + of_total - of_direct) / 2  # the direct effect is their difference
    a = total**2 - of_total
    b = indirect * total - shared
    c = indirect**2 - of_indirect
    root = np.sqrt(np.maximum(b**2 - a * c, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        return _bounded(inference, (b - root) / a, (b + root) / a)


def percentile(inference: Inference, resamples: np.ndarray, level: float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = resamples[..., 1] / resamples[..., 2]
        found = intervals.percentile(ratios[0], ratios, level)
    return _bounded(inference, found.low, found.high)


def _bounded(inference: Inference, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    holds_zero = (inference.low[:, 2] <= 0) & (inference.high[:, 2] >= 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = inference.estimate[:, 1] / inference.estimate[:, 2]
    ends = np.where(holds_zero, [[-np.inf], [np.inf]], [low, high])
    return np.column_stack([estimate, *ends])
