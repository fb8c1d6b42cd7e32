"""The smooth start of the tree models: every linear term, and the products that earn a place.

Trees shrink what they fit, and so would shrink the effects. This start is not shrunk. Use float64.
"""

import math
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from gkms_jax.kernels.effects.sample import Sample
from gkms_jax.kernels.models.regression import moments, regress

REACH = 4.0  # factors of a product are clipped at this many SDs, or one outlier would own the term
NEW = 1e-6  # a term's least squared length, per unit of weight, outside the span of earlier terms

Counts = TypeVar("Counts", Array, np.ndarray)


class Start(NamedTuple):
    """A subject z has the predictor `linear` z + c' `quadratic` c, with c = z clipped at REACH."""

    linear: Float[Array, " d"]
    quadratic: Float[Array, "d d"]  # symmetric


class _Search(NamedTuple):
    taken: Int[Array, ""]  # how many terms, the d linear ones first
    pairs: Int[Array, " d+most"]  # flat positions in a (d, d) matrix
    basis: Float[Array, "d+most n"]  # orthonormal
    residual: Float[Array, " n"]
    scores: Float[Array, "d d"]  # each product times the residual
    lengths: Float[Array, "d d"]  # each product's squared length outside the basis


@partial(jax.jit, static_argnames=("family", "most"))
def fit_start(sample: Sample, weights: Float[Array, " n"], *, family: str, most: int) -> Start:
    """Path b on weighted rows, with at most `most` products. The sample's own come first."""
    design = sample.design()[: sample.mediator_rows.stop]
    response = sample.response
    d = len(design)
    clipped = jnp.clip(design, -REACH, REACH)
    predictor = regress(family, design, response, weights).coefficients @ design
    mean, variance = moments(family, response, weights, predictor)
    working = (response.values - mean) / jnp.maximum(variance, 1e-6)
    required = jnp.zeros((d, d), bool)
    if sample.interacting is not None:
        terms = sample.exposure_rows.start + sample.interacting
        required = required.at[terms, sample.mediator_rows].set(True)
    pairs, used = _choose_products(design, clipped, working, variance, weights, required, most)

    first, second = jnp.divmod(pairs, d)
    terms = jnp.concatenate([design, clipped[first] * clipped[second] * used[:, None]])
    coefficients = regress(family, terms, response, weights).coefficients
    half = jnp.zeros((d, d), design.dtype).at[first, second].add(coefficients[d:] / 2)
    return Start(coefficients[:d], half + half.T)


def noise_inflation(counts: Counts) -> Counts:
    """How much repeated rows inflate a χ² of pure noise: 1 on the data, about 2 on a resample.

    Ignoring this would let resamples fit noise that the data do not, and widen every interval.
    """
    return (counts**2).sum() / counts.sum()


def _choose_products(
    design: Float[Array, "d n"],
    clipped: Float[Array, "d n"],
    target: Float[Array, " n"],
    precision: Float[Array, " n"],
    counts: Float[Array, " n"],
    required: Bool[Array, "d d"],
    most: int,
) -> tuple[Int[Array, " most"], Bool[Array, " most"]]:
    """Forward selection by weighted least squares: the pairs, and which of them are in use.

    A product enters while its F statistic exceeds 2 log(candidates), about the largest that noise
    gives (Foster and George 1994). One matrix product updates every candidate, so the products
    themselves are never stored.
    """
    d = len(design)
    rows = counts.sum()
    weights = counts * precision
    root = jnp.sqrt(weights)
    candidates = jnp.triu(jnp.ones((d, d), bool)).at[0].set(False)
    bar = 2 * math.log(max(d * (d - 1) / 2, 10)) * noise_inflation(counts)
    least = NEW * weights.sum()

    def times_products(vector: Array) -> Array:
        return (clipped * (root * vector)) @ clipped.T

    def gains(search: _Search) -> Array:
        available = candidates & (search.lengths > least)
        gain = jnp.where(required, jnp.inf, search.scores**2 / search.lengths)
        return jnp.where(available, gain, 0)

    def worthwhile(search: _Search) -> Array:
        gain = gains(search).max()
        remaining = search.residual @ search.residual - gain
        noise = jnp.maximum(remaining / (rows - search.taken - 1), 1e-12)
        return (search.taken < d) | ((search.taken < d + most) & (gain > bar * noise))

    def take(search: _Search) -> _Search:
        pair = gains(search).argmax().astype(jnp.int32)
        product = clipped[pair // d] * clipped[pair % d]
        term = root * jnp.where(search.taken < d, design[jnp.minimum(search.taken, d - 1)], product)
        term -= (search.basis @ term) @ search.basis
        unit = jnp.where(term @ term > least, term * lax.rsqrt(term @ term), 0)
        explained = unit @ search.residual
        overlaps = times_products(unit)
        return _Search(
            search.taken + 1,
            search.pairs.at[search.taken].set(pair),
            search.basis.at[search.taken].set(unit),
            search.residual - explained * unit,
            search.scores - explained * overlaps,
            search.lengths - overlaps**2,
        )

    empty = _Search(
        taken=jnp.int32(0),
        pairs=jnp.zeros(d + most, jnp.int32),
        basis=jnp.zeros((d + most, len(root)), root.dtype),
        residual=root * target,
        scores=times_products(root * target),
        lengths=(clipped**2 * weights) @ (clipped**2).T,
    )
    search = lax.while_loop(worthwhile, take, empty)
    return search.pairs[d:], jnp.arange(d, d + most) < search.taken
