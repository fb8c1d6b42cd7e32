"""The lasso (Tibshirani 1996) for every family, many fits at once.

Each fit minimises  mean loss(offset + xᵀβ) + λ Σ |β_j|  over its training subjects, the sum running
over the penalised variables. A round takes a quadratic model of the loss on a working set, and
minimises it by coordinate descent (Friedman, Hastie and Tibshirani 2010).

A fit is one penalty on one fold's training subjects. Fits lie along the last axis, fold after fold,
and those on all training subjects come last. They share one Gram matrix. The gradient is each fit's
own, so each ends at its own optimum, where the Karush-Kuhn-Tucker (KKT) conditions hold.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, Int

from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.linear import residual, unit_scale
from gkms_jax.kernels.models.descent import descend, newton_on_support, soft_threshold
from gkms_jax.kernels.models.families import Family, bind
from gkms_jax.kernels.padding import real_count
from gkms_jax.kernels.program import program
from gkms_jax.kernels.shapes import Predictor, Rows, Scalar

PATH_LENGTH = 16
PATH_DEPTH = 1e-3  # the last penalty, as a share of the first
TOLERANCE = 2e-3
FOLD_TOLERANCE = 0.1
SWEEPS = 5  # in a round; a fixed count needs no host synchronisation on a GPU
LONE_SWEEPS = 3  # for a single fit, which the Newton step finishes
LARGEST_STEP = 3.0  # in the linear predictor; beyond it a quadratic model of the loss means little
TURN = 0.004  # a rise in held-out loss, in nats per subject, that is more than chance
SATURATED = 0.7  # coefficients in use per observation, beyond which the path is not followed
NOISE_STEP = 0.1  # of the log noise level. On such a grid it stops moving, and the fit can converge
# Covariates can predict a few subjects' class perfectly, and their coefficients would then grow
# without end. Cox's loss ignores the intercept, where a ridge would take thousands of rounds.
RIDGE = 2e-3
WITHOUT_RIDGE = ("gaussian", "cox")
FOR_PREDICTION = 0.5  # added to the z-score at which a variable enters
EXCLUDED = 1e12  # as a factor of the penalty, this keeps a variable out


class Path(NamedTuple):
    """The fits along the path. The last "fold" is the fit to all training subjects.

    With folds, only the penalties up to where the held-out loss turns are solved; the rest have
    infinite loss.
    """

    coefficients: Float[Array, "d folds+1 penalties K"]
    etas: Float[Array, "n K penalties"]  # of the fits to all training subjects
    penalties: Float[Array, " penalties"]  # λ, also where they were given as z-scores
    fold_loss: Float[Array, "folds penalties"]  # mean held-out loss
    best: Int[Array, ""]  # index of the penalty with the least held-out loss
    violation: Scalar  # the worst KKT violation, in tolerances: at most 1 when converged
    rounds: Int[Array, ""]

    @property
    def chosen(self) -> Float[Array, "d K"]:
        return self.coefficients[:, -1, self.best]

    @property
    def eta(self) -> Predictor:
        return self.etas[..., self.best]


def with_covariates(problem: Problem, terms: Rows) -> Float[Array, "d n"]:
    """The basis, then the terms as standardised residuals on it."""
    parts = (problem.basis, residual(terms, problem.basis))
    return jnp.concatenate([unit_scale(part, problem.real.n) for part in parts])


def solver(problem: Problem) -> Callable[..., Path]:
    """`solve` for this outcome, on variables as `with_covariates` lays them out."""
    return partial(
        solve,
        outcome=problem.outcome,
        family=problem.family,
        dispersion=problem.dispersion,
        free=len(problem.basis),
        ridge=0.0 if problem.family in WITHOUT_RIDGE else RIDGE,
        offset=problem.offset,
        train=problem.train,
    )


def entry_z(
    problem: Problem, rows: Rows, least: float | Array, share: float, terms: int = 1
) -> Float[Array, " 1"]:
    """The z-score at which a variable enters a `scaled` fit, as its `penalties`.

    It is at least `least`, and so high that the variables which pass it by chance number at most
    `share` times the subjects. Each variable has so many `terms`.
    """
    variables = terms * problem.copies * problem.searched
    subjects = jnp.count_nonzero(problem.train)
    z = jnp.maximum(least, -ndtri(jnp.minimum(share * subjects / variables, 1) / 2))
    # A fit that holds subjects out is judged by its predictions, which chance members spoil.
    z += FOR_PREDICTION * (subjects < real_count(problem.real.n, len(problem.train)))
    if problem.clusters is not None:
        # Rows of a cluster have correlated scores, which widens their sum. A few variables show it.
        scores = rows[:: -(-len(rows) // 128), None] * problem.slope(problem.offset).T
        design_effect = jnp.sum(problem.clusters.sums(scores) ** 2) / (jnp.sum(scores**2) + 1e-30)
        z *= jnp.sqrt(jnp.maximum(design_effect, 1))
    return z.astype(rows.dtype)[None]


def penalty_path(
    variables: Float[Array, "d n"], slope: Predictor, length: int = PATH_LENGTH
) -> Float[Array, " length"]:
    """Down from the least penalty that zeroes `variables`, given the gradient in eta there."""
    top = jnp.maximum(jnp.abs(variables @ slope).max(), 1e-6)
    return top * jnp.asarray(np.geomspace(1, PATH_DEPTH, length), variables.dtype)


@dataclass(frozen=True)
class _Batch:
    """What stays the same in every round."""

    variables: Float[Array, "d n"]
    model: Family
    least_squares: bool
    free: int
    ridge: float
    path_length: int
    weights: Float[Array, "n fits"]  # of each fit's training subjects; a column sums to 1
    held_out: Float[Array, "n fold_fits"]  # the same for its held-out subjects
    penalised: Float[Array, "d 1 fits"]  # each penalty's factor, which is 0 if free
    working_size: int
    fixed_gram: Float[Array, "d d"] | None  # if neither the working set nor the curvature changes
    tolerance: float
    fold_tolerance: float

    def full_fit(self, position: Int[Array, ""]) -> Int[Array, ""]:
        """The index of the fit on all training subjects at this position of the path."""
        return self.held_out.shape[1] + position


class _State(NamedTuple):
    coefficients: Float[Array, "d K fits"]
    eta: Float[Array, "n K fits"]
    slope: Float[Array, "n K fits"]  # the loss's gradient in eta
    penalty: Float[Array, " fits"]
    curvature_scale: Float[Array, " fits"]  # a fit's curvature relative to the shared Gram matrix
    rounds: Int[Array, ""]


class _Check(NamedTuple):
    gradient: Float[Array, "d K fits"]
    violation: Float[Array, " d"]  # each variable's worst KKT violation, in tolerances
    relevance: Float[Array, " d"]  # above 1 for a variable in use, and near 1 for one about to be
    fold_loss: Float[Array, "folds penalties"]
    best: Int[Array, ""]


@program("family", "free", "ridge", "scaled", "capacity")
def solve(
    variables: Float[Array, "d n"],
    outcome: Float[Array, "n m"],
    penalties: Float[Array, " penalties"],
    folds: Float[Array, "folds n"] | None = None,
    *,
    family: str = "gaussian",
    dispersion: Scalar | None = None,
    free: int = 0,
    ridge: float = 0.0,
    scaled: bool = False,
    offset: Predictor | Float[Array, "n K penalties"] | None = None,
    train: Float[Array, " n"] | None = None,
    factors: Float[Array, "d penalties"] | None = None,
    start: Float[Array, "d folds+1 penalties K"] | None = None,
    tolerance: float = TOLERANCE,
    fold_tolerance: float = FOLD_TOLERANCE,
    max_rounds: int = 200,
    capacity: int | None = None,
) -> Path:
    """Fit the lasso at each penalty.

    Args:
        variables: with a mean square near 1. The first `free` are not penalised.
        outcome: as `families` describes it.
        folds: masks of held-out subjects, which choose among descending `penalties`. With none,
            every penalty is solved to `tolerance`.
        ridge: adds ridge β² / 2 for each free variable.
        scaled: the penalties are z-scores. Each λ is that times the noise in a coefficient's
            gradient, which is estimated along with the fit (Sun and Zhang 2012).
        offset: without folds, each penalty may have its own.
        train: each subject's weight.
        factors: without folds, each variable's share of each penalty, up to 1; or `EXCLUDED`.
        start: the coefficients of an earlier path.
        tolerance: the chosen fit's allowed KKT violation, as a share of the penalty.
        fold_tolerance: the same for the fits that only serve to choose it.
        capacity: size of the working set. A larger support still converges, in more rounds.
    """
    d, n = variables.shape
    dtype = variables.dtype
    train = jnp.ones(n, dtype) if train is None else train
    folds = jnp.zeros((0, n), dtype) if folds is None else folds
    weights = _weights_by_fit(jnp.concatenate([train - folds, train[None]]), len(penalties))
    penalised = (jnp.arange(d) >= free)[:, None] * jnp.ones(weights.shape[1], dtype)
    if factors is not None:
        penalised *= factors
    working_size = min(d, free + (capacity or int(np.clip(n // 3, 208, 1280))))
    gram_is_fixed = family == "gaussian" and working_size == d
    batch = _Batch(
        variables=variables,
        model=bind(family, outcome, dispersion),
        least_squares=family == "gaussian",
        free=free,
        ridge=ridge,
        path_length=len(penalties),
        weights=weights,
        held_out=_weights_by_fit(folds, len(penalties)),
        penalised=penalised[:, None],
        working_size=working_size,
        fixed_gram=(variables * weights[:, -1]) @ variables.T if gram_is_fixed else None,
        tolerance=tolerance,
        fold_tolerance=fold_tolerance,
    )
    asked = jnp.tile(penalties, len(folds) + 1)
    first, unchecked = _first_state(batch, asked, offset, start)
    if scaled:
        first = first._replace(penalty=asked * _noise(batch, first))
    # A fit that separates classes has no residual left, though the noise is still there.
    lowest = first.penalty * (0.005 if batch.least_squares else 0.5)

    def unfinished(carry: tuple[_State, _Check]) -> Array:
        state, checked = carry
        return (checked.violation.max() > 1) & (state.rounds < max_rounds)

    def advance(carry: tuple[_State, _Check]) -> tuple[_State, _Check]:
        state = _step(batch, *carry)
        if scaled:
            penalty = jnp.clip(asked * _noise(batch, state), lowest, state.penalty)
            state = state._replace(penalty=penalty)
        return state, _check(batch, state)

    state, checked = jax.lax.while_loop(unfinished, advance, (first, unchecked))
    by_fold = state.coefficients.reshape(d, -1, len(folds) + 1, len(penalties))
    return Path(
        coefficients=jnp.moveaxis(by_fold, 1, -1),
        etas=state.eta[..., -len(penalties) :],
        penalties=state.penalty[-len(penalties) :],
        fold_loss=checked.fold_loss,
        best=checked.best,
        violation=checked.violation.max(),
        rounds=state.rounds,
    )


def _weights_by_fit(masks: Float[Array, "folds n"], path_length: int) -> Float[Array, "n fits"]:
    """Each mask scaled to a sum of 1, once for every penalty."""
    shares = masks / jnp.maximum(masks.sum(axis=1, keepdims=True), 1)
    return jnp.repeat(shares, path_length, axis=0).T


def _first_state(
    batch: _Batch, penalty: Float[Array, " fits"], offset: Array | None, start: Array | None
) -> tuple[_State, _Check]:
    """With a stand-in for its check that asks for a round, so that `_check` is compiled once."""
    d, n = batch.variables.shape
    eta = jnp.zeros((n, batch.model.outputs, len(penalty)), penalty.dtype)
    if offset is not None:
        eta += jnp.atleast_3d(offset)
    beta = jnp.zeros((d, *eta.shape[1:]), eta.dtype)
    if start is not None:
        beta = jnp.moveaxis(start, -1, 1).reshape(beta.shape) * (batch.penalised <= 1)
        eta += _times(batch.variables.T, beta)
    slope = batch.model.gradient(eta, batch.weights)
    state = _State(beta, eta, slope, penalty, jnp.ones_like(penalty), rounds=jnp.asarray(0))

    gradient = _gradient(batch, state)
    relevance = jnp.abs(gradient).max(axis=(1, 2)) + (beta != 0).any(axis=(1, 2))
    fold_loss = jnp.zeros(batch.held_out.shape[1], eta.dtype).reshape(-1, batch.path_length)
    return state, _Check(gradient, 2 + relevance, relevance, fold_loss, best=jnp.asarray(0))


def _noise(batch: _Batch, state: _State) -> Float[Array, " fits"]:
    """The standard deviation of a null variable's gradient, rounded up to the grid."""
    subjects = jnp.count_nonzero(batch.weights, axis=0)
    used = jnp.sum((state.coefficients != 0).any(axis=1), axis=0)
    freedom = jnp.maximum(1 - used / subjects, 0.25).astype(state.slope.dtype)
    variance = jnp.sum(state.slope**2, axis=0).mean(axis=0) / freedom
    return jnp.exp(NOISE_STEP * jnp.ceil(jnp.log(variance + 1e-14) / 2 / NOISE_STEP))


