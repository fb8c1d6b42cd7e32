"""Least squares in NumPy, where sizes depend on the data and so would each be compiled anew."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.sparse import csr_array
from scipy.special import chdtrc, fdtrc, ndtr, stdtr

EXACT = 1e-9  # unexplained share of variance; sums of numbers printed with six digits stay below it
RIDGE = 1e-12


class Coefficients(NamedTuple):
    """Coefficients, their standard errors and the residual degrees of freedom."""

    value: np.ndarray
    error: np.ndarray
    freedom: float

    @property
    def p_student(self) -> np.ndarray:
        return 2 * stdtr(self.freedom, -np.abs(self.value / self.error))

    @property
    def p_normal(self) -> np.ndarray:
        return 2 * ndtr(-np.abs(self.value / self.error))


def least_squares(design: np.ndarray, outcome: np.ndarray) -> tuple[Coefficients, np.ndarray]:
    """The estimates and residuals of a fit on centred columns of full rank, with an intercept."""
    outcome = outcome - outcome.mean()
    inverse = np.linalg.pinv(design.T @ design, hermitian=True)
    value = inverse @ (outcome @ design)
    residuals = outcome - design @ value
    freedom = len(design) - design.shape[1] - 1
    error = np.sqrt(np.diag(inverse) * (residuals @ residuals) / freedom)
    return Coefficients(value, error, freedom), residuals


def simple_fits(
    xy: np.ndarray, xx: np.ndarray | float, yy: np.ndarray | float, freedom: int
) -> Coefficients:
    """The slope of each y on its x, from their sums of products."""
    slope = xy / xx
    remaining = np.maximum(yy - slope * xy, np.finfo(float).eps * np.abs(yy))
    return Coefficients(slope, np.sqrt(remaining / xx / freedom), freedom)


def weighted_fit(
    design: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and residuals of each column of `values`. No intercept is added."""
    root = np.sqrt(weights)[:, None]
    coefficients = np.linalg.lstsq(root * design, root * values)[0]
    return coefficients, values - design @ coefficients


def f_tests(
    block: np.ndarray, basis: np.ndarray, rests: np.ndarray, clusters: np.ndarray | None
) -> np.ndarray:
    """The p-value of `block` for each column of `rests`, which are residuals on `basis`."""
    vectors, sizes, _ = np.linalg.svd(rest(standard_scores(block), basis), full_matrices=False)
    new = vectors[:, sizes > 1e-5 * math.sqrt(len(block))]
    q = new.shape[1]
    freedom = len(block) - basis.shape[1] - q
    if not q or freedom < 1:
        return np.ones(rests.shape[1])
    explained = (new.T @ rests) ** 2
    left = np.maximum(np.einsum("ij,ij->j", rests, rests) - explained.sum(axis=0), 1e-9)
    if clusters is None:
        return fdtrc(q, freedom, explained.mean(axis=0) / (left / freedom))

    # Wald tests under a random intercept for each cluster. A unit direction has the noise
    # within + load × between, where its load is the sum of its squared cluster totals.
    counts = np.bincount(clusters)
    summing = csr_array((np.ones(len(clusters)), (clusters, np.arange(len(clusters)))))
    totals = summing @ new
    loads, rotation = np.linalg.eigh(totals.T @ totals)
    means = summing @ np.hstack([basis, new]) / np.sqrt(counts)[:, None]
    leverage = np.sum(means**2, axis=1)
    freedom_between = max(len(counts) - leverage.sum(), 1e-3)
    freedom_within = max(freedom - freedom_between, 1e-3)
    squares_between = (1 / counts) @ (summing @ rest(rests, new)) ** 2
    within = np.maximum(left - squares_between, 0) / freedom_within

    # The moment estimate: squares_between expects freedom_between × within + reach × between.
    reach = counts @ (1 - 2 * leverage) + np.sum((means.T @ means) * (means.T * counts @ means))
    reach = max(reach, 1e-3)
    between = np.maximum(squares_between - freedom_between * within, 0) / reach
    noise = np.maximum(within + loads[:, None] * between, 1e-12)
    statistic = np.mean(((new @ rotation).T @ rests) ** 2 / noise, axis=0)

    # Satterthwaite's degrees of freedom. Large clusters make up most of squares_between.
    by_cluster = within + counts[:, None] * between
    share = loads.mean() * freedom_between / reach
    unsure = share**2 * np.mean(by_cluster**2, axis=0) / freedom_between
    unsure += ((1 - share) * within) ** 2 / freedom_within
    return fdtrc(q, noise.mean(axis=0) ** 2 / (unsure + 1e-24), statistic)


def score_tests(scores: np.ndarray) -> np.ndarray:
    """P-values that independent columns have mean 0, for each matrix in (..., scores, units).

    The statistic is the fit of ones on the scores.
    """
    _, sizes, vectors = np.linalg.svd(scores, full_matrices=False)
    is_real = sizes > 1e-7 * sizes[..., :1]
    fit = np.sum(is_real * vectors.sum(axis=-1) ** 2, axis=-1)
    return chdtrc(np.maximum(is_real.sum(axis=-1), 1), fit)


def cluster_sums(values: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """Along the last axis, which has the study's rows."""
    if clusters is None:
        return values
    sums = np.zeros((*values.shape[:-1], clusters.max() + 1))
    np.add.at(sums.T, clusters, values.T)
    return sums


def standard_scores(values: np.ndarray) -> np.ndarray:
    centred = values.astype(float)
    centred -= centred.mean(axis=0)
    spread = np.sqrt(np.einsum("i...,i...->...", centred, centred) / len(centred))
    centred /= np.where(spread > 0, spread, 1)
    return centred


def rest(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """What orthonormal columns leave of `values`."""
    return values - basis @ (basis.T @ values)


def dependent_columns(matrix: np.ndarray) -> np.ndarray:
    """Which columns are constant or a linear combination of the columns before them."""
    if matrix.shape[1] == 0:
        return np.zeros(0, bool)
    unit = unit_columns(matrix)
    return np.diag(gram_root(unit)) ** 2 < EXACT


def orthonormal_columns(matrix: np.ndarray) -> np.ndarray:
    """Unit columns that span an intercept and `matrix`, whatever its rank."""
    intercept = np.full((len(matrix), 1), len(matrix) ** -0.5)
    if matrix.shape[1] == 0:
        return intercept
    vectors, sizes, _ = np.linalg.svd(unit_columns(matrix), full_matrices=False)
    return np.hstack([intercept, vectors[:, sizes**2 > EXACT]])


def residuals(values: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Of least squares on `design` and an intercept."""
    return rest(values, orthonormal_columns(design))


def unit_columns(matrix: np.ndarray) -> np.ndarray:
    """Centred and of length 1, or else 0."""
    centred = matrix.astype(float)
    centred -= centred[0].copy()  # makes a constant column exactly zero
    centred -= centred.mean(axis=0)
    length = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    centred *= 1 / np.where(length > 0, length, 1)
    return centred


def gram_root(unit: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the Gram matrix.

    Its squared diagonal is each column's share of variance that earlier columns leave unexplained.
    """
    gram = unit.T @ unit
    gram.flat[:: len(gram) + 1] += RIDGE
    return cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
