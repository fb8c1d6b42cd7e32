"""How strong a mediator had to be for a study to find it."""

import math
from statistics import NormalDist

import numpy as np

from gkms_jax.result import Selection, by_filter, dropped_items
from gkms_jax.result.findings import fewest_selectable

POWER = 0.8


def detectable(result: Selection) -> float:
    """The partial correlation on each path at which both pass with probability `POWER`.

    By Fisher's transformation, at the level that the shortest possible list must meet if every
    candidate has one of the paths. It is a guide: power is higher where few have, and lower by what
    the model of the outcome loses.
    """
    fewest = fewest_selectable(result) if by_filter(result) else 1
    level = min(result.settings.get("level", result.fdr) * fewest / _hypotheses(result), 0.5)
    normal = NormalDist()
    z = normal.inv_cdf(math.sqrt(POWER)) - normal.inv_cdf(level / 2)
    study = result.study
    freedom = _subjects(result) - study.confounders.shape[1] - study.exposure.shape[1] - 3
    return math.tanh(z / math.sqrt(max(freedom, 1)))


def _hypotheses(result: Selection) -> int:
    if result.regions is not None:
        return len(result.regions)
    tested = len(result.table) - len(set(dropped_items(result, "mediators")))
    return max(result.settings.get("groups") or tested, 1)


def _subjects(result: Selection) -> float:
    """How many independent, equally weighted subjects a path is worth. A cluster counts as one."""
    study = result.study
    seen = np.ones(len(study.rows), bool) if result.held_out is None else ~result.held_out
    count = float(seen.sum())
    if study.clusters is not None:
        count = len(np.unique(study.clusters[seen]))
    if study.weights is not None:  # Kish's design effect
        count *= study.weights.mean() ** 2 / np.mean(study.weights**2)
    if study.family == "cox":  # only events inform on a hazard
        count = min(count, study.outcome[seen, 1].sum())
    return count / 2 if result.settings.get("split") else count
