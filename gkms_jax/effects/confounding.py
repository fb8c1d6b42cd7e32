"""How far unmeasured confounding of mediators and outcome would move each indirect effect.

If the errors of a mediator and of the outcome have correlation ρ, the indirect effect is its
estimate less slope × ρ / √(1 − ρ²) (Imai, Keele and Yamamoto 2010). The slope is α times the
outcome's residual SD over the mediator's. With several mediators, a mediator's residual is given
the others too. For all of them together the slope is the outcome's residual SD times √(α' Σ⁻¹ α),
for mediator errors of covariance Σ: no other confounding with that multiple correlation does more.
"""

import math

import numpy as np
import pandas as pd

from gkms_jax.effects.frames import ENDS, SPLITS, Labels
from gkms_jax.effects.intervals import Inference
from gkms_jax.effects.resampling import Job
from gkms_jax.effects.standardise import path_a_fit, population_weights, residual_spread
from gkms_jax.kernels.models.families import LOGISTIC_SD
from gkms_jax.study.record import Study

ALL = "all mediators"
#: The SD of the error of a model's latent variable. For Cox that is the log cumulative hazard.
LATENT_NOISE = {"binomial": LOGISTIC_SD, "ordinal": LOGISTIC_SD, "cox": math.pi / math.sqrt(6)}
WITH_ERRORS = ("gaussian", "quantile", *LATENT_NOISE)


def bias_table(
    study: Study, job: Job, linear: Inference, labels: Labels, unit: float
) -> pd.DataFrame | None:
    """The linear model's indirect effects, their intervals and slopes; of a ratio, its logarithm's.

    Confounding shifts β alike at every exposure, so an interaction leaves the slopes as they are.
    """
    p = len(study.names)
    if not p or job.family not in WITH_ERRORS:
        return None
    layout = job.layout
    noise = LATENT_NOISE.get(job.family) or residual_spread(job.sample)
    alpha = linear.estimate[:, layout.alpha]
    _, errors = path_a_fit(job.sample, job.sample.mediators)
    weights = population_weights(job.sample)
    precision = np.linalg.inv((errors * weights) @ errors.T / weights.sum())
    each = alpha * np.sqrt(np.diag(precision))
    together = np.sqrt(np.einsum("ri,ij,rj->r", alpha, precision, alpha))
    slopes = noise * np.column_stack([each if p == 1 else together, each])

    columns = np.r_[layout.effects.start + SPLITS["total"][1], layout.pure]
    ends = np.stack(linear[:3], axis=-1)[:, columns]
    if job.family == "binomial":  # from log odds to the effects' scale, as the estimate itself went
        beta = linear.estimate[:, layout.beta]
        exposed = (
            beta if job.sample.interacting is None else linear.estimate[:, layout.beta_exposed]
        )
        slopes *= ends[..., 0] / np.column_stack([(alpha * exposed).sum(axis=1), alpha * beta])
    values = unit * np.concatenate([ends, slopes[..., None]], axis=-1).reshape(-1, 4)
    return pd.DataFrame(values, labels.index("mediator", [ALL, *study.names]), [*ENDS, "slope"])
