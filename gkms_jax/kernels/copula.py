"""A Gaussian copula: each variable to normal scores, and scores back to the values that it takes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from scipy.special import ndtri as normal_quantile

from gkms_jax.kernels.covariance import ledoit_wolf
from gkms_jax.kernels.linear import inverse_from_root, residual

GIBBS_ROUNDS = 24
HEAVY_TIE = 0.1  # a value shared by fewer subjects than this share loses almost no correlation


class Ranks(NamedTuple):
    ordered: Array  # (p, n), each row ascending
    below: Array  # (p, n), how many of the row's values are smaller than this one
    through: Array  # how many are smaller or equal


def ranks(rows: Array) -> Ranks:
    n = rows.shape[1]
    # XLA sorts integers several times faster than floats on the CPU, and these are in the same order.
    bits = jax.lax.bitcast_convert_type(jnp.where(rows == 0, 0, rows), jnp.int32)
    keys = _flip_negatives(bits)
    ordered = jax.lax.sort(keys, is_stable=False)

    def count(side: str) -> Array:
        return jax.vmap(lambda row, values: jnp.searchsorted(row, values, side=side))(ordered, keys)

    below = count("left")
    sizes = jax.vmap(lambda first: jnp.zeros(n, jnp.int32).at[first].add(1)[first])(below)
    return Ranks(jax.lax.bitcast_convert_type(_flip_negatives(ordered), rows.dtype), below, below + sizes)


def scores(key: Array, rank: Ranks) -> Array:
    """Normal scores. A tied value takes one of its tie's scores at random."""
    n = rank.below.shape[1]
    within = jax.random.uniform(key, rank.below.shape, jnp.float32) * (rank.through - rank.below)
    table = normal_quantile((np.arange(n) + 0.5) / n).astype(np.float32)
    return jnp.asarray(table)[jnp.minimum(rank.below + within.astype(jnp.int32), rank.through - 1)]


def settle_ties(key: Array, latent: Array, rank: Ranks, basis: Array) -> Array:
    """Redraw the scores of heavily tied values given the other variables (stochastic EM).

    Ties broken at random weaken a discrete variable's correlations, and its knockoff would then be less
    correlated with the rest than it is itself.
    """
    n = latent.shape[1]
    tied = rank.through - rank.below > max(HEAVY_TIE * n, 1)
    edges = jnp.asarray(normal_quantile(np.arange(n + 1) / n).astype(np.float32))

    def redraw(index: Array, latent: Array) -> Array:
        turn_key, draw_key = jax.random.split(jax.random.fold_in(key, index))
        rest = residual(latent, basis)
        scale = jnp.sqrt(jnp.mean(rest**2, axis=1, keepdims=True) + 1e-6)
        precision = inverse_from_root(jnp.linalg.cholesky(ledoit_wolf(rest / scale)))
        own = jnp.diag(precision)[:, None]
        mean, spread = latent - scale * (precision @ (rest / scale)) / own, scale / jnp.sqrt(own)
        low, high = edges[rank.below], edges[rank.through]
        bounds = (jnp.clip((edge - mean) / spread, -5, 5) for edge in (low, high))
        drawn = mean + spread * jax.random.truncated_normal(draw_key, *bounds, dtype=latent.dtype)
        # Half of the variables move at a time: neighbours that move together undo each other.
        moving = (
            tied & jax.random.bernoulli(turn_key, jnp.float32(0.5), (len(latent), 1)) & jnp.isfinite(drawn)
        )
        return jnp.where(moving, jnp.clip(drawn, low, high), latent)

    return jax.lax.fori_loop(0, jnp.where(tied.any(), GIBBS_ROUNDS, 0), redraw, latent)


def values(latent: Array, ordered: Array) -> Array:
    """The observed value at each score's quantile."""
    n = ordered.shape[1]
    return jnp.take_along_axis(ordered, jnp.clip((ndtr(latent) * n).astype(jnp.int32), 0, n - 1), axis=1)


def _flip_negatives(bits: Array) -> Array:
    return jnp.where(bits < 0, bits ^ jnp.int32(0x7FFFFFFF), bits)
