"""Penalised GLMs by coordinate descent, with every penalty and fold as a lane of one batch.

Each lane minimises  mean loss(offset + xᵀβ) + λ Σ |β_j|  over its training subjects, the sum running over
the penalised variables. A round takes the exact gradient, picks a working set, and runs coordinate descent
on a quadratic model. All lanes share that model's Gram matrix, the one of all training subjects, so a block
of coordinates costs one matrix product whatever the number of folds. The gradient is each lane's own, so
each lane ends at its own optimum; a Newton step sharpens the chosen one, and rounds stop on the
optimality conditions.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.kernels.models.families import bind

BLOCK = 16
SWEEPS = 5  # a round; a fixed count needs no host synchronisation on a GPU
FEW_SWEEPS = 3  # where a round costs little else, since the Gram matrix never changes
LARGEST_STEP = 3.0  # in the linear predictor; beyond it a quadratic model of the loss means little
PATH_LENGTH = 16
PATH_DEPTH = 1e-3
TURN = 0.004  # a rise in held-out loss, in nats a subject, that is more than chance


class Path(NamedTuple):
    """`coefficients` is (d, folds + 1, penalties, K), and the last fold is the fit to all training subjects.

    With folds, only the penalties up to where the held-out loss turns are solved; the rest have infinite loss.
    """

    coefficients: Array
    eta: Array  # (n, K), of the chosen fit
    fold_loss: Array  # (folds, penalties), mean held-out loss
    best: Array  # index of the penalty with the least held-out loss
    violation: (
        Array  # worst breach of the optimality conditions, in tolerances: at most 1 when converged
    )
    rounds: Array

    @property
    def chosen(self) -> Array:
        return self.coefficients[:, -1, self.best]


class _State(NamedTuple):
    coefficients: Array  # (d, K, lanes)
    eta: Array  # (n, K, lanes)
    slope: Array  # the loss's gradient in eta
    stiffness: Array  # (lanes,), a lane's curvature relative to the shared Gram matrix
    rounds: Array


class _Check(NamedTuple):
    gradient: Array  # (d, K, lanes)
    breach: Array  # (d,), each variable's worst violation, in tolerances
    relevance: Array  # (d,), above 1 for a variable in use, and near 1 for one about to be
    fold_loss: Array
    best: Array


def random_folds(key: Array, train: Array, count: int) -> Array:
    """Held-out masks (count, n) that share the training subjects out evenly."""
    order = jax.random.permutation(key, len(train))
    fold = (
        jnp.zeros(len(train), jnp.int32)
        .at[order]
        .set(jnp.cumsum(train[order] > 0, dtype=jnp.int32) % count)
    )
    return (fold == jnp.arange(count)[:, None]) * train


def penalty_path(variables: Array, slope: Array, length: int = PATH_LENGTH) -> Array:
    """From the least penalty that zeroes all of `variables`, given the loss's gradient (n, K) in eta there."""
    top = jnp.maximum(jnp.abs(variables @ slope).max(), 1e-6)
    return top * jnp.asarray(np.geomspace(1, PATH_DEPTH, length), variables.dtype)


