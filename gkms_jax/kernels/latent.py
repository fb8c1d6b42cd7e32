"""Mediators as standardised residuals on the exposure and confounders, where knockoffs are Gaussian."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.kernels import copula
from gkms_jax.kernels.linear import unit_scale

CHUNK = 2048  # variables ranked at a time, and the most whose ties are settled together


class Latent(NamedTuple):
    rows: Array  # (p, n)
    basis: Array
    coefficients: Array  # (p, len(basis))
    scale: Array  # (p, 1)
    ordered: Array | None  # each mediator's sorted values, when `rows` come from normal scores


@partial(jax.jit, static_argnames="use_copula")
def encode(
    key: Array, mediators: Array, basis: Array, use_copula: bool, scale: Array | None = None
) -> Latent:
    """`scale` is the residuals' standard deviation, where it is known."""
    ordered = None
    if use_copula and len(mediators) <= CHUNK:
        score_key, tie_key = jax.random.split(key)
        rank = copula.ranks(mediators)
        mediators, ordered = (
            copula.settle_ties(tie_key, copula.scores(score_key, rank), rank, basis),
            rank.ordered,
        )
    elif use_copula:
        keys = jax.random.split(key, len(mediators))
        mediators, ordered = jax.lax.map(_scored, (keys, mediators), batch_size=CHUNK)
    coefficients = mediators @ basis.T / basis.shape[1]
    rest = mediators - coefficients @ basis
    if scale is None:
        scale = jnp.sqrt(jnp.mean(rest**2, axis=1, keepdims=True) + 1e-10)
    return Latent(rest / scale, basis, coefficients, scale, ordered)


@partial(jax.jit, static_argnames="sample")
def draw(key: Array, latent: Latent, model: Any, sample: Callable[..., Array]) -> Array:
    """Knockoffs (p, n) on the mediators' own scale."""
    rows = sample(key, model, latent.rows, latent.basis)
    if latent.ordered is None:
        return latent.coefficients @ latent.basis + latent.scale * rows
    # An estimated covariance leaves the variance a little off, which would distort the quantiles.
    return copula.values(latent.coefficients @ latent.basis + latent.scale * unit_scale(rows), latent.ordered)


def _scored(arguments: tuple[Array, Array]) -> tuple[Array, Array]:
    key, row = arguments
    rank = copula.ranks(row[None])
    return copula.scores(key, rank)[0], rank.ordered[0]
