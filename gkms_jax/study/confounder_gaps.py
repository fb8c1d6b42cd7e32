"""Fill missing confounders by predictive mean matching (Little 1988).

A gap takes the value of a row whose other variables predict the same. The exposure, the outcome
and the mediators all help to predict: a fill that ignored them would not confound them as the
real value did, and what it missed would pass for mediation.
"""

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, counted
from gkms_jax.study.encoding import is_quantity
from gkms_jax.study.least_squares import residuals
from gkms_jax.study.notes import Note

DONORS = 5
FEWEST_KNOWN = 20
MOST_MEDIATORS = 2000
PENALTIES = np.geomspace(1e-3, 10, 9)  # relative to the mediators' mean squared singular value


def fill_confounders(
    confounders: pd.DataFrame, others: np.ndarray, mediators: np.ndarray
) -> tuple[pd.DataFrame, list[Note]]:
    """`others` holds the exposure and the outcome. The draws are the same in every run."""
    random = np.random.default_rng(0)
    p = mediators.shape[1]
    asked = _standardised(mediators[:, np.linspace(0, p - 1, min(p, MOST_MEDIATORS)).astype(int)])
    filled = confounders.copy()
    notes = []
    for name in (
        confounders.isna().sum().sort_values(kind="stable").loc[lambda gaps: gaps > 0].index
    ):
        known = filled[name].notna().to_numpy()
        if known.sum() < FEWEST_KNOWN:
            raise InputError(
                f"The confounder {name!r} has only {known.sum()} values, too few to fill its gaps "
                "from. Leave it out."
            )
        complete = [_columns(column) for _, column in filled.items() if column.notna().all()]
        free = np.hstack([others, *complete])
        predictions = _predictions(_columns(filled[name][known]), free, asked, known)
        source = np.arange(len(known))
        source[~known] = np.flatnonzero(known)[_donors(predictions, known, random)]
        filled[name] = filled[name].array.take(source)
        message = (
            f"{counted((~known).sum(), 'missing value')} filled in the confounder {name!r}, from "
            "rows that are alike in the other variables."
        )
        notes.append(Note("imputed confounder", message, tuple(filled.index[~known].tolist())))
    return filled, notes


def _predictions(
    target: np.ndarray, free: np.ndarray, mediators: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """Least squares on `free` and a ridge on the mediators. A known row does not predict itself."""
    design = np.column_stack([np.ones(len(free)), _standardised(free)])
    solver = np.linalg.pinv(design[known])
    rest = mediators - design @ (solver @ mediators[known])
    left, sizes, right = np.linalg.svd(rest[known], full_matrices=False)
    unexplained = residuals(target, free[known])
    free_leverage = np.einsum("ij,ji->i", design[known], solver)

    def left_out_errors(penalty: float) -> np.ndarray:
        kept = sizes**2 / (sizes**2 + penalty)
        errors = unexplained - (left * kept) @ (left.T @ unexplained)
        return errors / np.maximum(1 - free_leverage - left**2 @ kept, 1e-3)[:, None]

    penalties = PENALTIES * (np.mean(sizes**2) + 1e-12)
    penalty = min(penalties, key=lambda each: np.sum(left_out_errors(each) ** 2))
    slopes = (right.T * (sizes / (sizes**2 + penalty))) @ (left.T @ unexplained)
    predictions = design @ (solver @ target) + rest @ slopes
    predictions[known] = target - left_out_errors(penalty)
    return predictions


def _donors(predictions: np.ndarray, known: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each gap, the position among the known rows of one that is predicted alike."""
    from scipy.spatial import KDTree

    _, nearest = KDTree(predictions[known]).query(predictions[~known], k=DONORS)
    return nearest[np.arange(len(nearest)), random.integers(DONORS, size=len(nearest))]


def _columns(column: pd.Series) -> np.ndarray:
    if is_quantity(column):
        return column.to_numpy(float)[:, None]
    return pd.get_dummies(column).to_numpy(float)


def _standardised(values: np.ndarray) -> np.ndarray:
    """A gap in a mediator counts as its mean."""
    frame = pd.DataFrame(values, dtype=float)
    return ((frame - frame.mean()) / frame.std()).fillna(0).to_numpy()
