"""Mediators as standardised residuals on exposure and confounders, where they are Gaussian."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from gkms_jax.kernels.knockoffs import copula
from gkms_jax.kernels.linear import unit_scale
from gkms_jax.kernels.shapes import Basis, Rows

CHUNK = 2048  # variables ranked at a time

Model = TypeVar("Model")


class Latent(NamedTuple):
    rows: Rows
    basis: Basis
    coefficients: Float[Array, "p terms"]
    scale: Float[Array, "p 1"]
    ordered: Rows | None  # each mediator's sorted values, when `rows` come from normal scores


@jax.jit
def normal_scores(key: Array, mediators: Rows) -> tuple[Rows, copula.Ranks]:
    rank = copula.ranks(mediators)
    return copula.scores(key, rank), rank


@jax.jit
def normal_scores_in_chunks(key: Array, mediators: Rows) -> tuple[Rows, Rows]:
    """The scores and the sorted values, without holding the ranks of all variables at once."""

    def one(arguments: tuple[Array, Array]) -> tuple[Array, Array]:
        row_key, row = arguments
        scores, rank = normal_scores(row_key, row[None])
        return scores[0], rank.ordered[0]

    return jax.lax.map(one, (jax.random.split(key, len(mediators)), mediators), batch_size=CHUNK)


@jax.jit
def split(mediators: Rows, basis: Basis, scale: Array | None = None) -> Latent:
    """Into a fit on the basis and a residual. `scale` is the residuals' spread, if known."""
    coefficients = mediators @ basis.T / basis.shape[1]
    rest = mediators - coefficients @ basis
    if scale is None:
        scale = jnp.sqrt(jnp.mean(rest**2, axis=1, keepdims=True) + 1e-10)
    return Latent(rest / scale, basis, coefficients, scale, None)


@partial(jax.jit, static_argnames="sample")
def draw(
    key: Array, latent: Latent, model: Model, sample: Callable[[Array, Model, Rows, Basis], Rows]
) -> Rows:
    """Knockoffs on the mediators' own scale."""
    rows = sample(key, model, latent.rows, latent.basis)
    fit = latent.coefficients @ latent.basis
    if latent.ordered is None:
        return fit + latent.scale * rows
    # An estimated covariance leaves the variance a little off, which would distort the quantiles.
    return copula.values(fit + latent.scale * unit_scale(rows), latent.ordered)
