"""Path b from one lasso: the distilled conditional randomisation test.

A candidate's innovation is what the other candidates do not predict of it. If the candidate has
no path b, that is unrelated to the residual of a fit without it (Liu, Katsevich, Janson and
Ramdas 2022). Only the lasso's members need such a fit: for the others it is the lasso itself.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from gkms_jax.kernels.clusters import independent_sums, kept_share, unit_count
from gkms_jax.kernels.conditional import curves, tails
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.linear import orthonormalised, residual, unit_scale
from gkms_jax.kernels.models import lasso
from gkms_jax.kernels.padding import Count, mean, real_count
from gkms_jax.kernels.program import program
from gkms_jax.kernels.shapes import GroupIndex, PerSubject, Predictor, Rows, Scalar

REFITS = 4
CROWDING = 0.1  # the most candidates that enter the fit by chance, for each subject
CONCAVITY = 2.0  # a coefficient of so many penalties is hardly shrunk
LEAST_FACTOR = 0.1
HUBER = 2.5  # in standard deviations; a larger residual counts as if it were this large
LONG_TAILED = ("gaussian", "poisson")  # in the other families a residual is bounded, or nearly
AT_A_TIME = 48  # fits that leave something out
MOST_MEMBERS = 10 * AT_A_TIME  # a weaker member than these stays in its own fit, which is cautious
LEVERAGED = 96  # of the largest members, from which each subject's leverage is found
TOLERANCE = 0.03  # of the penalty; far below the noise in a score
NEAR_COPY = 0.1  # the share of its variance that such a candidate has to itself
WRONG_SIGN = 0.1  # the least share of the level that each sign of an effect keeps
CHUNK = 1024  # candidates at a time


class Fit(NamedTuple):
    """The lasso on all candidates.

    Attributes:
        white: the problem, whitened. Its basis has the curves too, and its variables are
            standardised residuals on the covariates.
        robust: what each subject's weight is multiplied by, so that no outlier decides the fit.
        factors: each coefficient's share of the penalty, which is small for a plain effect.
        residual: as the test sees it, times the sampling weights.
    """

    white: Problem
    robust: PerSubject
    factors: Float[Array, "terms+p 1"]
    coefficients: Float[Array, "terms+p outputs"]
    eta: Predictor
    penalty: Float[Array, " 1"]
    converged: Bool[Array, ""]
    residual: Float[Array, "outputs n"]

    @property
    def variables(self) -> Float[Array, "terms+p n"]:
        basis = unit_scale(self.white.basis, self.white.real.n)
        return jnp.concatenate([basis, self.white.variables])

    @property
    def sizes(self) -> Float[Array, " p"]:
        return jnp.abs(self.coefficients[len(self.white.basis) :]).sum(axis=1)


class Scores(NamedTuple):
    log_p: Float[Array, "tests outputs"]
    hint: Float[Array, " tests"]  # how strongly the residual follows the part that others predict


@program("penalty", "max_rounds")
def fit(problem: Problem, penalty: float | None = None, max_rounds: int = 200) -> Fit:
    """Huber's loss, by reweighting. Without a `penalty`, that follows the noise level.

    Curves and products that the residual plainly follows are adjusted for. Left in it, they would
    be credited to whichever candidate resembles them.
    """
    white = problem.whitened()
    rows = unit_scale(residual(problem.whiten(problem.variables), white.basis), problem.real.n)
    first_slot, batch = len(white.basis), curves.slots(problem)
    basis = jnp.pad(white.basis, ((0, (REFITS - 1) * batch), (0, 0)))
    asked = _entry(white, rows) if penalty is None else jnp.full(1, penalty, rows.dtype)

    def with_curves(turn: Array, last: Fit) -> Array:
        eta = problem.whiten(last.eta.T, 0.5).T
        slope = problem.slope(eta) * last.robust[:, None]
        added = curves.of_outcome(problem, slope, last.sizes)
        added = orthonormalised(residual(problem.whiten(added), last.white.basis))
        slot = first_slot + (turn - 1) * batch
        return jax.lax.dynamic_update_slice_in_dim(last.white.basis, added, slot, 0)

    def refit(turn: Array, last: Fit) -> Fit:
        basis = jax.lax.cond(turn > 0, lambda: with_curves(turn, last), lambda: last.white.basis)
        robust = _huber_weights(white, _plain_residuals(white, last.eta[..., None]))[0, 0]
        factors = _factors(last)
        last = last._replace(white=replace(last.white, basis=basis), robust=robust, factors=factors)
        path = lasso.solver(last.white)(
            last.variables,
            penalties=asked,
            scaled=penalty is None,
            train=white.train * robust,
            factors=factors,
            start=last.coefficients[:, None, None],
            tolerance=TOLERANCE / 5,
            max_rounds=max_rounds,
        )
        converged = path.violation <= 1
        return last._replace(
            coefficients=path.chosen, eta=path.eta, penalty=path.penalties, converged=converged
        )

    unfitted = Fit(
        white=replace(white, basis=basis, variables=rows),
        robust=jnp.ones_like(white.train),
        factors=jnp.ones((len(basis) + len(rows), 1), rows.dtype),
        coefficients=jnp.zeros((len(basis) + len(rows), white.offset.shape[1]), rows.dtype),
        eta=white.offset,
        penalty=asked,
        converged=jnp.asarray(False),
        residual=white.offset.T,
    )
    found = jax.lax.fori_loop(0, REFITS, refit, unfitted)
    return found._replace(residual=_residuals(white, found.eta[..., None])[0])


@program("crowded")
def of_candidates(
    problem: Problem, fit: Fit, innovations: Rows, groups: GroupIndex | None, crowded: bool = False
) -> Scores:
    """With groups, a candidate is tested given those outside its group, as `innovations` are.

    Where candidates are `crowded`, a shrunk covariance spreads each prediction over all of them.
    The fit's largest members then get a sparse regression in its place.
    """
    p = len(innovations)
    groups = jnp.arange(p) if groups is None else groups
    width = min(p, AT_A_TIME)
    sizes, members = jax.lax.top_k(fit.sizes, min(p, MOST_MEMBERS))
    count = len(members)

    def leave_out(batch: Array, residuals: Array) -> Array:
        start = jnp.minimum(batch * width, count - width)
        own = groups[jax.lax.dynamic_slice_in_dim(members, start, width)]
        found = _residuals_without(fit, own[:, None] == groups)
        return jax.lax.dynamic_update_slice_in_dim(residuals, found, start, 0)

    whole = jnp.broadcast_to(fit.residual, (count + 1, *fit.residual.shape))
    residuals = jax.lax.fori_loop(0, -(-jnp.count_nonzero(sizes) // width), leave_out, whole)
    place = jnp.where(sizes > 0, jnp.arange(count), count)
    fit_of_group = jnp.full(p, count).at[groups[members]].min(place)

    largest = members[:width]
    outside = groups[largest, None] != groups
    rows = fit.white.variables
    better = innovations[largest]
    if crowded:
        better = _sparse_innovations(problem, fit, rows[largest], outside)
    straight, better = curves.straightened(problem, rows[largest], better, outside)
    is_member = sizes[:width, None] > 0
    rows = rows.at[largest].set(jnp.where(is_member, straight, rows[largest]))
    innovations = innovations.at[largest].set(jnp.where(is_member, better, innovations[largest]))
    return _scores(problem, fit, rows, innovations, residuals, fit_of_group[groups])


@program()
def of_sets(problem: Problem, fit: Fit, signs: Float[Array, "sets p"]) -> Scores:
    """Each set's signed sum, given the candidates outside it. `signs` is 0 for those."""
    sums = unit_scale(signs @ fit.white.variables, problem.real.n)
    innovations = _sparse_innovations(problem, fit, sums, signs == 0)
    sums, innovations = curves.straightened(problem, sums, innovations, signs == 0)
    residuals = _residuals_without(fit, signs != 0)
    return _scores(problem, fit, sums, innovations, residuals, jnp.arange(len(signs)))


