"""More subjects than a pilot has: simulated ones, with its distributions and correlations."""

import jax
import numpy as np
from jaxtyping import Bool, Float

from gkms_jax.backend.runtime import numerics, root_key
from gkms_jax.kernels.knockoffs.latent import normal_scores

SMALLEST = 2048  # subjects in a population
ROUNDS = 15
NEAR_COPY = 0.9  # the share of a measure's variance that the others explain
CORRECTED_SHARE = 0.25  # of the bias in the pilot's eigenvalues; the rest keeps a plan cautious
FEWEST_SUBJECTS = 50
SUBJECTS_A_MEASURE = 2
LEAST_EIGENVALUE = 1e-9

Matrix = Float[np.ndarray, "subjects p"]
Square = Float[np.ndarray, "p p"]


def population_size(n: int) -> int:
    """One of a few sizes, so that studies of many sizes share a population."""
    size = SMALLEST
    while size < n:
        size *= 4
    return size


def subjects_needed(p: int) -> int:
    """For a pilot to show how p measures depend on each other."""
    return max(FEWEST_SUBJECTS, SUBJECTS_A_MEASURE * p)


def near_copies(pilot: Matrix) -> Bool[np.ndarray, " p"]:
    """The measures that the others all but determine. A pilot that is too small shows none."""
    subjects, p = pilot.shape
    if subjects <= p + 1:
        return np.zeros(p, bool)
    unexplained = 1 / np.diag(_power(_covariance(pilot), -1))
    return unexplained * (subjects - 1) / (subjects - p) < 1 - NEAR_COPY


def population(pilot: Matrix, size: int) -> Matrix:
    """Subjects from a Gaussian copula, in random order. The pilot's columns are standardised.

    A copula loses sums among skewed measures, such as energy and its nutrients, and would promise
    too much power. So the correlations and the distributions are then restored in turn.
    The last word goes to the correlations for near copies, and to the distributions for the rest.
    """
    subjects, p = pilot.shape
    with numerics():
        scores, rank = jax.device_get(normal_scores(root_key(0), pilot.T))
    quantiles = rank.ordered[:, (2 * np.arange(size) + 1) * subjects // (2 * size)].T
    # Random sums of the pilot's scores have their covariance, and need no p × p matrix.
    mixtures = np.random.default_rng(0).standard_normal((size, subjects), np.float32)
    drawn = _in_order_of(mixtures @ scores.T, quantiles)
    if subjects <= p + 1:  # the pilot's correlation matrix is singular
        return drawn
    target = _correlation(pilot)
    for _ in range(ROUNDS):
        drawn = _in_order_of(drawn @ _transport(_covariance(drawn), target), quantiles)
    exact = drawn @ _transport(_covariance(drawn), target)
    return np.where(near_copies(pilot), exact, drawn).astype(pilot.dtype)


def _in_order_of(scores: Matrix, quantiles: Matrix) -> Matrix:
    """Each column's ascending `quantiles`, dealt out by the rank of the scores."""
    values = np.empty_like(quantiles)
    np.put_along_axis(values, scores.argsort(axis=0), quantiles, axis=0)
    return values


def _covariance(matrix: Matrix) -> Square:
    return np.atleast_2d(np.cov(matrix.T, bias=True))


def _correlation(pilot: Matrix) -> Square:
    """The pilot's, with its eigenvalues moved part of the way to unbiased ones.

    In a sample, measures predict each other better than in the population. Shrinking towards the
    identity would mend that, but hide near copies. Shrinking the inverse eigenvalues towards their
    neighbours (Ledoit and Wolf 2022) changes each by a bounded factor, so small ones stay small.
    """
    subjects, p = pilot.shape
    values, vectors = np.linalg.eigh(_covariance(pilot))
    inverse = 1 / values.clip(min=LEAST_EIGENVALUE)
    crowding = p / (subjects - 1)
    bandwidth = (crowding**2 / p) ** 0.35
    gaps = inverse - inverse[:, None]
    pull = np.mean(inverse * gaps / (gaps**2 + (bandwidth * inverse) ** 2), axis=1)
    unbiased = (inverse * (1 - crowding + 2 * crowding * pull)).clip(min=inverse.min())
    corrected = inverse ** (CORRECTED_SHARE - 1) / unbiased**CORRECTED_SHARE
    covariance = (vectors * corrected) @ vectors.T
    spread = np.sqrt(np.diag(covariance))
    return covariance / np.outer(spread, spread)


def _transport(covariance: Square, target: Square) -> Square:
    """The linear map from one covariance to the other that moves the subjects least."""
    root = _power(covariance, 0.5)
    inverse_root = _power(covariance, -0.5)
    return inverse_root @ _power(root @ target @ root, 0.5) @ inverse_root


def _power(matrix: Square, exponent: float) -> Square:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(min=LEAST_EIGENVALUE**2) ** exponent) @ vectors.T
