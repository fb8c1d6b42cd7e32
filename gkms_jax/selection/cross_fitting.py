"""Fit a statistic in folds, and test each candidate that it uses on the fold left out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from gkms_jax.aliases import Settings
from gkms_jax.backend.runtime import progress
from gkms_jax.kernels.conditional import held_out
from gkms_jax.kernels.data import Problem
from gkms_jax.statistics.basis import Basis
from gkms_jax.statistics.protocol import Importance, Statistic, checked, measured
from gkms_jax.statistics.screen import widen

FOLDS = 5
MOST_TESTED = 200  # in a fold; the rest have the linear test alone
AT_A_TIME = 25
RANKED = 40  # candidates kept from a statistic that only ranks


class CrossFitted(NamedTuple):
    log_p: np.ndarray
    converged: bool
    details: Settings


def cross_fitted(
    key: Array, problem: Problem, statistic: Statistic, law: held_out.Law, unit: np.ndarray
) -> CrossFitted:
    """A p-value for each unit: a mediator, or a group whose members are redrawn together."""
    fold_key, fit_key, donor_key = jax.random.split(key, 3)
    totals = np.zeros((problem.p, 2), np.float32)
    converged = True
    with progress(FOLDS, "Folds") as bar:
        for index, fold in enumerate(problem.folds(fold_key, FOLDS)):
            fit = _fit(jax.random.fold_in(fit_key, index), statistic, _hidden(problem, fold))
            donors = held_out.donors(jax.random.fold_in(donor_key, index), fold, problem.real.n)
            used = _most_used(np.asarray(fit.values)[: len(unit)], unit)
            for units, members in _by_size(used, unit):
                totals[units] += _scores(problem, law, fold, donors, fit, members)
            converged &= bool(fit.converged)
            bar.update()
    log_p = np.asarray(held_out.log_p_values(totals), float)[: unit.max() + 1]
    details = jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), dict(fit.details or {}))
    return CrossFitted(log_p, converged, details)


def _by_size(used: np.ndarray, unit: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The units of each size, and a row of members for each. One call takes one size."""
    sizes = np.bincount(unit)[used]
    for size in np.unique(sizes):
        units = used[sizes == size]
        yield units, np.array([np.flatnonzero(unit == each) for each in units], np.int32)


def _scores(
    problem: Problem,
    law: held_out.Law,
    fold: Array,
    donors: Array,
    fit: Importance,
    members: np.ndarray,
) -> np.ndarray:
    """(units, 2). A model that is not JAX's predicts on the host, between two batched steps."""
    assert fit.predict is not None
    count = len(members)
    if isinstance(fit.predict, Partial):
        filled = np.resize(members, (MOST_TESTED, members.shape[1]))
        found = held_out.scores(
            problem, law, fold, donors, fit.prediction, fit.predict, filled, count
        )
        return np.asarray(found)[:count]
    parts = []
    for start in range(0, count, AT_A_TIME):
        some = np.resize(members[start:], (AT_A_TIME, members.shape[1]))
        values = np.asarray(held_out.redraw_each(law, some, donors))
        redrawn = np.zeros((*values.shape[:2], *problem.offset.shape), np.float32)
        for index in range(min(AT_A_TIME, count - start)):
            redrawn[index] = fit.predict(some[index], values[index])
        parts.append(held_out.score_each(problem, fold, fit.prediction, redrawn))
    return np.concatenate(parts)[:count]


def _hidden(problem: Problem, fold: Array) -> Problem:
    """The problem with a fold held out. Its outcomes are replaced by those of training subjects.

    So a user's statistic that ignores `train` still learns nothing about them.
    """
    train = problem.train - fold
    is_seen = np.asarray(train) > 0
    source = np.arange(len(is_seen))
    source[~is_seen] = np.resize(np.flatnonzero(is_seen), int(np.sum(~is_seen)))
    return replace(problem, train=train, outcome=problem.outcome[source])


def _fit(key: Array, statistic: Statistic, problem: Problem) -> Importance:
    fit = checked(statistic, problem, key)
    if fit.predict is not None and fit.prediction is not None:
        return fit
    kept = jax.lax.top_k(jnp.asarray(fit.values), min(RANKED, problem.p))[1]
    curves = widen(measured(Basis(), problem.with_pairs(kept), key), kept, problem)
    return curves._replace(details={**(fit.details or {}), "ranked_for_basis": len(kept)})


def _most_used(importance: np.ndarray, unit: np.ndarray) -> np.ndarray:
    by_unit = np.bincount(unit, np.maximum(importance, 0) ** 2)
    leading = np.argsort(-by_unit, kind="stable")[:MOST_TESTED]
    return leading[by_unit[leading] > 0]