def _entry(problem: Problem, rows: Rows) -> Float[Array, " 1"]:
    return lasso.entry_z(problem, rows, 0.6 * jnp.sqrt(jnp.log1p(problem.searched)), CROWDING)


def _curvature(fit: Fit) -> PerSubject:
    """Of the mean loss, in each subject's linear predictor."""
    weights = (fit.white.train * fit.robust)[:, None]
    return fit.white.model.curvature(fit.eta[..., None], weights / weights.sum())[..., 0].mean(1)


def _factors(fit: Fit) -> Float[Array, "terms+p 1"]:
    """A step towards the minimax concave penalty (Zhang 2010; Zou and Li 2008).

    What the lasso shrinks away of a plain effect would be noise in the tests of all others.
    """
    sizes = jnp.abs(fit.coefficients).max(axis=1, keepdims=True) * _curvature(fit).sum()
    return jnp.maximum(1 - sizes / (CONCAVITY * fit.penalty), LEAST_FACTOR)


def _residuals_without(fit: Fit, left_out: Bool[Array, "fits p"]) -> Float[Array, "fits outputs n"]:
    """Of the lasso fitted again, so that other candidates may enter in their place.

    The curves, the weights and the penalties stay those of the whole fit.
    """
    count = len(left_out)
    excluded = jnp.pad(left_out.T, ((len(fit.white.basis), 0), (0, 0)))
    path = lasso.solver(fit.white)(
        fit.variables,
        penalties=fit.penalty.repeat(count),
        train=fit.white.train * fit.robust,
        factors=jnp.where(excluded, lasso.EXCLUDED, fit.factors),
        start=fit.coefficients[:, None, None].repeat(count, axis=2),
        tolerance=TOLERANCE,
        max_rounds=30,
    )
    return _residuals(fit.white, path.etas)


