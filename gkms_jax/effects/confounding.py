"""How far unmeasured confounding of mediators and outcome would move each indirect effect.

If the errors of a mediator and of the outcome have correlation ρ, the indirect effect is its
estimate less slope × ρ / √(1 − ρ²) (Imai, Keele and Yamamoto 2010). The slope is α times the
outcome's residual SD over the mediator's. With several mediators, a mediator's residual is given
the others too. For all of them together the slope is the outcome's residual SD times √(α' Σ⁻¹ α),
for mediator errors of covariance Σ: no other confounding with that multiple correlation does more.
"""

import numpy as np
import pandas as pd

from gkms_jax.effects import frames
from gkms_jax.effects.resampling import Estimates, Job
from gkms_jax.effects.standardise import path_a_fit, population_weights, residual_spread
from gkms_jax.kernels.models.families import LOGISTIC_SD
from gkms_jax.study.record import Study

ALL = "all mediators"


def bias_table(
    study: Study, job: Job, estimates: Estimates, outer: list[pd.Index], unit: float
) -> pd.DataFrame | None:
    """Each indirect effect, its interval and its slope; None if the model has no error term."""
    p = len(study.names)
    noise = _noise(job, estimates) if p else None
    if noise is None:
        return None
    inference = estimates.inference
    alpha = inference.estimate[:, :p]
    _, errors = path_a_fit(job.sample, job.sample.mediators)
    weights = population_weights(job.sample)
    precision = np.linalg.inv((errors * weights) @ errors.T / weights.sum())
    each = alpha * np.sqrt(np.diag(precision))
    together = np.sqrt(np.einsum("ri,ij,rj->r", alpha, precision, alpha))
    slopes = noise * np.column_stack([each if p == 1 else together, each])

    columns = [3 * p + 1, *range(2 * p, 3 * p)]
    ends = np.stack(inference[:3], axis=-1)[:, columns]
    if job.family == "binomial":  # from log odds to probability, as the estimate itself went
        products = alpha * inference.estimate[:, p : 2 * p]
        slopes *= ends[..., 0] / np.column_stack([products.sum(axis=1), products])
    values = unit * np.concatenate([ends, slopes[..., None]], axis=-1).reshape(-1, 4)
    rows = frames.index(outer, "mediator", [ALL, *study.names])
    return pd.DataFrame(values, rows, [*frames.ENDS, "slope"])


def _noise(job: Job, estimates: Estimates) -> float | None:
    """The SD of the outcome's error. A logistic model's is that of its latent variable."""
    if job.family == "gaussian":
        return residual_spread(job.sample) if estimates.noise is None else estimates.noise
    is_plain = job.model == "linear" and job.sample.interacting is None
    return LOGISTIC_SD if is_plain and job.family in ("binomial", "ordinal") else None
