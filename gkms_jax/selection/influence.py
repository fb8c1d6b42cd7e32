"""Warnings that a finding rests on a few subjects, from least squares on the findings alone."""

import numpy as np

from gkms_jax.errors import listing
from gkms_jax.selection.division import Division
from gkms_jax.study.least_squares import orthonormal_columns, rest, standard_scores
from gkms_jax.study.outcomes import as_scores
from gkms_jax.study.record import Study

MOST_EXAMINED = 30  # findings
NEAREST = 3  # candidates that are examined if there is no finding
DOMINANT = 0.4  # share of a slope, and at least 1.5 standard errors, that one subject may move it
SKEWED = 0.25  # skewness of path a's score, beyond which its tail is not to be trusted
BEYOND_DOUBT = 6.0  # z-score of path a


def influence_warnings(
    study: Study, columns: dict[str, np.ndarray], division: Division
) -> list[str]:
    found = np.count_nonzero(columns["selected"])
    weakness = np.maximum(columns["p_a"], columns["p_b"]) if "p_b" in columns else -columns["w"]
    count = min(found or NEAREST, MOST_EXAMINED, len(division.path_b) // 5)
    examined = np.lexsort([weakness, ~columns["selected"]])[:count]
    cautions = _dominant_subjects(study, examined, division.path_b)
    return cautions + _skewed_path_a(study, examined, division.path_a) if found else cautions


def _dominant_subjects(study: Study, examined: np.ndarray, rows: np.ndarray) -> list[str]:
    """By how far leaving each subject out moves each slope (Belsley, Kuh and Welsch 1980)."""
    basis = orthonormal_columns(np.hstack([study.exposure, study.adjustment])[rows])
    values = rest(standard_scores(study.mediators[:, examined][rows]), basis)
    outcome = rest(as_scores(study.outcome[rows], study.family)[:, -1], basis)
    duals = values @ np.linalg.pinv(values.T @ values, 1e-8, hermitian=True)
    slopes = outcome @ duals
    noise = outcome - values @ slopes
    leverage = np.sum(basis**2, axis=1) + np.sum(values * duals, axis=1)
    shifts = np.abs(duals * (noise / np.maximum(1 - leverage, 0.05))[:, None])
    errors = noise.std() * np.linalg.norm(duals, axis=0)
    excess = shifts / (np.maximum(DOMINANT * np.abs(slopes), 1.5 * errors) + 1e-12)
    dominant = np.argsort(-excess.max(axis=1))[: np.sum(excess.max(axis=1) > 1)]
    if not len(dominant):
        return []
    subjects = listing(study.rows[row] for row in rows[dominant])
    names = listing(study.names[j] for j in examined[excess.max(axis=0) > 1])
    return [
        f"The link of {names} to the outcome depends heavily on the subjects in rows {subjects}. "
        "Check their values, and report whether the result holds without them."
    ]


def _skewed_path_a(study: Study, examined: np.ndarray, rows: np.ndarray) -> list[str]:
    """A score that multiplies two skewed variables is far from normal, even in hundreds of rows."""
    basis = orthonormal_columns(study.adjustment[rows])
    exposure = standard_scores(rest(study.exposure[rows], basis))
    values = standard_scores(rest(study.mediators[:, examined][rows].astype(float), basis))
    skewness = np.outer(_skewness(exposure), _skewness(values)) / len(rows) ** 0.5
    z = np.abs(exposure.T @ values) / (np.sqrt(exposure.T**2 @ values**2) + 1e-12)
    is_doubtful = (np.abs(skewness).max(axis=0) > SKEWED) & (z.max(axis=0) < BEYOND_DOUBT)
    if not is_doubtful.any():
        return []
    names = listing(study.names[j] for j in examined[is_doubtful])
    remedy = "Replace those columns by their ranks"
    if study.mediators.min() >= 0:  # as the transform needs of all
        remedy += ", or use transform='log'"
    return [
        f"The exposure is rare or skewed, and so are the values of {names}. Their path a can then "
        f"pass by chance more often than the target allows. {remedy}."
    ]


def _skewness(scores: np.ndarray) -> np.ndarray:
    return np.mean(scores**2 * scores, axis=0)  # NumPy's cube is a slow call to pow