@partial(jax.jit, static_argnames=("family", "free", "capacity"))
def solve(
    variables: Array,
    outcome: Array,
    penalties: Array,
    folds: Array,
    *,
    family: str = "gaussian",
    free: int = 0,
    offset: Array | None = None,
    train: Array | None = None,
    start: Array | None = None,
    tolerance: float = 2e-3,
    fold_tolerance: float = 0.1,
    max_rounds: int = 200,
    capacity: int = 256,
) -> Path:
    """Fit the path.

    Args:
        variables: (d, n), with a mean square near 1. The first `free` are not penalised.
        outcome: as `families` describes it.
        penalties: (L,), descending.
        folds: (F, n) masks of held-out subjects. With F = 0 every penalty is solved to `tolerance`.
        offset: (n, K). train: (n,) mask of the subjects that any fit may use. start: earlier coefficients.
        tolerance: allowed breach of the optimality conditions, as a share of the penalty, for the chosen fit.
        fold_tolerance: the same for the fits that only serve to choose it.
        capacity: size of the working set. A larger support still converges, in more rounds.
    """
    (d, n), dtype = variables.shape, variables.dtype
    model = bind(family, outcome)
    grid = (len(folds) + 1, len(penalties))
    lanes, outputs = grid[0] * grid[1], model.outputs
    train = jnp.ones(n, dtype) if train is None else train
    fitting = jnp.concatenate([train - folds, train[None]])
    weights = jnp.repeat(fitting / fitting.sum(axis=1, keepdims=True), grid[1], axis=0).T
    held_out = jnp.repeat(
        folds / jnp.maximum(folds.sum(axis=1, keepdims=True), 1), grid[1], axis=0
    ).T
    lane_penalty = jnp.tile(penalties, grid[0])
    penalised = (jnp.arange(d) >= free).astype(dtype)[:, None, None]
    size = min(d, capacity + free)
    fixed_gram = (
        (variables * weights[:, -1]) @ variables.T if size == d and family == "gaussian" else None
    )

    def times(matrix: Array, block: Array) -> Array:
        return (matrix @ block.reshape(len(block), -1)).reshape(-1, outputs, lanes)

    def check(state: _State) -> _Check:
        if len(folds):
            fold_loss = model.loss(state.eta[..., : -grid[1]], held_out).reshape(-1, grid[1])
            support = jnp.count_nonzero(state.coefficients[free:, :, -grid[1] :], axis=(0, 1))
            needed = _before_turn(
                fold_loss.mean(axis=0), family, support > 0.7 * outputs * train.sum()
            )
            fold_loss = jnp.where(needed, fold_loss, jnp.inf)
            best = fold_loss.mean(axis=0).argmin()
            allowed = jnp.broadcast_to(jnp.where(needed, fold_tolerance, jnp.inf), grid).astype(
                dtype
            )
            allowed = allowed.at[-1, best].set(tolerance).ravel()
        else:
            fold_loss, best = jnp.zeros((0, grid[1]), dtype), jnp.asarray(grid[1] - 1)
            allowed = jnp.full(lanes, tolerance, dtype)
        beta, gradient = state.coefficients, times(variables, state.slope)
        # Zero exactly at the optimum: how far a proximal gradient step would move.
        gap = jnp.abs(beta - _soft(beta - gradient, penalised * lane_penalty))
        breach = (gap / (allowed * lane_penalty)).max(axis=(1, 2))
        pull = jnp.abs(gradient) / lane_penalty + (beta != 0)
        relevance = jnp.where(allowed < jnp.inf, pull, 0).max(axis=(1, 2))
        return _Check(gradient, breach, relevance, fold_loss, best)

    def improve(state: _State, found: _Check) -> _State:
        members = slice(None) if size == d else _working_set(found, free, size)
        rows, beta = variables[members], state.coefficients[members]
        if family == "gaussian":
            curvature = weights[:, -1]
        else:
            reference = jax.lax.dynamic_slice_in_dim(
                state.eta, lanes - grid[1] + found.best, 1, axis=2
            )
            curvature = model.curvature(reference, weights[:, -1:])[..., 0].mean(axis=1)
            curvature += (
                0.02 * curvature.sum() * weights[:, -1]
            )  # other lanes are not flat where this one is
        gram = (rows * curvature) @ rows.T if fixed_gram is None else fixed_gram
        stiffness = state.stiffness
        thresholds = penalised[members] * lane_penalty / stiffness * jnp.ones((outputs, 1), dtype)
        gradient, start, thresholds = (
            block.reshape(size, -1)
            for block in (found.gradient[members] / stiffness, beta, thresholds)
        )
        end = _descend(
            gram,
            gradient,
            start,
            thresholds,
            state.rounds,
            SWEEPS if fixed_gram is None else FEW_SWEEPS,
        )
        lane = (
            state.rounds % outputs * lanes + lanes - grid[1] + found.best
        )  # the chosen fit; classes take turns
        pull = gradient[:, lane] + gram @ (end[:, lane] - start[:, lane])
        move = (
            end.at[:, lane]
            .set(_newton(gram, pull, end[:, lane], thresholds[:, lane]))
            .reshape(beta.shape)
            - beta
        )

        # Shorten a step that met more curvature than the model has, and correct the model for the next.
        shift = times(rows.T, move)
        reach = (
            1.0
            if family == "gaussian"
            else jnp.minimum(1, LARGEST_STEP / jnp.abs(shift).max(axis=(0, 1)))
        )
        trial = shift * reach
        met = jnp.sum(
            trial * (model.gradient(state.eta + trial, weights) - state.slope), axis=(0, 1)
        )
        modelled = jnp.sum(curvature[:, None, None] * trial**2, axis=(0, 1))
        ratio = jnp.where(modelled > 1e-12, jnp.clip(met / modelled, 0.05, 100), state.stiffness)
        step = reach * jnp.where(ratio > 1.5 * stiffness, stiffness / ratio, 1)
        eta = state.eta + step * shift
        coefficients = state.coefficients.at[members].set(beta + step * move)
        stiffness = jnp.maximum(ratio, 0.7 * state.stiffness)
        return _State(coefficients, eta, model.gradient(eta, weights), stiffness, state.rounds + 1)

    def advance(carry: tuple[_State, _Check]) -> tuple[_State, _Check]:
        state = improve(*carry)
        return state, check(state)

    def unfinished(carry: tuple[_State, _Check]) -> Array:
        return (carry[1].breach.max() > 1) & (carry[0].rounds < max_rounds)

    eta = jnp.zeros((n, outputs, lanes), dtype) + (0 if offset is None else offset[..., None])
    if start is None:
        beta = jnp.zeros((d, outputs, lanes), dtype)
    else:
        beta = jnp.moveaxis(start, -1, 1).reshape(d, outputs, lanes)
        eta += times(variables.T, beta)
    state = _State(beta, eta, model.gradient(eta, weights), jnp.ones(lanes, dtype), jnp.asarray(0))
    # The first round needs only a gradient, and a second copy of `check` would have to be compiled.
    gradient = times(variables, state.slope)
    pull = jnp.abs(gradient).max(axis=(1, 2)) + (beta != 0).any(axis=(1, 2))
    first = _Check(
        gradient, 2 + pull, pull, jnp.zeros((len(folds), grid[1]), dtype), jnp.asarray(0)
    )
    state, found = jax.lax.while_loop(unfinished, advance, (state, first))
    return Path(
        jnp.moveaxis(state.coefficients.reshape(d, outputs, *grid), 1, -1),
        state.eta[..., lanes - grid[1] + found.best],
        found.fold_loss,
        found.best,
        found.breach.max(),
        state.rounds,
    )


