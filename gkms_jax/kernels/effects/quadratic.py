"""The smooth start of the tree models: every linear term, and the squares and products that earn a place.

Trees shrink what they fit, and so would shrink the effects. This start is not shrunk. Use float64.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gkms_jax.kernels.effects.mediation import Sample, fit_path_a
from gkms_jax.kernels.models.regression import moments, regress

REACH = 4.0  # factors of a product are clipped at this many SDs, or one outlier would own the term
NEW = 1e-6  # a term's least squared length, per unit of weight, outside the span of the terms before it


class Start(NamedTuple):
    """The predictor of design column z is `linear` z + c' `quadratic` c, with c = z clipped at REACH."""

    linear: Array  # (d,)
    quadratic: Array  # (d, d), symmetric
    alpha: Array  # (k, p)
    identified: Array  # (k,)


class _Search(NamedTuple):
    taken: Array  # how many terms, the d linear ones first
    pairs: Array  # (d + most,) flat positions in a (d, d) matrix
    basis: Array  # (d + most, n), orthonormal
    residual: Array  # (n,)
    scores: Array  # (d, d): each product times the residual
    lengths: Array  # (d, d): each product's squared length outside the basis


@partial(jax.jit, static_argnames=("family", "most"))
def fit_start(sample: Sample, weights: Array, *, family: str, most: int) -> Start:
    """Both paths on weighted rows, with at most `most` products in path b."""
    design, response = sample.design(), sample.response
    d, clipped = len(design), jnp.clip(design, -REACH, REACH)
    predictor = regress(family, design, response, weights).coefficients @ design
    mean, variance = moments(family, response, weights, predictor)
    working = (response.values - mean) / jnp.maximum(variance, 1e-6)
    pairs, used = _choose_products(design, clipped, working, variance, weights, most)

    first, second = jnp.divmod(pairs, d)
    terms = jnp.concatenate([design, clipped[first] * clipped[second] * used[:, None]])
    coefficients = regress(family, terms, response, weights).coefficients
    half = jnp.zeros((d, d), design.dtype).at[first, second].add(coefficients[d:] / 2)
    path_a = fit_path_a(sample, weights)
    return Start(coefficients[:d], half + half.T, path_a.alpha, path_a.identified)


def noise_inflation(counts: Any) -> Any:
    """How much repeated rows inflate a χ² of pure noise: 1 on the data, about 2 on a resample.

    A bar that ignored this would let resamples fit noise that the data do not, and widen every interval.
    """
    return (counts**2).sum() / counts.sum()


def _choose_products(
    design: Array, clipped: Array, target: Array, precision: Array, counts: Array, most: int
) -> tuple[Array, Array]:
    """Forward selection by weighted least squares: the pairs (most,), and which of them are in use.

    A product enters while its F statistic exceeds 2 log(candidates), about the largest that noise gives.
    One matrix product updates every candidate, so the products themselves are never stored.
    """
    weights = counts * precision
    d, rows, root = len(design), counts.sum(), jnp.sqrt(weights)
    candidates = jnp.triu(jnp.ones((d, d), bool)).at[0].set(False)
    bar = 2 * math.log(max(d * (d - 1) / 2, 10)) * noise_inflation(counts)
    least = NEW * weights.sum()

    def times_products(vector: Array) -> Array:
        return (clipped * (root * vector)) @ clipped.T

    def gains(search: _Search) -> Array:
        return jnp.where(
            candidates & (search.lengths > least), search.scores**2 / search.lengths, 0
        )

    def worthwhile(search: _Search) -> Array:
        gain = gains(search).max()
        noise = jnp.maximum(
            (search.residual @ search.residual - gain) / (rows - search.taken - 1), 1e-12
        )
        return (search.taken < d) | ((search.taken < d + most) & (gain > bar * noise))

    def take(search: _Search) -> _Search:
        pair = gains(search).argmax().astype(jnp.int32)
        product = clipped[pair // d] * clipped[pair % d]
        term = root * jnp.where(search.taken < d, design[jnp.minimum(search.taken, d - 1)], product)
        term -= (search.basis @ term) @ search.basis
        unit = jnp.where(term @ term > least, term * lax.rsqrt(term @ term), 0)
        explained, overlaps = unit @ search.residual, times_products(unit)
        return _Search(
            search.taken + 1,
            search.pairs.at[search.taken].set(pair),
            search.basis.at[search.taken].set(unit),
            search.residual - explained * unit,
            search.scores - explained * overlaps,
            search.lengths - overlaps**2,
        )

    empty = _Search(
        jnp.int32(0),
        jnp.zeros(d + most, jnp.int32),
        jnp.zeros((d + most, len(root)), root.dtype),
        root * target,
        times_products(root * target),
        (clipped**2 * weights) @ (clipped**2).T,
    )
    search = lax.while_loop(worthwhile, take, empty)
    return search.pairs[d:], jnp.arange(d, d + most) < search.taken
