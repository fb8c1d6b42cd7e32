"""Warnings that a study, as it is given, can find little or nothing."""

import math

import numpy as np
from scipy.special import ndtri

from gkms_jax.study.least_squares import residuals
from gkms_jax.study.outcomes import robust_spread
from gkms_jax.study.record import Study

USUAL_FDR = 0.2
POWER = 0.8
IMPLAUSIBLE = 0.62  # partial correlation of a mediator with both the exposure and the outcome
STRONG = 0.4
SUBJECTS_AN_EVENT = 4  # a rare event tells about as much as four subjects of a balanced study
HEAVY_SKEW = 2.5  # an exponential variable has 2


def size_warnings(study: Study) -> list[str]:
    """By Fisher's z, for a lone mediator, which must pass at the FDR over the number of tests."""
    n, p = study.mediators.shape
    events = _events(study)
    worth = min(n, SUBJECTS_AN_EVENT * events)
    spent = 3 + study.exposure.shape[1] + study.confounders.shape[1]
    z = ndtri(1 - USUAL_FDR / (2 * p)) + ndtri(POWER)
    needed = math.tanh(z / math.sqrt(max(worth - spent, 1)))
    if needed < IMPLAUSIBLE:
        return []
    enough = math.ceil((spent + (z / math.atanh(STRONG)) ** 2) * n / worth)
    subjects = f"{n} subjects" if worth == n else f"{n} subjects with {events} events"
    return [
        f"{subjects} are too few to find any but an overwhelming mediator among {p}: it would "
        f"need partial correlations of {needed:.2f} with both the exposure and the outcome. An "
        f"empty list says little. About {enough} subjects would show correlations of {STRONG}; "
        "fewer candidates, chosen beforehand, need fewer."
    ]


def skew_warnings(study: Study) -> list[str]:
    """Least squares on a long tail follows the few subjects in it."""
    if study.family != "gaussian":
        return []
    left = residuals(study.outcome, np.hstack([study.exposure, study.confounders]))
    squares = left * left
    skewness = np.mean(squares * left) / np.mean(squares) ** 1.5
    if abs(skewness) < HEAVY_SKEW or len(np.unique(study.outcome)) == 2:
        return []
    remedy = "its logarithm or its ranks" if min(skewness, study.outcome.min()) > 0 else "its ranks"
    if robust_spread(study.outcome) > 0:
        remedy += ", or its median with family='quantile'"
    return [
        f"The outcome {study.outcome_name!r} is heavily skewed (skewness {skewness:.1f}), so a "
        f"few subjects decide the fit and mediators may be missed. Analyse {remedy}."
    ]


def _events(study: Study) -> int:
    """Of a binary outcome, those in its rarer class. Any other outcome has one in each row."""
    if study.family == "cox":
        return int(study.outcome[:, 1].sum())
    if study.family == "binomial":
        return int(np.bincount(study.outcome.astype(int)).min())
    return len(study.outcome)
