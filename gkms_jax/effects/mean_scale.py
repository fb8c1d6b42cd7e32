"""An outcome of any family as numbers whose mean the overall effects are differences in.

Only on such a scale is the total effect less the direct one the indirect effect: an odds or hazard
ratio changes when predictors are added, even if they mediate nothing.
"""

from typing import NamedTuple

import numpy as np

from gkms_jax.effects.choices import Units
from gkms_jax.effects.wording import scale_phrase
from gkms_jax.study.record import Study

HORIZON = 0.9  # the quantile of the observed times up to which survival is compared


class MeanScale(NamedTuple):
    values: np.ndarray  # (classes, n)
    phrase: str


def on_mean_scale(study: Study, scale: Units) -> MeanScale:
    """The values keep their units: `scale` is for the phrase."""
    outcome = study.outcome.astype(float)
    weights = study.population_weights
    weights = np.ones(len(outcome)) if weights is None else weights
    name = study.outcome_name
    if study.family == "multinomial":
        classes = np.eye(len(study.outcome_levels))[:, outcome.astype(int)]
        return MeanScale(classes, scale_phrase(study, scale))
    if study.family == "ordinal":
        return MeanScale(outcome[None], f"difference in the mean of {name}, in steps of one level")
    if study.family == "cox":
        time, event = outcome.T
        horizon = float(np.quantile(time, HORIZON, method="higher"))
        phrase = f"difference in the mean time lost to the event by time {horizon:.4g}, for {name}"
        return MeanScale(time_lost(time, event, weights, horizon)[None], phrase)
    if study.quantile is not None:
        cut = np.quantile(outcome, study.quantile, weights=weights, method="inverted_cdf")
        event = f"{name} is over {cut:.4g}, its {study.quantile:g} quantile"
        return MeanScale(1.0 * (outcome > cut)[None], f"difference in the probability that {event}")
    return MeanScale(outcome[None], scale_phrase(study, scale))


def time_lost(time: np.ndarray, event: np.ndarray, weights: np.ndarray, end: float) -> np.ndarray:
    """Pseudo-observations of the area above the Kaplan-Meier curve, by the infinitesimal jackknife.

    Each is the area plus n times its derivative in the row's weight. Without censoring that is
    `end` less the row's time, or 0.
    """
    times, step = np.unique(time, return_inverse=True)
    at_risk = np.bincount(step, weights)[::-1].cumsum()[::-1]
    hazard = np.bincount(step, weights * event) / at_risk
    areas = np.cumprod(1 - hazard) * np.diff(np.minimum(times, end), append=end)
    later = areas[::-1].cumsum()[::-1]
    cost = later / np.maximum(at_risk * (1 - hazard), 1e-12)  # of one more event at that time
    derivative = event * cost[step] - np.cumsum(cost * hazard)[step]
    return end - times[0] - later[0] + weights.sum() * derivative
