"""MediationFDR: Holm's test on path a, then a knockoff filter on path b among those that pass."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gkms_jax.backend.memory import check_fits
from gkms_jax.backend.runtime import numerics
from gkms_jax.comparators.findings import Findings
from gkms_jax.comparators.penalised import fold_masks, one_error_lasso
from gkms_jax.comparators.pvalues import holm
from gkms_jax.comparators.regressions import covariates, path_a, standardised
from gkms_jax.errors import InputError
from gkms_jax.kernels import threshold
from gkms_jax.kernels.knockoffs import covariance, sampler
from gkms_jax.study.record import Study

LARGEST_SDP = 500
SINGULAR = 1e-8


def mediation_fdr(study: Study, fdr: float, key: jax.Array) -> Findings:
    """Each of the two steps gets half of `fdr`."""
    p, alpha = len(study.names), path_a(study)
    p_holm = holm(alpha.p_student)
    passed = p_holm <= fdr / 2
    settings: dict[str, Any] = {"passed_path_a": int(passed.sum())}
    warnings: tuple[str, ...] = ()
    z, z_knockoff = np.zeros((2, p))
    if passed.any():
        knockoff_key, swap_key, fold_key = jax.random.split(key, 3)
        _check_memory(study, key.device)
        design = np.hstack(
            [standardised(study.mediators, ddof=0), standardised(covariates(study), ddof=0)]
        )
        copies, kind = knockoffs(knockoff_key, design, exact=study.family == "gaussian")
        # The solver's order of updates must not favour the originals where a pair is nearly one column.
        order = np.asarray(jax.random.permutation(swap_key, 2 * p))
        pairs = np.hstack([design[:, :p], copies[:, :p]])[:, order]
        folds = fold_masks(fold_key, len(design))
        fit = one_error_lasso(
            np.hstack([pairs, design[:, p:]]),
            study.outcome,
            study.family,
            design.shape[1] - p,
            folds,
        )
        z, z_knockoff = np.abs(fit.coefficients[np.argsort(order)]).reshape(2, p) * passed
        settings, warnings = settings | {"knockoffs": kind, "penalty": fit.penalty}, fit.warnings
    w = z - z_knockoff
    selected = np.asarray(threshold.decide(w[None], fdr / 2, offset=0).selected)
    columns = {
        "selected": selected,
        "w": w,
        "z_b": z,
        "z_b_knockoff": z_knockoff,
        "alpha": alpha.value,
        "alpha_se": alpha.error,
        "p_a": alpha.p_student,
        "p_a_holm": p_holm,
    }
    return Findings(columns, settings, warnings, float(w[selected].min(initial=np.inf)))


def knockoffs(key: jax.Array, design: np.ndarray, exact: bool) -> tuple[np.ndarray, str]:
    """Knockoffs of every standardised column, and their name. They are fixed-X if `exact` and n allows."""
    n, k = design.shape
    method = "sdp" if k <= LARGEST_SDP else "asdp"
    with numerics(float64=True):
        rows = jnp.asarray(design.T)
        sigma = covariance.sample(rows)
        shrunk = k >= n or bool(jnp.isnan(jnp.linalg.cholesky(sigma - SINGULAR * np.eye(k))).any())
        model = sampler.fit(covariance.ledoit_wolf(rows) if shrunk else sigma, method=method)
        if not np.isfinite(model.condition):
            raise InputError(
                "mediation_fdr cannot build knockoffs, because the mediators, exposure and confounders are "
                "nearly collinear. Merge or leave out the mediators that others determine."
            )
        fixed = exact and n > 2 * k and not shrunk
        copies = _draw(key, model, rows, fixed=fixed)
    kind = (
        "fixed-X"
        if fixed
        else f"model-X, Gaussian, {'Ledoit-Wolf' if shrunk else 'sample'} covariance"
    )
    return np.asarray(copies, float).T, f"{kind}, {method.upper()}"


@partial(jax.jit, static_argnames="fixed")
def _draw(key: jax.Array, model: sampler.Dense, rows: jax.Array, *, fixed: bool) -> jax.Array:
    model, rows = jax.tree.map(lambda array: array.astype(jnp.float32), (model, rows))
    return (sampler.fixed_x if fixed else sampler.gaussian)(
        key, model, rows, jnp.ones_like(rows[:1])
    )


def _check_memory(study: Study, device: Any) -> None:
    n, p = study.mediators.shape
    purpose, remedy = (
        f"mediation_fdr's covariance of {p} mediators",
        "Give fewer mediators, or use another method.",
    )
    check_fits(8 * (10 * p * p + 12 * n * p), purpose, remedy, device)