def _soft(value: Array, threshold: Array) -> Array:
    return value - jnp.clip(value, -threshold, threshold)


def _before_turn(loss: Array, family: str, saturated: Array) -> Array:
    """Marks the penalties down to the first at which the held-out loss rises."""
    nats = jnp.log(loss) / 2 if family == "gaussian" else loss
    least = jax.lax.cummin(nats)
    # Before any real gain the loss is flat, and a small rise may be chance.
    turned = ~(nats <= least + jnp.where(least < nats[0] - 3 * TURN, 0, TURN)) | saturated
    return jnp.cumsum(turned) - turned == 0


def _working_set(found: _Check, free: int, size: int) -> Array:
    """The free variables and the worst offenders, which ensure progress; then the most relevant."""
    offenders = jax.lax.top_k(found.breach, size // 4)[1]
    priority = found.relevance.at[offenders].add(jnp.where(found.breach[offenders] > 1, 1e6, 0))
    return jax.lax.top_k(priority.at[:free].set(jnp.inf), size)[1]


def _newton(gram: Array, gradient: Array, beta: Array, thresholds: Array) -> Array:
    """Towards the optimum on the present support, as far as the first change of sign.

    Coordinate descent crawls when two variables in use are nearly the same; this step does not.
    """
    active = beta != 0
    system = gram * active * active[:, None] + jnp.diag(jnp.where(active, 1e-5 * jnp.diag(gram), 1))
    root = jax.lax.linalg.cholesky(system, symmetrize_input=False)
    move = -jax.scipy.linalg.cho_solve(
        (root, True), active * (gradient + thresholds * jnp.sign(beta))
    )
    crossing = jnp.where((beta * move < 0) & (thresholds > 0), -beta / move, jnp.inf)
    step = jnp.minimum(1, crossing.min())
    return jnp.where(
        jnp.isfinite(move).all(), jnp.where(crossing <= step, 0, beta + step * move), beta
    )


def _descend(
    gram: Array, gradient: Array, start: Array, thresholds: Array, turn: Array, sweeps: int
) -> Array:
    """Coordinate descent on gradientᵀδ + δᵀ gram δ / 2 + Σ thresholds |start + δ|, for each column.

    Every sweep takes another order. Variables that share a factor need hundreds of sweeps in a fixed one.
    """
    size = len(gram)
    padding = -size % BLOCK
    gram = jnp.pad(gram, (0, padding))
    gradient, start, thresholds = (
        jnp.pad(x, ((0, padding), (0, 0))) for x in (gradient, start, thresholds)
    )
    # Scaled so that each coordinate's own curvature is 1. A row of zeros never moves.
    inverse = jnp.where(jnp.diag(gram) > 1e-10, 1 / jnp.diag(gram), 0)[:, None]
    gram, thresholds, target = gram * inverse, thresholds * inverse, start - gradient * inverse
    gram = gram * (1 - jnp.eye(len(gram), dtype=gram.dtype))
    rng = np.random.default_rng(0)
    orders = np.array([rng.permutation(len(gram)) for _ in range(8 * sweeps)], np.int32)

    def sweep(order: Array, *, width: int, unroll: bool) -> Array:
        def update(moved: Array, block: Array) -> tuple[Array, None]:
            rows = gram[block]
            later, before, limit = (
                jnp.triu(rows[:, block].T, 1),
                start[block] + moved[block],
                thresholds[block],
            )

            def coordinate(index: Array, value: Array) -> Array:
                return value - later[index][:, None] * (
                    _soft(value[index], limit[index]) - before[index]
                )

            value = jax.lax.fori_loop(
                0, width - 1, coordinate, target[block] - rows @ moved, unroll=unroll
            )
            return moved.at[block].set(
                _soft(value, limit) - start[block], unique_indices=True
            ), None

        return jax.lax.scan(update, jnp.zeros_like(start), order.reshape(-1, width))[0]

    # The same updates in the same order. A GPU pays for every turn of a loop, so it gets wide, unrolled blocks.
    moved = jax.lax.platform_dependent(
        jnp.asarray(orders).reshape(8, -1)[turn % 8],
        cpu=partial(sweep, width=BLOCK // 2, unroll=False),
        default=partial(sweep, width=BLOCK, unroll=True),
    )
    return (start + moved)[:size]
