"""Gaussian knockoffs with no p × p array: shared factors, and a sparse precision for the rest.

The factors are held fixed, like confounders. In what is left each variable is regressed on a few earlier
neighbours (a Vecchia approximation), which gives a precision Ω = BᵀB with B sparse. S = HHᵀ is a multiple of
each variable's, or group's, covariance given all others. With K = HᵀΩH the noise is H (2 − K)^½ z, and a
polynomial in K stands for the square root, so a draw needs only products with B.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.kernels.knockoffs.sampler import orthogonal_noise
from gkms_jax.kernels.linear import largest_eigenvalue, leading_factors, residual

NEIGHBOURS = 16
MOST_FACTORS = 32
TOP = 1.6  # K's largest eigenvalue; at 2 the joint covariance is singular
RIDGE = 1e-4
SUBJECTS = 64  # at a time, so that a product with B stays in cache
SEARCH_TILE = 2048


class Sparse(NamedTuple):
    factors: Array  # (r, n) scores; unused ones are 0
    neighbours: Array  # (p, 1 + k): B's columns in each row, the variable itself first
    weights: Array  # B's entries there
    half: Array  # H: its diagonal (p,), or for groups its blocks (tiles, m, m)
    tiles: Array | None  # (tiles, m), the variables in each block; p marks padding


@jax.jit
def shared_factors(key: Array, rows: Array) -> tuple[Array, Array]:
    """The principal components that stand well clear of the later ones, and the rows without them."""
    count = max(1, min(MOST_FACTORS, rows.shape[1] // 3, len(rows) // 3))
    scores, variances = leading_factors(key, rows, count)
    factors = scores * (variances > 2 * variances[-1])[:, None]
    return factors, residual(rows, factors)


@partial(jax.jit, static_argnames="count")
def correlated_predecessors(rows: Array, count: int) -> Array:
    """(p, count): the earlier variables most correlated with each. A variable's own index fills a gap."""
    p = len(rows)
    # Among so many, some always correlate by chance. Following those would only cost power.
    tile, floor = min(SEARCH_TILE, p), (np.sqrt(2 * np.log(p + 1)) - 0.5) / np.sqrt(rows.shape[1])
    rows = rows * jax.lax.rsqrt(jnp.sum(rows**2, axis=1, keepdims=True) + 1e-10)
    rows = jnp.pad(rows, ((0, -p % tile), (0, 0))).reshape(-1, tile, rows.shape[1])
    within = jnp.arange(tile, dtype=jnp.int32)

    def search(block: Array) -> Array:
        own = block * tile + within[:, None]

        def merge(other: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            strength = jnp.where(
                other * tile + within < own, jnp.abs(rows[block] @ rows[other].T), -1
            )
            strength, found = jax.lax.top_k(strength, count)
            strength, place = jax.lax.top_k(jnp.concatenate([best[0], strength], axis=1), count)
            return strength, jnp.take_along_axis(
                jnp.concatenate([best[1], other * tile + found], 1), place, 1
            )

        nothing = (jnp.full((tile, count), floor, rows.dtype), jnp.broadcast_to(own, (tile, count)))
        return jax.lax.fori_loop(0, block + 1, merge, nothing)[1]

    return jax.lax.map(search, jnp.arange(len(rows), dtype=jnp.int32)).reshape(-1, count)[:p]


@jax.jit
def fit(
    factors: Array, rest: Array, predecessors: Array, tiles: Array | None, groups: Array | None
) -> Sparse:
    own = jnp.arange(len(rest), dtype=predecessors.dtype)[:, None]
    neighbours = jnp.concatenate([own, predecessors], axis=1)
    weights = jax.lax.map(partial(_regression, rest), neighbours, batch_size=256)
    model = Sparse(
        factors, neighbours, weights, _conditional_root(neighbours, weights, tiles, groups), tiles
    )
    top = largest_eigenvalue(
        lambda x: _root(model, _precision(model, _root(model, x)), True), rest[:, :1]
    )
    return model._replace(half=model.half * jnp.sqrt(jnp.minimum(1, TOP / top)))


def gaussian(key: Array, model: Sparse, rows: Array, basis: Array) -> Array:
    """Model-X knockoffs of `rows` (p, n)."""
    return transform(
        model, rows, orthogonal_noise(key, rows.shape, jnp.concatenate([basis, model.factors]))
    )


def transform(model: Sparse, rows: Array, noise: Array) -> Array:
    """The knockoffs that this standard normal noise gives."""
    loadings = rows @ model.factors.T / rows.shape[1]
    # The interval reaches past TOP, since power iteration falls short of the eigenvalue.
    series = np.polynomial.Chebyshev.interpolate(
        lambda k: np.sqrt(2 - k), 4, domain=(0, 1.08 * TOP)
    )
    powers = jnp.asarray(series.convert(kind=np.polynomial.Polynomial).coef, rows.dtype)
    width = min(SUBJECTS, rows.shape[1])

    def draw(chunk: Array, result: Array) -> Array:
        # The last chunk is clamped to end at n, and so redoes a few subjects with the same noise.
        x, z, scores = (
            jax.lax.dynamic_slice_in_dim(a, chunk * width, width, 1)
            for a in (rows, noise, model.factors)
        )
        rest = x - loadings @ scores

        def horner(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
            power, last = term  # the last product also subtracts SΩx
            return power * z + _root(
                model, _precision(model, _root(model, total) - last * rest), True
            ), None

        total, _ = jax.lax.scan(
            horner, powers[-1] * z, (powers[-2::-1], jnp.eye(4, dtype=rows.dtype)[-1])
        )
        return jax.lax.dynamic_update_slice_in_dim(
            result, x + _root(model, total), chunk * width, 1
        )

    return jax.lax.fori_loop(0, -(-rows.shape[1] // width), draw, jnp.zeros_like(rows))


def _regression(rest: Array, members: Array) -> Array:
    """One row of B. Elimination by hand, since batched LAPACK on the CPU is slow and can deadlock."""
    n = rest.shape[1]
    used = (members != members[0]).at[0].set(True)
    block = rest[members] * used[:, None]
    gram = block @ block.T / n
    gram += jnp.diag(RIDGE * jnp.diag(gram) + 1e-10)

    def eliminate(pivot: Array, gram: Array) -> Array:
        row = gram[pivot] / gram[pivot, pivot]
        return (gram - gram[:, pivot, None] * row).at[pivot].set(row)

    solved = jax.lax.fori_loop(1, len(members), eliminate, gram)[:, 0]
    variance = jnp.maximum(solved[0], RIDGE * gram[0, 0]) * n / (n - used.sum())
    return (-solved).at[0].set(1) * jax.lax.rsqrt(variance)


def _conditional_root(
    neighbours: Array, weights: Array, tiles: Array | None, groups: Array | None
) -> Array:
    """A root of the inverse of Ω's diagonal, or of its blocks where a tile and a group meet."""
    p = len(weights)
    if tiles is None or groups is None:
        return jax.lax.rsqrt(jnp.zeros(p, weights.dtype).at[neighbours].add(weights**2))
    size = tiles.shape[1]
    place = (
        jnp.zeros(p, jnp.int32)
        .at[tiles.ravel()]
        .set(jnp.arange(tiles.size, dtype=jnp.int32), mode="drop")
    )
    tile, slot, group = place[neighbours] // size, place[neighbours] % size, groups[neighbours]
    together = (tile[:, :, None] == tile[:, None]) & (group[:, :, None] == group[:, None])
    identity = jnp.eye(size, dtype=weights.dtype)
    entries = (identity * (tiles == p)[:, None]).at[
        tile[:, :, None], slot[:, :, None], slot[:, None]
    ]
    blocks = entries.add(together * weights[:, :, None] * weights[:, None])

    def root(block: Array) -> Array:
        lower = jnp.linalg.cholesky(block * (1 + RIDGE * identity))
        return jax.scipy.linalg.solve_triangular(lower, identity, lower=True).T

    return jax.lax.map(root, blocks)


def _precision(model: Sparse, x: Array) -> Array:
    """Ωx for x (p, m)."""
    slots = range(model.neighbours.shape[1])
    whitened = sum(model.weights[:, j, None] * x[model.neighbours[:, j]] for j in slots)

    def spread(total: Array, slot: tuple[Array, Array]) -> tuple[Array, None]:
        return total.at[slot[0]].add(slot[1][:, None] * whitened, mode="promise_in_bounds"), None

    return jax.lax.scan(spread, jnp.zeros_like(x), (model.neighbours.T, model.weights.T))[0]


def _root(model: Sparse, x: Array, transpose: bool = False) -> Array:
    """Hx, or Hᵀx."""
    if model.tiles is None:
        return model.half[:, None] * x
    tiled = x.at[model.tiles].get(mode="fill", fill_value=0)
    product = jnp.einsum("tji,tjn->tin" if transpose else "tij,tjn->tin", model.half, tiled)
    return jnp.zeros_like(x).at[model.tiles].set(product, mode="drop")
