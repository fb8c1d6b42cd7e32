"""Fill missing mediators with their expected values given the rest of the row, bar the outcome.

Filling from less is not safe. If a true mediator's gaps ignore the mediators that are correlated
with it, those stand in for it on path b, and are selected falsely.
"""

import numpy as np

FACTORS = 5
NEIGHBOURS = 30
MOST_FOR_NEIGHBOURS = 5000  # finding them takes time in the square of the mediators
PENALTY = 20.0  # in rows, on standardised predictors
PASSES = 2


def impute(values: np.ndarray, missing: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Regress each incomplete column on the design, shared factors and its neighbours.

    The design is the exposure and confounders. Neighbours are the most correlated mediators.
    """
    n, p = values.shape
    values = values.copy()
    design = np.column_stack([np.ones(n), design - design.mean(axis=0)])
    incomplete = np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0))
    residuals = np.zeros((p, n), np.float32)
    scale = np.ones(p)
    for j in np.flatnonzero(~missing.all(axis=0)):
        seen = ~missing[:, j]
        observed = values[seen, j].astype(float)
        fit = (
            observed[0]
            + design @ np.linalg.lstsq(design[seen], observed - observed[0], rcond=None)[0]
        )
        scale[j] = (observed - fit[seen]).std() or 1.0
        residuals[j, seen] = (observed - fit[seen]) / scale[j]
        values[~seen, j] = fit[~seen]

    for _ in range(PASSES):
        loadings = _loadings(residuals)
        factors = loadings.T @ residuals
        for j in incomplete:
            seen = ~missing[:, j]
            predictors = factors - np.outer(loadings[j], residuals[j])  # without the column itself
            if p <= MOST_FOR_NEIGHBOURS:
                closest = np.argsort(-np.abs(residuals @ (residuals[j] * seen)))[: NEIGHBOURS + 1]
                predictors = np.vstack([predictors, residuals[closest[closest != j]]])
            known = predictors[:, seen].astype(float)
            gram = known @ known.T + PENALTY * np.eye(len(known))
            weights = np.linalg.solve(gram, known @ residuals[j, seen])
            residuals[j, ~seen] = weights @ predictors[:, ~seen]

    for j in incomplete:
        gaps = missing[:, j]
        observed = values[~gaps, j]
        filled = values[gaps, j] + scale[j] * residuals[j, gaps]
        values[gaps, j] = np.clip(filled, observed.min(), observed.max())
    return values


def _loadings(residuals: np.ndarray) -> np.ndarray:
    """The leading principal directions, by subspace iteration (Halko, Martinsson and Tropp 2011).

    In NumPy, so that preparing the inputs needs no device.
    """
    scores = np.random.default_rng(0).standard_normal((residuals.shape[1], FACTORS), np.float32)
    for _ in range(8):
        loadings = np.linalg.qr(residuals @ scores)[0]
        scores = residuals.T @ loadings
    return loadings
