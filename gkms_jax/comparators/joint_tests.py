"""The four comparators that test both paths of each mediator: HIMA, HIMA2, eHIMA and MCP."""

import math

import jax
import numpy as np

from gkms_jax.comparators import pvalues
from gkms_jax.comparators.debiased import debiased_lasso
from gkms_jax.comparators.findings import Findings
from gkms_jax.comparators.penalised import concave_fit
from gkms_jax.comparators.regressions import (
    covariates,
    logistic,
    path_a,
    path_b,
    standardised,
)
from gkms_jax.errors import InputError
from gkms_jax.study.least_squares import Coefficients, least_squares
from gkms_jax.study.record import Study


def hima(study: Study, fdr: float) -> Findings:
    """Zhang et al. (2016): screen, select by the minimax concave penalty, and refit.

    Bonferroni's correction is applied to the larger of each mediator's two p-values.
    """
    n, p = study.mediators.shape
    alpha = path_a(study)
    binary = study.family == "binomial"
    if binary:
        kept = _strongest(alpha.value / alpha.error, 0.5 * n / math.log(n))
    else:
        marginal = path_b(study)
        kept = _strongest(marginal.value / marginal.error, 2 * n / math.log(n))
    design = _design(study, kept)
    fit = concave_fit(design, study.outcome, study.family, free=design.shape[1] - len(kept))
    beta = _spread(fit.coefficients[: len(kept)], kept, p)
    chosen = kept[beta[kept] != 0]

    warnings = fit.warnings
    narrowed = _refit_design("hima", study, chosen)
    if binary:
        refit, _, finite = logistic(narrowed, study.outcome, width=design.shape[1])
        p_chosen = refit.p_normal
        if not finite:
            warnings += (
                "The logistic refit separates the two classes, so its Wald p-values are near 1 "
                "whatever the effects. This outcome needs more rows or another method.",
            )
    else:
        p_chosen = least_squares(narrowed, study.outcome)[0].p_student
    p_a = alpha.p_student
    p_b = _spread(p_chosen[: len(chosen)], chosen, p)
    adjusted = np.minimum(len(chosen) * np.maximum(p_a, p_b), 1)
    columns = _columns(adjusted < fdr, alpha, beta, None, p_a, p_b, among=beta != 0)
    settings = {"screened": len(kept), "tested": len(chosen), "penalty": fit.penalty}
    return Findings(columns | {"p_adjusted": adjusted}, settings, warnings)


def hima2(study: Study, fdr: float, key: jax.Array) -> Findings:
    """Perera et al. (2022): screen, debias the lasso, and control the FDR of a mixture of nulls."""
    p = len(study.names)
    alpha = path_a(study)
    kept = _screen_by_product(study, alpha)
    fit = debiased_lasso(key, _design(study, kept), study.outcome)
    beta = _spread(fit.estimates.value[: len(kept)], kept, p)
    error = _spread(fit.estimates.error[: len(kept)], kept, p)
    p_b = _spread(fit.estimates.p_normal[: len(kept)], kept, p)
    p_a = alpha.p_normal
    adjusted = _spread(pvalues.mixture_fdr(p_a[kept], p_b[kept]), kept, p)
    selected = adjusted <= fdr
    columns = _columns(selected, alpha, beta, error, p_a, p_b, among=selected)
    settings = {
        "screened": len(kept),
        "penalty": fit.penalty,
        "nodewise_penalty": fit.nodewise_penalty,
    }
    return Findings(columns | {"p_adjusted": adjusted}, settings, fit.warnings)


def ehima(study: Study, fdr: float) -> Findings:
    """Bai et al. (2024): test each mediator given those that the minimax concave penalty keeps."""
    alpha = path_a(study)
    kept = _screen_by_product(study, alpha)
    design = _design(study, kept)
    # eHIMA updates the exposure last.
    design[:, len(kept) :] = np.roll(design[:, len(kept) :], -1, axis=1)
    fit = concave_fit(design, study.outcome, study.family, free=0)
    chosen = kept[fit.coefficients[: len(kept)] != 0]
    refit = least_squares(_refit_design("ehima", study, chosen), study.outcome)[0]
    beta = path_b(study, given=chosen)
    beta.value[chosen] = refit.value[: len(chosen)]
    beta.error[chosen] = refit.error[: len(chosen)]

    p_a = alpha.p_normal
    p_b = beta.p_normal
    composite = pvalues.composite_p(p_a, p_b)
    selected = pvalues.count_below_line(composite, fdr)
    columns = _columns(selected, alpha, beta.value, beta.error, p_a, p_b, among=selected)
    settings = {"screened": len(kept), "adjusted_for": len(chosen), "penalty": fit.penalty}
    return Findings(columns | {"p_composite": composite}, settings, fit.warnings)


def mcp(study: Study, fdr: float) -> Findings:
    """Sampson et al. (2018): test both paths of one mediator at a time."""
    alpha = path_a(study)
    beta = path_b(study)
    p_a = alpha.p_student
    p_b = beta.p_student
    adjusted = pvalues.screened_fdr(p_a, p_b)
    selected = adjusted < fdr
    columns = _columns(selected, alpha, beta.value, beta.error, p_a, p_b, among=selected)
    return Findings(columns | {"p_adjusted": adjusted}, {"screen": pvalues.SCREEN})


def _strongest(score: np.ndarray, count: float) -> np.ndarray:
    """Positions in input order: a concave fit depends on the order of its columns."""
    return np.sort(np.argsort(-np.abs(score), kind="stable")[: math.ceil(count)])


def _screen_by_product(study: Study, alpha: Coefficients) -> np.ndarray:
    n = len(study.rows)
    return _strongest(alpha.value * path_b(study).value, 2 * n / math.log(n))


def _design(study: Study, positions: np.ndarray) -> np.ndarray:
    return np.hstack([standardised(study.mediators[:, positions]), covariates(study)])


def _refit_design(name: str, study: Study, chosen: np.ndarray) -> np.ndarray:
    design = _design(study, chosen)
    if len(design) < design.shape[1] + 3:
        raise InputError(
            f"{name} kept {len(chosen)} mediators, and {len(design)} rows are too few to refit "
            "them with the exposure and confounders. Give fewer candidates or confounders, or "
            "use mcp."
        )
    return design


def _spread(values: np.ndarray, positions: np.ndarray, p: int) -> np.ndarray:
    full = np.full(p, np.nan)
    full[positions] = values
    return full


def _columns(
    selected: np.ndarray,
    alpha: Coefficients,
    beta: np.ndarray,
    beta_error: np.ndarray | None,
    p_a: np.ndarray,
    p_b: np.ndarray,
    among: np.ndarray,
) -> dict[str, np.ndarray]:
    """The shared columns. `importance` is a percentage of the absolute effects `among` these."""
    indirect = alpha.value * beta
    size = np.where(among, np.abs(indirect), np.nan)
    return {
        "selected": selected,
        "alpha": alpha.value,
        "alpha_se": alpha.error,
        "beta": beta,
        **({} if beta_error is None else {"beta_se": beta_error}),
        "indirect": indirect,
        "importance": 100 * size / (np.nansum(size) or np.nan),
        "p_a": p_a,
        "p_b": p_b,
    }
