"""Mediators as standardised residuals on the exposure and confounders, where knockoffs are Gaussian."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.kernels.knockoffs import copula
from gkms_jax.kernels.linear import unit_scale

CHUNK = 2048  # variables ranked at a time


class Latent(NamedTuple):
    rows: Array  # (p, n)
    basis: Array
    coefficients: Array  # (p, len(basis))
    scale: Array  # (p, 1)
    ordered: Array | None  # each mediator's sorted values, when `rows` come from normal scores


@jax.jit
def normal_scores(key: Array, mediators: Array) -> tuple[Array, copula.Ranks]:
    rank = copula.ranks(mediators)
    return copula.scores(key, rank), rank


@jax.jit
def normal_scores_in_chunks(key: Array, mediators: Array) -> tuple[Array, Array]:
    """The scores and the sorted values, without holding the ranks of all variables at once."""

    def one(arguments: tuple[Array, Array]) -> tuple[Array, Array]:
        scores, rank = normal_scores(arguments[0], arguments[1][None])
        return scores[0], rank.ordered[0]

    return jax.lax.map(one, (jax.random.split(key, len(mediators)), mediators), batch_size=CHUNK)


@jax.jit
def split(mediators: Array, basis: Array, scale: Array | None = None) -> Latent:
    """Into a fit on the basis and a residual. `scale` is the residuals' standard deviation, if known."""
    coefficients = mediators @ basis.T / basis.shape[1]
    rest = mediators - coefficients @ basis
    if scale is None:
        scale = jnp.sqrt(jnp.mean(rest**2, axis=1, keepdims=True) + 1e-10)
    return Latent(rest / scale, basis, coefficients, scale, None)


@partial(jax.jit, static_argnames="sample")
def draw(key: Array, latent: Latent, model: Any, sample: Callable[..., Array]) -> Array:
    """Knockoffs (p, n) on the mediators' own scale."""
    rows = sample(key, model, latent.rows, latent.basis)
    if latent.ordered is None:
        return latent.coefficients @ latent.basis + latent.scale * rows
    # An estimated covariance leaves the variance a little off, which would distort the quantiles.
    return copula.values(
        latent.coefficients @ latent.basis + latent.scale * unit_scale(rows), latent.ordered
    )