def _gradient(batch: _Batch, state: _State) -> Float[Array, "d K fits"]:
    """Of the loss and the ridge, in the coefficients."""
    of_ridge = batch.ridge * (batch.penalised == 0) * state.coefficients
    return _times(batch.variables, state.slope) + of_ridge


def _times(matrix: Float[Array, "a b"], block: Float[Array, "b K fits"]) -> Array:
    return (matrix @ block.reshape(len(block), -1)).reshape(-1, *block.shape[1:])


def _step(batch: _Batch, state: _State, checked: _Check) -> _State:
    """Minimise a quadratic model of the loss on a working set, and move towards that minimum."""
    members = _working_set(batch, checked)
    rows = batch.variables[members]
    beta = state.coefficients[members]
    curvature = _shared_curvature(batch, state, checked.best)
    gram = (rows * curvature) @ rows.T if batch.fixed_gram is None else batch.fixed_gram
    if batch.ridge:
        gram += jnp.diag(batch.ridge * (batch.penalised[members, 0, 0] == 0))
    move = _model_minimum(batch, state, checked, members, gram) - beta
    shift = jnp.einsum("dn,dkf->nkf", rows, move)
    length, curvature_scale = _step_length(batch, state, shift, curvature)
    eta = state.eta + length * shift
    return state._replace(
        coefficients=state.coefficients.at[members].set(beta + length * move),
        eta=eta,
        slope=batch.model.gradient(eta, batch.weights),
        curvature_scale=curvature_scale,
        rounds=state.rounds + 1,
    )


