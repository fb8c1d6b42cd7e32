"""The unpenalised fits of the two paths, which the comparators share."""

import jax
import numpy as np
from scipy import special

from gkms_jax.backend.runtime import numerics
from gkms_jax.kernels.models.regression import Response, regress
from gkms_jax.study.least_squares import EXACT, Coefficients, orthonormal_columns, rest, simple_fits
from gkms_jax.study.record import Study

CHUNK = 4096  # mediators standardised at a time: there may be gigabytes of them
DECREMENT = 1e-18  # of the logistic fit; this small, its Wald tests are right to the last digits

_regress = jax.jit(regress, static_argnames="family")


def standardised(columns: np.ndarray, ddof: int = 1) -> np.ndarray:
    centred = columns - columns.mean(axis=0, dtype=float)
    centred /= np.sqrt(np.einsum("i...,i...->...", centred, centred) / (len(centred) - ddof))
    return centred


def covariates(study: Study) -> np.ndarray:
    """The exposure and then the confounders, standardised."""
    return standardised(np.hstack([study.exposure, study.confounders]))


def path_a(study: Study) -> Coefficients:
    """The exposure's coefficient in the fit of each mediator on the exposure and confounders."""
    design = covariates(study)
    basis = orthonormal_columns(design[:, 1:])
    exposure = rest(design[:, 0], basis)
    freedom = len(design) - basis.shape[1] - 1
    products, squares = _residual_moments(study.mediators, basis, exposure)
    return simple_fits(products, exposure @ exposure, squares, freedom)


def path_b(study: Study, given: np.ndarray | None = None) -> Coefficients:
    """Each mediator's coefficient for the outcome, beside the covariates and mediators `given`.

    A mediator that the rest of its fit determines, as each of `given` is, gets 0 with an infinite
    error.
    """
    design = covariates(study)
    if given is not None:
        design = np.hstack([design, standardised(study.mediators[:, given])])
    basis = orthonormal_columns(design)
    outcome = rest(study.outcome - study.outcome.mean(), basis)
    freedom = len(design) - basis.shape[1] - 1
    products, squares = _residual_moments(study.mediators, basis, outcome)
    free = squares > EXACT * len(design)
    squares = np.where(free, squares, 1)
    value, error, _ = simple_fits(products * free, squares, outcome @ outcome, freedom)
    return Coefficients(value, np.where(free, error, np.inf), freedom)


def logistic(
    design: np.ndarray, outcome: np.ndarray, width: int = 0
) -> tuple[Coefficients, np.ndarray, bool]:
    """Wald estimates with an intercept, the outcome minus its fit, and whether they are finite.

    The design is padded with zeros to `width` columns, so that narrower ones share one compilation.
    """
    n, d = design.shape
    rows = np.vstack([np.ones(n), design.T, np.zeros((max(width - d, 0), n))])
    response = Response(outcome.astype(float), np.arange(n), np.arange(n))  # type: ignore[arg-type]
    with numerics(float64=True):
        fit = jax.device_get(_regress("binomial", rows, response, np.ones(n), DECREMENT))
    own = slice(1, d + 1)
    variance = np.diag(fit.covariance)[own]
    # Separation can leave a coefficient without any information.
    error = np.sqrt(np.where(variance > 0, variance, np.inf))
    residuals = outcome - special.expit(fit.coefficients @ rows)
    finite = bool(fit.finite[: d + 1].all())
    return Coefficients(fit.coefficients[own], error, np.inf), residuals, finite


def _residual_moments(
    mediators: np.ndarray, basis: np.ndarray, other: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The products of each standardised mediator's residual on `basis` with `other` and itself.

    `other` is orthogonal to `basis`, so the residuals themselves are never formed.
    """
    directions = np.column_stack([other, basis]).T
    starts = range(0, mediators.shape[1], CHUNK)
    products = np.hstack(
        [directions @ standardised(mediators[:, start : start + CHUNK]) for start in starts]
    )
    return products[0], len(mediators) - 1 - np.sum(products[1:] ** 2, axis=0)
