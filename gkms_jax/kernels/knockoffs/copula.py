"""A Gaussian copula: each variable to normal scores, and back to the values that it takes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from jaxtyping import Bool, Float, Int

from gkms_jax.kernels.knockoffs.covariance import ledoit_wolf
from gkms_jax.kernels.linear import inverse_from_root, residual
from gkms_jax.kernels.padding import (
    UNPADDED,
    Count,
    Real,
    as_if_unpadded,
    cleared,
    is_real,
    real_count,
)
from gkms_jax.kernels.program import once, program
from gkms_jax.kernels.shapes import Basis, Rows, Square

REFITS = 6
GIBBS_SWEEPS = 3  # between refits
TIE_BLOCK = 16
HEAVY_TIE = 0.1  # a value shared by fewer subjects than this share loses almost no correlation


class Ranks(NamedTuple):
    ordered: Rows  # each row ascending
    below: Int[Array, "p n"]  # how many of the row's values are smaller than this one
    through: Int[Array, "p n"]  # how many are smaller or equal
    real: Real


def ranks(rows: Rows, real: Real = UNPADDED) -> Ranks:
    n = rows.shape[1]
    rows = jnp.where(is_real(real.n, n), rows, jnp.inf)
    # On the CPU, XLA sorts integers several times faster than floats. These have the same order.
    bits = jax.lax.bitcast_convert_type(jnp.where(rows == 0, 0, rows), jnp.int32)
    keys = _flip_negatives(bits)
    ordered = jax.lax.sort(keys, is_stable=False)

    # A binary search, unrolled so that it is one pass over the data.
    below = jnp.zeros_like(keys)
    for step in (1 << bit for bit in reversed(range((n - 1).bit_length()))):
        position = jnp.minimum(below + step, n) - 1
        probe = jnp.take_along_axis(ordered, position, axis=1, mode="promise_in_bounds")
        below += step * (probe < keys)
    sizes = jax.vmap(lambda first: jnp.zeros(n, jnp.int32).at[first].add(1)[first])(below)
    sorted_values = jax.lax.bitcast_convert_type(_flip_negatives(ordered), rows.dtype)
    return Ranks(sorted_values, below, below + sizes, real)


def scores(key: Array, rank: Ranks) -> Rows:
    """Normal scores. A tied value takes one of its tie's scores at random."""
    p, n = rank.real
    length = rank.below.shape[1]
    lots = as_if_unpadded(jax.random.uniform(key, rank.below.shape, jnp.float32), n)
    within = (lots * (rank.through - rank.below)).astype(jnp.int32)
    table = _normal_quantiles(jnp.arange(length, dtype=jnp.float32) + 0.5, real_count(n, length))
    return cleared(table[jnp.minimum(rank.below + within, rank.through - 1)], n, p)


@program()
def heavily_tied(rank: Ranks) -> Bool[Array, "p n"]:
    p, n = rank.real
    sizes = cleared(rank.through - rank.below, n, p)
    return sizes > jnp.maximum(HEAVY_TIE * real_count(n, sizes.shape[1]), 1)


@program()
def settle_ties(key: Array, latent: Rows, rank: Ranks, basis: Basis) -> Rows:
    """Redraw the scores of heavily tied values given the other variables (stochastic EM).

    Ties broken at random weaken a discrete variable's correlations, and its knockoff would then be
    less correlated with the rest than it is itself.
    """
    p, n = latent.shape
    tied = heavily_tied(rank)
    edges = _normal_quantiles(jnp.arange(n + 1, dtype=jnp.float32), real_count(rank.real.n, n))
    # Tied variables first, a block at a time, so that the work is in proportion to their number.
    order = jnp.argsort(~tied.any(axis=1))
    size = min(TIE_BLOCK, p)
    blocks = -(-tied.any(axis=1).sum() // size)
    last_start = jnp.maximum(real_count(rank.real.p, p) - size, 0)

    def refit(turn: Array, latent: Rows) -> Rows:
        rest = residual(latent, basis)
        fit = latent - rest
        precision = _precision(rest, rank.real)

        def redraw(step: Array, rest: Rows) -> Rows:
            step_key = jax.random.fold_in(jax.random.fold_in(key, turn), step)
            start = jnp.minimum(step % blocks * size, last_start)
            rows = jax.lax.dynamic_slice_in_dim(order, start, size)
            low = edges[rank.below[rows]] - fit[rows]
            high = edges[rank.through[rows]] - fit[rows]
            drawn = _gibbs_step(step_key, rest, precision, rows, (low, high), rank.real.n)
            return rest.at[rows].set(jnp.where(tied[rows], drawn, rest[rows]))

        rest = jax.lax.fori_loop(0, GIBBS_SWEEPS * blocks, redraw, rest)
        return jnp.where(tied, fit + rest, latent)

    return jax.lax.fori_loop(0, jnp.where(blocks > 0, REFITS, 0), refit, latent)


def values(latent: Rows, ordered: Rows, real_n: Count = None) -> Rows:
    """The observed value at each score's quantile."""
    n = real_count(real_n, ordered.shape[1])
    # Not ndtr: its precision in the tails is slow, and lost on a rank.
    quantile = (1 + jax.lax.erf(latent / 2**0.5)) / 2
    position = jnp.clip((quantile * n).astype(jnp.int32), 0, n - 1)
    return cleared(jnp.take_along_axis(ordered, position, axis=1), real_n)


def _normal_quantiles(below: Float[Array, " k"], n: Array | np.integer | int) -> Float[Array, " k"]:
    """At the shares `below` / n. Each is found from its nearer tail, where float32 is precise."""
    above = jnp.maximum(n - below, 0)
    lower = ndtri(jnp.minimum(below, above) / n)
    return once(jnp.where(below < above, lower, -lower))


def _precision(rest: Rows, real: Real) -> Square:
    scale = jnp.sqrt(jnp.mean(rest**2, axis=1, keepdims=True) + 1e-6)
    root = jnp.linalg.cholesky(ledoit_wolf(rest / scale, real=real))
    # The padding's zeros made the squared scale too small by this share.
    share = real_count(real.n, rest.shape[1]) / rest.shape[1]
    return inverse_from_root(root) * share / (scale * scale.T)


def _gibbs_step(
    key: Array,
    rest: Rows,
    precision: Square,
    rows: Int[Array, " block"],
    bounds: tuple[Float[Array, "block n"], Float[Array, "block n"]],
    n: Count,
) -> Float[Array, "block n"]:
    """Draw `rows` of `rest` given all other rows, within the bounds."""
    low, high = bounds
    half_key, draw_key = jax.random.split(key)
    spread = jnp.diag(precision)[rows, None] ** -0.5
    mean = rest[rows] - spread**2 * (precision[rows] @ rest)
    lower, upper = (jax.lax.erf(jnp.clip((end - mean) / spread, -5, 5) / 2**0.5) for end in bounds)
    lots = as_if_unpadded(jax.random.uniform(draw_key, mean.shape, rest.dtype), n)
    drawn = mean + spread * 2**0.5 * jax.lax.erf_inv(lower + lots * (upper - lower))
    # Half of the variables move at a time: neighbours that move together undo each other.
    moving = jax.random.bernoulli(half_key, jnp.float32(0.5), (len(rows), 1))
    return jnp.where(moving & jnp.isfinite(drawn), jnp.clip(drawn, low, high), rest[rows])


def _flip_negatives(bits: Array) -> Array:
    return jnp.where(bits < 0, bits ^ jnp.int32(0x7FFFFFFF), bits)