def _working_set(batch: _Batch, checked: _Check) -> Int[Array, " size"] | slice:
    """The free variables and the worst violators, which ensure progress; then the most relevant."""
    if batch.working_size == len(batch.variables):
        return slice(None)
    worst = jax.lax.top_k(checked.violation, batch.working_size // 4)[1]
    priority = checked.relevance.at[worst].add(jnp.where(checked.violation[worst] > 1, 1e6, 0))
    priority = priority.at[: batch.free].set(jnp.inf)
    return jax.lax.top_k(priority, batch.working_size)[1]


def _shared_curvature(batch: _Batch, state: _State, best: Array) -> Float[Array, " n"]:
    """Each subject's weight in the Gram matrix: the loss's curvature at the chosen fit."""
    if batch.least_squares:
        return batch.weights[:, -1]
    eta = jax.lax.dynamic_slice_in_dim(state.eta, batch.full_fit(best), 1, axis=2)
    curvature = batch.model.curvature(eta, batch.weights[:, -1:])[..., 0].mean(axis=1)
    # A floor, since the other fits are not flat where this one is.
    return curvature + 0.02 * curvature.sum() * batch.weights[:, -1]


def _model_minimum(
    batch: _Batch, state: _State, checked: _Check, members: Array | slice, gram: Array
) -> Float[Array, "size K fits"]:
    """Coordinate descent for every fit, then a Newton step that sharpens the chosen one."""
    shape = size, outputs, fits = batch.working_size, batch.model.outputs, len(state.penalty)
    # Each class of each fit is a column of its own.
    start = state.coefficients[members].reshape(size, -1)
    gradient = (checked.gradient[members] / state.curvature_scale).reshape(size, -1)
    thresholds = batch.penalised[members] * state.penalty / state.curvature_scale
    thresholds = jnp.broadcast_to(thresholds, shape).reshape(size, -1)
    sweeps = LONE_SWEEPS if fits == 1 else SWEEPS
    end = descend(gram, gradient, start, thresholds, state.rounds, sweeps)

    sharpened_class = state.rounds % outputs  # the classes take turns
    column = sharpened_class * fits + batch.full_fit(checked.best)
    end_gradient = gradient[:, column] + gram @ (end[:, column] - start[:, column])
    sharpened = newton_on_support(gram, end_gradient, end[:, column], thresholds[:, column])
    return end.at[:, column].set(sharpened).reshape(shape)


def _step_length(
    batch: _Batch, state: _State, shift: Float[Array, "n K fits"], curvature: Float[Array, " n"]
) -> tuple[Float[Array, " fits"] | float, Float[Array, " fits"]]:
    """The share of `shift` in eta to take, and the next round's curvature scale.

    A step that meets more curvature than the model has is shortened, and the model is corrected.
    """
    assumed = state.curvature_scale
    if batch.least_squares and not batch.held_out.size:  # the model is exact
        return 1.0, assumed
    longest: Array | float = 1.0
    if not batch.least_squares:
        longest = jnp.minimum(1, LARGEST_STEP / jnp.abs(shift).max(axis=(0, 1)))
    trial = shift * longest
    slope_change = batch.model.gradient(state.eta + trial, batch.weights) - state.slope
    met = jnp.sum(trial * slope_change, axis=(0, 1))
    modelled = jnp.sum(curvature[:, None, None] * trial**2, axis=(0, 1))
    measured = jnp.where(modelled > 1e-12, jnp.clip(met / modelled, 0.05, 100), assumed)
    length = longest * jnp.where(measured > 1.5 * assumed, assumed / measured, 1)
    return length, jnp.maximum(measured, 0.7 * assumed)


def _check(batch: _Batch, state: _State) -> _Check:
    """Choose the penalty, and measure how far each variable is from the KKT conditions."""
    fold_loss, best, tolerances = _cross_validate(batch, state)
    beta = state.coefficients
    gradient = _gradient(batch, state)
    thresholds = batch.penalised * state.penalty
    # How far a proximal gradient step would move, which is zero exactly at the optimum.
    gap = jnp.abs(beta - soft_threshold(beta - gradient, thresholds))
    violation = (gap / (tolerances * state.penalty)).max(axis=(1, 2))
    relevance = jnp.abs(gradient) / jnp.maximum(thresholds, state.penalty) + (beta != 0)
    relevance = jnp.where(tolerances < jnp.inf, relevance, 0).max(axis=(1, 2))
    return _Check(gradient, violation, relevance, fold_loss, best)


def _cross_validate(
    batch: _Batch, state: _State
) -> tuple[Float[Array, "folds penalties"], Int[Array, ""], Float[Array, " fits"]]:
    """The losses that count, the best penalty's position, and the tolerance that each fit needs."""
    length = batch.path_length
    if not batch.held_out.size:
        tolerances = jnp.full_like(state.penalty, batch.tolerance)
        return jnp.zeros((0, length), state.eta.dtype), jnp.asarray(length - 1), tolerances
    fold_loss = batch.model.loss(state.eta[..., :-length], batch.held_out).reshape(-1, length)
    support = jnp.count_nonzero(state.coefficients[batch.free :, :, -length:], axis=(0, 1))
    saturated = support > SATURATED * batch.model.outputs * jnp.count_nonzero(batch.weights[:, -1])

    # Only the penalties down to the first at which the held-out loss rises are needed.
    loss = fold_loss.mean(axis=0)
    nats = jnp.log(loss) / 2 if batch.least_squares else loss
    least = jax.lax.cummin(nats)
    # Before any real gain the loss is flat, and a small rise may be chance.
    allowance = jnp.where(least < nats[0] - 3 * TURN, 0, TURN)
    turned = ~(nats <= least + allowance) | saturated  # NaN counts as a rise
    needed = jnp.cumsum(turned) - turned == 0

    fold_loss = jnp.where(needed, fold_loss, jnp.inf)
    best = fold_loss.mean(axis=0).argmin()
    tolerances = jnp.where(needed, batch.fold_tolerance, jnp.inf).astype(fold_loss.dtype)
    tolerances = jnp.tile(tolerances, (len(fold_loss) + 1, 1)).at[-1, best].set(batch.tolerance)
    return fold_loss, best, tolerances.ravel()