def _sparse_innovations(
    problem: Problem, fit: Fit, rows: Rows, outside: Bool[Array, "fits p"]
) -> Rows:
    """What a lasso on the candidates `outside` leaves of each whitened row, no longer whitened."""
    path = lasso.solve(
        fit.white.variables,
        outcome=jnp.zeros_like(rows[:1].T),
        penalties=_entry(replace(fit.white, clusters=None), rows).repeat(len(rows)),
        scaled=True,
        offset=-rows.T[:, None],
        train=fit.white.train,
        factors=jnp.where(outside.T, 1, lasso.EXCLUDED),
        tolerance=5 * TOLERANCE,
        max_rounds=12,
    )
    return problem.whiten(-path.etas[:, 0].T, 0.5)


def _plain_residuals(white: Problem, etas: Array) -> Float[Array, "fits outputs n"]:
    """Minus the loss's gradient in each subject's linear predictor, without their weight."""
    weights = jnp.broadcast_to(white.train[:, None], etas[:, 0].shape)
    return -white.model.gradient(etas, weights).T / jnp.where(white.train > 0, white.train, 1)


def _huber_weights(white: Problem, residuals: Float[Array, "*fits n"]) -> Float[Array, "*fits n"]:
    if white.family not in LONG_TAILED:
        return jnp.ones_like(residuals)
    spread = 1.25 * mean(jnp.abs(residuals), white.real.n)  # a normal's SD
    return jnp.minimum(1, (HUBER * spread + 1e-20) / (jnp.abs(residuals) + 1e-20))


def _residuals(white: Problem, etas: Array) -> Float[Array, "fits outputs n"]:
    """Any function of the residual gives a valid test, and this one is robust."""
    plain = _plain_residuals(white, etas)
    return plain * _huber_weights(white, plain) * white.train


def _leverage(fit: Fit) -> PerSubject:
    white = fit.white
    sizes, members = jax.lax.top_k(fit.sizes, min(white.p, LEVERAGED))
    rows = jnp.concatenate([white.basis, white.variables[members] * (sizes > 0)[:, None]])
    curvature = _curvature(fit)
    rows *= jnp.sqrt(curvature / curvature.sum())
    gram = rows @ rows.T
    gram += jnp.diag(jnp.where(jnp.diag(gram) > 0, 1e-4 * jnp.diag(gram), 1))
    root = jax.lax.linalg.cholesky(gram, symmetrize_input=False)
    return jnp.sum(jax.scipy.linalg.solve_triangular(root, rows, lower=True) ** 2, axis=0)


