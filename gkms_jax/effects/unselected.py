"""Unselected candidates that act on the outcome, and so may confound the selected mediators.

A mediator's β takes in the effect of whatever is left out and correlates with it. That is checked
by least squares for every family: the check only has to notice, and the effects' own model to fit.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gkms_jax.effects import wording
from gkms_jax.effects.choices import Switch
from gkms_jax.errors import InputError, listing
from gkms_jax.study.least_squares import (
    cluster_sums,
    dependent_columns,
    orthonormal_columns,
    residuals,
    rest,
    score_tests,
    standard_scores,
)
from gkms_jax.study.outcomes import as_scores
from gkms_jax.study.record import SPARE_ROWS, Study

LEVEL = 0.01  # of each of the two tests, after Bonferroni's correction
LENIENT = 0.2  # for the outcome, if the candidate plainly goes with a mediator
LEAST_BIAS = 1.0  # standard errors; a 95% interval then covers 83%
ROWS_A_PRODUCT = 10
ROWS_A_TERM = 8  # or events; a doubtful candidate is added only while there are so many
MOST_ADDED = 100  # fewer than a result keeps, so that too many are noticed


class Addition(NamedTuple):
    names: tuple[Hashable, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class LeftOut(NamedTuple):
    names: tuple[Hashable, ...] = ()  # the plainest first
    is_confounding: bool = False


def choose_addition(seen: Study | None, study: Study, wanted: Switch) -> Addition:
    """For effects on the rows of `study`. Only the rows that selected, `seen`, have a say."""
    if seen is None or seen.unselected is None:
        if wanted is True:
            raise InputError(
                "add_unselected=True needs a result of gkms.select from version 0.2 or later. "
                "Select again, or leave it out and give the data with the candidates among the "
                "mediators."
            )
        return Addition()
    plain = left_out(seen)
    names = fitting(study, plain.names)
    unfit = [name for name in plain.names if name not in names]
    not_added = (wording.NOT_ADDED.format(listing(unfit)),) if unfit else ()
    if wanted is False:
        if not plain.is_confounding:
            return Addition()
        return Addition(warnings=(wording.LEFT_OUT.format(listing(names)),) if names else not_added)
    room = _information(study) // ROWS_A_TERM - _model(study).shape[1] - len(names)
    names = fitting(study, (*names, *_doubtful(seen, names, room)))
    return Addition(names, (wording.ADDED.format(listing(names)),) if names else (), not_added)


def left_out(study: Study) -> LeftOut:
    """Those that act on the outcome, and whether they bias β or the indirect effect."""
    if study.unselected is None or not study.names or not study.unselected_names:
        return LeftOut()
    candidates = standard_scores(study.unselected)
    acting = _acting(study, candidates)
    if not acting:
        return LeftOut()
    names = tuple(study.unselected_names[j] for j in acting)
    return LeftOut(names, _is_confounding(study, candidates[:, acting]))


def fitting(study: Study, names: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    """The first of `names` that the study's rows can tell apart and have room for."""
    if not names:
        return ()
    model = _model(study)
    room = min(len(model) - 1 - SPARE_ROWS, len(model) // 2) - model.shape[1]  # a resample has 63%
    values = study.with_unselected(names).mediators[:, len(study.names) :]
    usable = _independent(model, values[:, : np.clip(room, 0, MOST_ADDED)])
    return tuple(names[j] for j in usable)


def _acting(study: Study, candidates: np.ndarray) -> list[int]:
    """Start from all and drop the weakest, since many that act would hide each other as noise."""
    model = _model(study)
    products = study.exposure[:, :, None] * standard_scores(study.mediators)[:, None, :]
    if products[0].size * ROWS_A_PRODUCT <= len(model):  # or a candidate could stand in for them
        model = np.hstack([model, products.reshape(len(model), -1)])
    room = max(len(model) - model.shape[1], 0) // 2
    acting = _independent(model, candidates[:, :room])
    outcome = residuals(as_scores(study.outcome, study.family), model)
    candidates = residuals(candidates[:, acting], model)
    solver = np.linalg.pinv(candidates)  # is updated as they go, which is cheaper than a new fit
    noise = outcome - candidates @ (solver @ outcome)
    level = LEVEL / len(study.input_names)  # the outcome chose these from all
    while acting:
        own = solver / np.sum(solver**2, axis=1, keepdims=True)  # what the others leave of each
        without = noise + own[:, :, None] * (solver @ outcome)[:, None, :]
        p = _robust_p(own, without, study.clusters)
        if p.max() < level:
            return [acting[j] for j in np.argsort(p, kind="stable")]
        weakest = p.argmax()
        del acting[weakest]
        noise = without[weakest]
        solver = np.delete(solver - np.outer(solver @ solver[weakest], own[weakest]), weakest, 0)
    return []


def _doubtful(study: Study, added: tuple[Hashable, ...], most: int) -> tuple[Hashable, ...]:
    """Candidates that plainly go with a selected mediator, and may act on the outcome.

    An effect that is too weak for the strict test still biases β, in proportion to that
    correlation. So the correlation is tested strictly, and the effect leniently.
    """
    if study.unselected is None or not study.names:
        return ()
    mediators = standard_scores(study.mediators)
    outcome = as_scores(study.outcome, study.family)
    candidates = standard_scores(study.unselected)
    chosen = [study.unselected_names.index(name) for name in added]
    while len(chosen) < len(added) + most:
        others = np.hstack([study.adjustment, study.exposure, candidates[:, chosen]])
        p_outcome = _partial_p(candidates, outcome, np.hstack([others, mediators]), study.clusters)
        basis = orthonormal_columns(others)
        rests = rest(mediators, basis)[None]
        for j in np.flatnonzero(p_outcome <= LENIENT):
            own = rest(candidates[:, j], basis)[None]
            if _robust_p(own, rests.T, study.clusters).min() > LEVEL / len(study.names):
                p_outcome[j] = 1
        if p_outcome.min(initial=1) > LENIENT:
            break
        chosen.append(int(p_outcome.argmin()))
    return tuple(study.unselected_names[j] for j in chosen[len(added) :])


def _partial_p(
    candidates: np.ndarray, outcome: np.ndarray, model: np.ndarray, clusters: np.ndarray | None
) -> np.ndarray:
    """Of each candidate given the model, and 1 for one that is in it."""
    basis = orthonormal_columns(model)
    own = rest(candidates, basis).T
    p = _robust_p(own, rest(outcome, basis)[None], clusters)
    return np.where(own.std(axis=1) > 1e-4, p, 1)


def _information(study: Study) -> int:
    """The rows that inform the outcome's model: its events, or all but its largest class."""
    if study.family == "cox":
        return int(study.outcome[:, 1].sum())
    commonest = np.bincount(study.outcome.astype(int)).max() if study.outcome_levels else 0
    return len(study.rows) - int(commonest)


def _robust_p(own: np.ndarray, without: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """Score tests, on the noise without each candidate. They hold for unequal noise or clusters."""
    scores = own[:, None, :] * without.transpose(0, 2, 1)
    return score_tests(cluster_sums(scores, clusters))


def _is_confounding(study: Study, acting: np.ndarray) -> bool:
    """The bias is the slope, on the mediators, of the candidates' part of the outcome."""
    background = orthonormal_columns(np.hstack([study.adjustment, study.exposure]))
    scores = standard_scores(study.mediators)
    mediators = rest(scores, background)
    acting = rest(acting, background)
    outcome = rest(as_scores(study.outcome, study.family), background)
    part = acting @ np.linalg.lstsq(residuals(acting, mediators), outcome)[0]

    alpha = np.linalg.lstsq(residuals(study.exposure, study.adjustment), scores)[0]
    to_beta = np.linalg.pinv(mediators)
    to_effects = np.vstack([to_beta, alpha @ to_beta])

    def errors(response: np.ndarray) -> np.ndarray:
        return _sandwich(to_effects, residuals(response, mediators), study.clusters)

    bias = abs(to_effects @ part)
    is_large = bias > LEAST_BIAS * errors(outcome)
    is_real = bias > -ndtri(LEVEL / 2 / bias.size) * errors(part)
    return bool((is_large & is_real).any())


def _sandwich(solver: np.ndarray, noise: np.ndarray, clusters: np.ndarray | None) -> np.ndarray:
    """The standard errors of `solver @ noise`."""
    influence = solver[:, None, :] * noise.T
    return np.linalg.norm(cluster_sums(influence, clusters), axis=-1)


def _model(study: Study) -> np.ndarray:
    return np.hstack([study.adjustment, study.exposure, study.mediators])


def _independent(model: np.ndarray, values: np.ndarray) -> list[int]:
    """The columns of `values` that add to the model and to those before them."""
    if not values.shape[1]:  # as when the model alone outnumbers the rows
        return []
    is_dependent = dependent_columns(np.hstack([model, values]))[model.shape[1] :]
    return np.flatnonzero(~is_dependent).tolist()
