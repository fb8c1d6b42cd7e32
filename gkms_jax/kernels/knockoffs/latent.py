"""Mediators as standardised residuals on exposure and confounders, where they are Gaussian."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from gkms_jax.kernels.clusters import Clusters
from gkms_jax.kernels.knockoffs import copula
from gkms_jax.kernels.linear import orthonormalised, unit_scale
from gkms_jax.kernels.padding import UNPADDED, Count, Real, mean, real_count
from gkms_jax.kernels.program import program
from gkms_jax.kernels.shapes import Basis, PerSubject, Rows, Scalar

CHUNK = 2048  # variables ranked at a time

Model = TypeVar("Model")


class Latent(NamedTuple):
    rows: Rows
    basis: Basis
    coefficients: Float[Array, "p terms"]
    scale: Float[Array, "p columns"]  # one column, or for clusters' means one for each
    ordered: Rows | None  # each mediator's sorted values, when `rows` come from normal scores
    weights: PerSubject | None = None
    spread: PerSubject | None = None  # each subject's own scale, which `rows` no longer have
    stretch: Scalar | None = None  # of the normal scores' tails, as `spread.py` explains
    real: Real = UNPADDED

    @property
    def evidence(self) -> Rows:
        """Rows whose products estimate the population's covariance."""
        return self.rows if self.weights is None else self.rows * jnp.sqrt(self.weights)


@program()
def normal_scores(key: Array, mediators: Rows, real: Real = UNPADDED) -> tuple[Rows, copula.Ranks]:
    rank = copula.ranks(mediators, real)
    return copula.scores(key, rank), rank


@program()
def normal_scores_in_chunks(key: Array, mediators: Rows) -> tuple[Rows, Rows]:
    """The scores and the sorted values, without holding the ranks of all variables at once."""

    def one(arguments: tuple[Array, Array]) -> tuple[Array, Array]:
        row_key, row = arguments
        scores, rank = normal_scores(row_key, row[None])
        return scores[0], rank.ordered[0]

    return jax.lax.map(one, (jax.random.split(key, len(mediators)), mediators), batch_size=CHUNK)


@program()
def split(
    mediators: Rows, basis: Basis, scale: Array | None = None, weights: PerSubject | None = None
) -> Latent:
    """Into a fit on the basis and a residual. `scale` is the residuals' spread, if known."""
    n = basis.shape[1]
    if weights is None:
        coefficients = mediators @ basis.T / n
    else:
        gram = (basis * weights) @ basis.T / n
        gram += jnp.diag(jnp.diag(gram) == 0)  # a term that is 0 gets the coefficient 0
        coefficients = mediators @ jnp.linalg.solve(gram, basis * weights / n).T
    rest = mediators - coefficients @ basis
    if scale is None:
        scale = jnp.sqrt(jnp.mean(rest**2, axis=1, keepdims=True) + 1e-10)
    return Latent(rest / scale, basis, coefficients, scale, None, weights)


@program()
def by_level(latent: Latent, clusters: Clusters) -> tuple[Latent, Latent]:
    """The clusters' means and the contrasts within clusters: two sets of independent subjects.

    Each has a covariance of its own, so mediators may differ in how much of them runs in families.
    """
    rows = clusters.reflect(latent.rows)
    basis = clusters.reflect(latent.basis)
    count = clusters.total

    def part(columns: Array, n: Count) -> Latent:
        def taken(values: Array) -> Array:
            return values.at[..., columns].get(mode="fill", fill_value=0)

        weights = None if latent.weights is None else taken(clusters.means(latent.weights))
        weights = None if weights is None else weights / mean(weights, n)
        level = split(taken(rows), orthonormalised(taken(basis)), weights=weights)
        return level._replace(real=Real(latent.real.p, n))

    def variance(level: Latent) -> Array:
        return mean((level.scale * level.rows) ** 2, level.real.n) + 1e-10

    between = part(clusters.first, count)
    rows_in_all = real_count(latent.real.n, len(clusters.label))
    within = part(clusters.later, None if count is None else rows_in_all - count)
    # A larger cluster's entry has more of the shared variance.
    shared = jnp.maximum(1 - variance(within) / variance(between), 0)
    relative_size = clusters.sizes / mean(clusters.sizes, count)
    by_size = jnp.sqrt(1 + shared * jnp.where(relative_size > 0, relative_size - 1, 0))
    return between._replace(rows=between.rows / by_size, scale=between.scale * by_size), within


@program()
def from_levels(clusters: Clusters, between: Array, within: Array) -> Rows:
    """Undo the reflection of `by_level`."""
    rows = jnp.zeros((len(between), len(clusters.label)), between.dtype)
    rows = rows.at[:, clusters.first].set(between, mode="drop")
    return clusters.reflect(rows.at[:, clusters.later].set(within, mode="drop"))


@program("sample")
def draw(
    key: Array, latent: Latent, model: Model, sample: Callable[[Array, Model, Rows, Basis], Rows]
) -> Rows:
    """Knockoffs on the mediators' own scale."""
    rows = sample(key, model, latent.rows, latent.basis)
    if latent.spread is not None:
        rows *= latent.spread
    if latent.ordered is not None:
        # An estimated covariance leaves the variance a little off, which would distort quantiles.
        rows = unit_scale(rows)
    return restore(latent, rows)


def restore(latent: Latent, rows: Rows) -> Rows:
    """Standardised residuals as mediators."""
    scores = latent.coefficients @ latent.basis + latent.scale * rows
    if latent.stretch is not None:
        scores = jax.lax.cond(
            latent.stretch > 0, _unstretched, _as_they_are, scores, latent.stretch
        )
    if latent.ordered is None:
        return scores
    return copula.values(scores, latent.ordered, latent.real.n)


def _unstretched(scores: Rows, stretch: Scalar) -> Rows:
    return jnp.arcsinh(stretch * scores) / stretch


def _as_they_are(scores: Rows, stretch: Scalar) -> Rows:
    return scores