def _scores(
    problem: Problem, fit: Fit, rows: Rows, innovations: Rows, residuals: Array, own_fit: Array
) -> Scores:
    # A fit bends towards the subjects that have most leverage, and so understates their noise.
    leverage = _leverage(fit)
    noise = fit.residual * (1 - mean(leverage, problem.real.n)) / jnp.maximum(1 - leverage, 0.1)
    # Each member of the fit takes a degree of freedom from the residual, as each covariate does.
    used = jnp.count_nonzero(fit.sizes) / jnp.count_nonzero(fit.white.train)
    kept = kept_share(fit.white.basis, problem.clusters, problem.real.n)
    kept *= jnp.maximum(1 - used, 0.25).astype(kept.dtype)

    def one(arguments: tuple[PerSubject, PerSubject, Array]) -> Scores:
        row, innovation, own = arguments
        innovation = residual(problem.whiten(innovation), fit.white.basis)
        return _test(row, innovation, residuals[own], noise, problem, kept)

    return jax.lax.map(one, (rows, innovations, own_fit), batch_size=CHUNK)


def _test(
    row: PerSubject,
    innovation: PerSubject,
    without: Float[Array, "outputs n"],
    noise: Float[Array, "outputs n"],
    problem: Problem,
    kept: Scalar,
) -> Scores:
    """A score test of the innovation against the residual of the fit `without` the row.

    The rest of the row is what the others predict. Its own score is nearly independent of the
    test, and hints at the size and the sign of an effect. The likelier sign gets more of the level.
    """
    n = problem.real.n
    subjects = real_count(n, len(row))
    square = mean(without**2, n)[:, 0]
    # The first variance fails under unequal noise or clusters, and the second in small samples.
    score = without @ innovation
    if_independent = jnp.maximum(innovation @ innovation * square - score**2 / subjects, 1e-10)
    by_unit = independent_sums(innovation * noise, problem.clusters)
    variance = jnp.maximum(if_independent, jnp.sum(by_unit**2, axis=1))
    if problem.clusters is not None and problem.icc is None:
        # Unwhitened, a fit absorbs whole clusters' noise. The fit without this candidate has not.
        own = problem.clusters.sums(innovation * without)
        variance = jnp.maximum(variance, jnp.sum(own**2, axis=1))
    z = score / jnp.sqrt(variance / kept + 1e-20)

    # Shrinkage and unequal noise both tie the predicted part to the innovation, so take out the
    # share that a regression weighted by the noise finds.
    weighted = innovation * noise**2
    predicted = row - (weighted @ row / (weighted @ innovation + 1e-30))[:, None] * innovation
    size = jnp.sum(predicted**2, axis=1)
    # The share of the predicted part's score that is signal, if the row's effect has z = 3.
    reliability = 9 * size / (8 * size + jnp.maximum(row @ row, size) + 1e-10)
    hint = jnp.sum(without * predicted, axis=1) * jnp.sqrt(reliability / (size * square + 1e-20))
    positive = jnp.clip(jax.nn.sigmoid(2 * hint), WRONG_SIGN, 1 - WRONG_SIGN)

    # A sum of products of heavy-tailed terms is heavy-tailed itself. Student's t matches that.
    excess = _excess_kurtosis(innovation, n) * _excess_kurtosis(without, n)
    excess = jnp.maximum(excess / subjects, 1e-6)
    freedom = 1 / (1 / (4 + 6 / excess) + 1 / unit_count(problem.clusters, n, len(row)))
    tail = tails.student(jnp.stack([z, -z]), freedom) - jnp.log(jnp.stack([positive, 1 - positive]))
    # A near copy's test has no power whatever its hint, so it should draw no weight.
    own_share = 1 - size / (jnp.maximum(row @ row, size) + 1e-10)
    hint *= jnp.minimum(own_share / NEAR_COPY, 1)
    return Scores(jnp.minimum(tail.min(axis=0), 0), jnp.abs(hint).max())


def _excess_kurtosis(rows: Float[Array, "*k n"], n: Count) -> Float[Array, " *k"]:
    return jnp.maximum(mean(unit_scale(rows, n) ** 4, n)[..., 0] - 3, 0)
