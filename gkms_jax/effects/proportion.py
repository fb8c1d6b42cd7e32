"""The proportion mediated: the indirect effect over the total effect.

A ratio has no bounded interval while the total effect's interval holds 0 (Gleser and Hwang 1987).
Each function returns (rows, 3): the estimate, and the interval's ends.
"""

import numpy as np
import pandas as pd

from gkms_jax.effects import intervals
from gkms_jax.effects.intervals import Inference

NEAR_ZERO = (
    "The total effect is too near 0 for a proportion mediated to mean anything: its interval "
    "holds 0."
)
OPPOSED = (
    "The direct and indirect effects have opposite signs, so the proportion mediated is below 0 "
    "or above 1 and is not a share of the total effect."
)


def fieller(inference: Inference) -> np.ndarray:
    """Fieller's (1954) interval, from intervals that are the same multiple of standard errors."""
    _, indirect, total = inference.estimate[:, -3:].T
    of_direct, of_indirect, of_total = (inference.high - inference.estimate)[:, -3:].T ** 2
    shared = (of_indirect + of_total - of_direct) / 2  # the direct effect is their difference
    a = total**2 - of_total
    b = indirect * total - shared
    c = indirect**2 - of_indirect
    root = np.sqrt(np.maximum(b**2 - a * c, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        return _bounded(inference, (b - root) / a, (b + root) / a)


def percentile(inference: Inference, resamples: np.ndarray, level: float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = resamples[..., -2] / resamples[..., -1]
        found = intervals.percentile(ratios[0], ratios, level)
    return _bounded(inference, found.low, found.high)


def caveats(summary: pd.DataFrame) -> list[str | None]:
    """For each contrast, why its proportion cannot be read as a share."""
    estimate, low, high = summary[["estimate", "low", "high"]].to_numpy().T.reshape(3, -1, 3)
    near_zero = (low[:, 2] <= 0) & (high[:, 2] >= 0)
    opposed = estimate[:, 0] * estimate[:, 1] < 0
    return [
        NEAR_ZERO if is_near else OPPOSED if is_opposed else None
        for is_near, is_opposed in zip(near_zero, opposed, strict=True)
    ]


def _bounded(inference: Inference, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    holds_zero = (inference.low[:, -1] <= 0) & (inference.high[:, -1] >= 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = inference.estimate[:, -2] / inference.estimate[:, -1]
    ends = np.where(holds_zero, [[-np.inf], [np.inf]], [low, high])
    return np.column_stack([estimate, *ends])
