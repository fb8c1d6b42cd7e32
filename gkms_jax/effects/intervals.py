"""Intervals and p-values. Resamples lie along the first axis, with NaN for those that failed."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import special

TINY = np.finfo(float).tiny
LEAST_PERMUTATIONS = 99  # of a tree model's test of β


class Inference(NamedTuple):
    """Arrays of one shape, (rows, size), laid out as in `kernels.effects.estimands`."""

    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    p: np.ndarray

    def part(self, columns: slice | list[int]) -> Self:
        return type(self)(*(values[:, columns] for values in self))

    def mapped(self, rising: Callable[[np.ndarray], np.ndarray]) -> Self:
        """On another scale."""
        return type(self)(rising(self.estimate), rising(self.low), rising(self.high), self.p)


def symmetric(
    estimate: np.ndarray, error: np.ndarray, level: float, freedom: np.ndarray | float = np.inf
) -> Inference:
    """From Student's t, which by default is the normal."""
    reach = special.stdtrit(freedom, (1 + level) / 2) * error
    p = 2 * special.stdtr(freedom, -np.abs(estimate) / np.maximum(error, 1e-100))
    return Inference(estimate, estimate - reach, estimate + reach, np.maximum(p, TINY))


def satterthwaite(influence: np.ndarray) -> np.ndarray:
    """The degrees of freedom of a sum of squares along the last axis, which has the units."""
    squares = influence**2
    units = squares.shape[-1]
    spread = np.maximum(squares.var(axis=-1), 1e-300)
    return np.clip(2 * units * squares.mean(axis=-1) ** 2 / spread, 2, units - 1)


def percentile(estimate: np.ndarray, resamples: np.ndarray, level: float) -> Inference:
    """Efron's percentile interval.

    The data count as one more resample on the far side of zero (Davison and Hinkley 1997), so p is
    at least 2 / (B + 1).
    """
    tails = [(1 - level) / 2, (1 + level) / 2]
    # nanquantile is far slower.
    quantile = np.nanquantile if np.isnan(resamples).any() else np.quantile
    low, high = quantile(resamples, tails, axis=0, method="weibull")
    beyond = np.minimum((resamples <= 0).sum(axis=0), (resamples >= 0).sum(axis=0))
    p = 2 * (beyond + 1) / (np.isfinite(resamples).sum(axis=0) + 1)
    return Inference(estimate, low, high, np.minimum(p, 1))


def centred(estimate: np.ndarray, resamples: np.ndarray, level: float) -> Inference:
    """A t interval about the estimate, from the resamples' spread alone; p is at least 1 / (B + 1).

    A flexible learner overfits a resample's repeated rows, which moves the resamples' centre. Their
    spread is also known well from a hundred resamples, when their tails are not.
    """
    count = np.isfinite(resamples).sum(axis=0)
    found = symmetric(estimate, np.nanstd(resamples, axis=0, ddof=1), level, count - 1)
    return found._replace(p=np.maximum(found.p, 1 / (count + 1)))
