"""From the two paths' p-values to one adjusted value for each mediator."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from gkms_jax.errors import InputError

SCREEN = 0.1  # MCP's cut on each path
SMALLEST_P = 1e-17


class NullShares(NamedTuple):
    both: float
    only_a: float
    only_b: float


def holm(p: np.ndarray) -> np.ndarray:
    """The step-down adjustment of Holm (1979)."""
    order = np.argsort(p, kind="stable")
    adjusted = np.empty_like(p)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def screened_fdr(p_a: np.ndarray, p_b: np.ndarray) -> np.ndarray:
    """Sampson et al. (2018): each path is corrected for the number that pass the other's screen."""
    passes_a = p_a <= SCREEN
    passes_b = p_b <= SCREEN
    both = passes_a & passes_b
    score = 2 * np.maximum(passes_b.sum() * p_a[both], passes_a.sum() * p_b[both])
    adjusted = np.ones(len(p_a))
    adjusted[both] = _step_up(score, score)
    return adjusted


def null_shares(p_a: np.ndarray, p_b: np.ndarray) -> NullShares:
    """The shares of the three kinds of null in HDMT (Dai et al. 2022), as HIMA 2.3.3 has them."""

    def marginal(p: np.ndarray) -> float:
        m = len(p)
        gap = np.max(np.arange(1, m + 1) / m - np.sort(p))
        # A one-sided Kolmogorov-Smirnov test of whether any p-value is not null.
        chance = special.smirnov(m, gap) if m < 100 else np.exp(-2 * m * gap**2)
        return 1.0 if chance > 0.05 else min(1.0, 2 * float(np.mean(p >= 0.5)))

    both = min(1.0, 4 * float(np.mean((p_a >= 0.5) & (p_b >= 0.5))))
    null_a = marginal(p_a)
    null_b = marginal(p_b)
    if both == 1 or null_a == null_b == 1:
        return NullShares(1.0, 0.0, 0.0)
    shares = NullShares(both, max(0.0, null_a - both), max(0.0, null_b - both))
    return shares if sum(shares) <= 1 else NullShares(null_a + null_b - 1, 1 - null_b, 1 - null_a)


def mixture_fdr(p_a: np.ndarray, p_b: np.ndarray) -> np.ndarray:
    """The FDR of the larger p-value under the mixture of three nulls (HDMT's approximate form)."""
    shares = null_shares(p_a, p_b)
    larger = np.maximum(p_a, p_b)
    false_share = (shares.only_a + shares.only_b) * larger + shares.both * larger**2
    return _step_up(larger, len(larger) * false_share)


def null_share(p: np.ndarray) -> float:
    """Jin and Cai's (2007) estimate, from the characteristic function of the z-scores."""
    z = _z_scores(p)
    x = np.linspace(0, 1, 101)
    shares = [1.0]
    for t in np.arange(1, int(10 * np.sqrt(np.log(len(p)))) + 1) / 10:
        # Powers of one wave give every cos(t x z) on the even grid, far sooner than the cosines do.
        waves = np.vander(np.exp(1j * t * x[1] * z), len(x), increasing=True).real.mean(axis=0)
        shares.append(np.average(np.exp((t * x) ** 2 / 2) * waves, weights=1 - x))
    return float(min(shares))


def empirical_null(z: np.ndarray) -> tuple[float, float]:
    """The null z-scores' mean and standard deviation (Jin and Cai 2007)."""
    for frequency in np.arange(1, 1001) / 200:
        waves = np.exp(1j * frequency * z)
        value = waves.sum() / len(z)
        if abs(value) <= len(z) ** -0.1:
            log_slope = np.mean(1j * z * waves) / value
            variance = -log_slope.real / frequency
            if variance > 1e-8:
                return float(log_slope.imag), float(np.sqrt(variance))
            break
    raise InputError(
        f"ehima cannot estimate its empirical null from these {len(z)} mediators, whose p-values "
        "are too few or too alike. Give more candidates, or use hima or mcp."
    )


def composite_p(p_a: np.ndarray, p_b: np.ndarray) -> np.ndarray:
    """The divide-aggregate composite-null test (DACT; Liu et al. 2022), with an empirical null."""
    p_a = np.maximum(p_a, SMALLEST_P)
    p_b = np.maximum(p_b, SMALLEST_P)
    # With few mediators and strong signals the estimate can fall below zero, where the weights mean
    # nothing.
    null_a = max(null_share(p_a), 1e-8)
    null_b = max(null_share(p_b), 1e-8)
    weights = [null_a * (1 - null_b), (1 - null_a) * null_b, null_a * null_b]
    z = _z_scores(np.average([p_a, p_b, np.maximum(p_a, p_b) ** 2], weights=weights, axis=0))
    mean, deviation = empirical_null(z)
    return special.ndtr((mean - z) / deviation)


def count_below_line(p: np.ndarray, fdr: float) -> np.ndarray:
    """eHIMA's rule: the K smallest, where K ranks are below Benjamini and Hochberg's line."""
    ranks = stats.rankdata(p, method="ordinal")
    return ranks <= np.sum(p <= ranks * fdr / len(p))


def _z_scores(p: np.ndarray) -> np.ndarray:
    return -special.ndtri(np.minimum(p, 1 - np.finfo(float).eps))


def _step_up(score: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The least ratio of `expected` false to all discoveries, over the cuts that include each."""
    order = np.argsort(-score)
    adjusted = np.empty_like(score)
    adjusted[order] = np.minimum.accumulate((expected / stats.rankdata(score, method="max"))[order])
    return np.minimum(adjusted, 1)
