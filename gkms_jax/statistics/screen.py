"""Narrow very many mediators to those that matter to the outcome, by a lasso on a working set.

Each round scores all mediators against the residual, takes in the best, and refits. A pair counts
by the better of its members, so the screen cannot tell a mediator from its knockoff.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.models import lasso
from gkms_jax.kernels.models.splines import spline_terms
from gkms_jax.kernels.program import Program, program
from gkms_jax.kernels.shapes import Basis, Predictor, Rows
from gkms_jax.statistics.protocol import Importance, Predict, Statistic, checked, name_of

SCREEN_ABOVE = 1500
KEPT = 500
REFITS = 2  # the first may find only a factor that the outcome shares
ENTRY = 2.0  # the least z-score at which a variable enters the fit
CROWDING = 0.1  # the most variables that enter by chance, for each subject

#: Applies a function to all variables, a block at a time, and joins the results' last axes.
Scan: TypeAlias = Callable[[Callable[[Rows], Array]], np.ndarray]


def screen(
    outline: Problem, scan: Scan, take: Callable[[np.ndarray], Problem], count: int
) -> np.ndarray:
    """The mediators that are kept: the fit's, then those that best follow what it leaves.

    `outline` is the problem but for its variables, and `take` gives it with some of them.
    """
    basis = np.asarray(outline.basis)

    def scores(slope: Array, curves: bool) -> np.ndarray:
        found = scan(partial(_scores, basis=basis, slope=np.asarray(slope), curves=curves))
        return found.reshape(len(found), outline.copies, -1).max(axis=1)

    marginal = scores(_slope(outline, outline.offset), curves=False)
    kept = _strongest(np.zeros(0, int), marginal, max(count, KEPT))
    for turn in range(1, REFITS + 1):
        sizes, slope = jax.device_get(_fitted(take(kept)))
        members = kept[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]]
        if turn < REFITS:
            kept = _strongest(members, scores(slope, curves=False), len(kept))
    members = members[: 3 * count // 4]  # chance members would otherwise leave no room for curves
    last = scores(slope, curves=True)
    last[0, kept] += sizes  # all members score the penalty itself, so rounding would order them
    # A mediator whose twin took its place in the fit still follows the outcome itself.
    return _strongest(members, np.concatenate([last, marginal]), count)


_slope = Program(Problem.slope)


@program("curves")
def _scores(rows: Rows, basis: Basis, slope: Predictor, curves: bool) -> Float[Array, "kinds p"]:
    """How strongly each row follows the residual: along a line, and then along a curve."""
    explained = jnp.sum((rows @ basis.T / rows.shape[1]) ** 2, axis=1)
    lines = jnp.abs(rows @ slope).max(axis=1) / jnp.sqrt(jnp.maximum(1 - explained, 1e-3))
    if not curves:
        return lines[None]
    bent = jax.lax.map(lambda row: jnp.linalg.norm(spline_terms(row) @ slope), rows, batch_size=256)
    return jnp.stack([lines, bent])


@program()
def _fitted(problem: Problem) -> tuple[Float[Array, " p"], Predictor]:
    """Each mediator's size in the lasso, and the loss's slope there."""
    variables = lasso.with_covariates(problem, problem.variables)
    entry = lasso.entry_z(problem, problem.variables, ENTRY, CROWDING)
    path = lasso.solver(problem)(variables, penalties=entry, scaled=True, tolerance=0.02)
    sizes = jnp.abs(path.chosen[len(problem.basis) :]).sum(axis=-1)
    return sizes.reshape(problem.copies, -1).max(axis=0), problem.slope(path.eta)


def _strongest(members: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
    """The members, then the best mediator by each kind of score, the second best, and so on."""
    count = min(count, scores.shape[1])
    best = np.argpartition(-scores, count - 1)[:, :count]
    order = np.argsort(-np.take_along_axis(scores, best, axis=1), kind="stable")
    wanted = np.concatenate([members, np.take_along_axis(best, order, axis=1).T.ravel()])
    first = np.unique(wanted, return_index=True)[1]
    return wanted[np.sort(first)[:count]]


def strongest_pairs(problem: Problem) -> np.ndarray:
    """The screen of a problem that is in memory, as one block."""
    take = partial(narrowed, problem)
    return screen(problem, lambda score: np.asarray(score(problem.variables)), take, KEPT)


@dataclass(frozen=True)
class Screened:
    """Runs a statistic on the pairs that pass the screen. The rest get no importance."""

    statistic: Statistic

    takes_any_width: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return name_of(self.statistic)

    def measure(self, problem: Problem, key: Array) -> Importance:
        pairs = strongest_pairs(problem)
        fit = checked(self.statistic, narrowed(problem, pairs), key)
        fit = fit._replace(details={**(fit.details or {}), "screened_to": len(pairs)})
        return widen(fit, pairs, problem)


def narrowed(problem: Problem, pairs: np.ndarray) -> Problem:
    """The pairs that a screen chose. A penalty must allow for all that it looked at."""
    return replace(problem, among=problem.searched).with_pairs(pairs)


def widen(fit: Importance, pairs: Array | np.ndarray, problem: Problem) -> Importance:
    """A fit of `problem.with_pairs(pairs)` as a fit of the whole problem."""
    pairs = np.asarray(pairs)
    own = np.asarray(fit.values)[: problem.copies * len(pairs)]
    values = np.zeros((problem.copies, problem.p), np.float32)
    values[:, pairs] = own.reshape(problem.copies, -1)
    if fit.predict is None:
        return fit._replace(values=values.ravel())
    place = np.full(problem.p, -1)
    place[pairs] = np.arange(len(pairs))
    predict = partial(_predict_kept, fit.predict, np.asarray(fit.prediction), place)
    return fit._replace(values=values.ravel(), predict=predict)


def _predict_kept(
    predict: Predict, unchanged: np.ndarray, place: np.ndarray, rows: Array, values: Array
) -> Array | np.ndarray:
    places = place[np.asarray(rows)]
    if (places < 0).all():
        return np.broadcast_to(unchanged, (len(values), *unchanged.shape))
    return predict(places[places >= 0], np.asarray(values)[:, places >= 0])
