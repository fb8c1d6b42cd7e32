"""Rows that belong together, such as siblings or one subject's visits.

Rows of a cluster are taken to be exchangeable: any two have the same correlation, the intraclass
correlation (ICC).
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from gkms_jax.kernels.padding import Count, real_count
from gkms_jax.kernels.shapes import Basis, PerSubject, Scalar

LARGEST_ICC = 0.95  # at 1, whitening would divide by zero


class Clusters(NamedTuple):
    """With padding, all three are as long as the rows, and their spare entries are out of range."""

    label: Int[Array, " n"]  # each row's cluster, from 0
    first: Int[Array, " clusters"]  # each cluster's first row
    later: Int[Array, " later"]  # all other rows
    total: Count = None  # how many clusters there are, if they are padded

    @classmethod
    def of(cls, labels: np.ndarray, length: int | None = None) -> Self:
        """Padded to `length` rows, so that every layout of clusters has the same shapes."""
        _, first, label = np.unique(labels, return_index=True, return_inverse=True)
        parts = [label, first, np.setdiff1d(np.arange(len(labels)), first)]
        if length is not None:
            parts = [np.pad(own, (0, length - len(own)), constant_values=length) for own in parts]
        total = None if length is None else np.int32(len(first))
        return cls(*jax.device_put([*(own.astype(np.int32) for own in parts), total]))

    @property
    def sizes(self) -> Float[Array, " clusters"]:
        return self.sums(jnp.ones(len(self.label), jnp.float32))

    def sums(self, rows: Float[Array, "*p n"]) -> Float[Array, "*p clusters"]:
        totals = jax.ops.segment_sum(jnp.moveaxis(rows, -1, 0), self.label, len(self.first))
        return jnp.moveaxis(totals, 0, -1)

    def by_row(self, values: Float[Array, "*p clusters"]) -> Float[Array, "*p n"]:
        """The value of each row's cluster, and 0 for padding."""
        return values.at[..., self.label].get(mode="fill", fill_value=0)

    def means(self, rows: Float[Array, "*p n"]) -> Float[Array, "*p n"]:
        """The mean of each row's cluster."""
        return self.by_row(self.sums(rows) / jnp.maximum(self.sizes, 1))

    def icc(self, residual: PerSubject) -> Scalar:
        """The mean product of two rows of one cluster, over the mean square."""
        products = jnp.sum(self.sums(residual) ** 2) - jnp.sum(residual**2)
        pairs = jnp.sum(self.sizes * (self.sizes - 1))
        square = jnp.sum(residual**2) / self.sizes.sum()
        return jnp.clip(products / jnp.maximum(pairs, 1) / square, 0, LARGEST_ICC)

    def power(
        self, rows: Float[Array, "*p n"], icc: Scalar, exponent: float
    ) -> Float[Array, "*p n"]:
        """`rows` times a power of their correlation matrix: -1/2 whitens, and 1/2 undoes that."""
        means = self.means(rows)
        of_means = (1 + (self.by_row(self.sizes) - 1) * icc) ** exponent
        return of_means * means + (1 - icc) ** exponent * (rows - means)

    def reflect(self, rows: Float[Array, "*p n"]) -> Float[Array, "*p n"]:
        """Put √size × each cluster's mean in its first row, and contrasts in its later ones.

        These are uncorrelated. It is a Householder reflection, so it is its own inverse.
        """
        normal = self.by_row(-(self.sizes**-0.5)).at[self.first].add(1, mode="drop")
        length = jnp.maximum(self.sums(normal**2), 1e-6)  # 0 in a cluster of one
        return rows - 2 * normal * self.by_row(self.sums(rows * normal) / length)


def unit_count(clusters: Clusters | None, real_n: Count, n: int) -> Array | np.integer | int:
    """How many independent units there are: clusters, or rows if there are none."""
    if clusters is None:
        return real_count(real_n, n)
    return real_count(clusters.total, len(clusters.first))


def kept_share(basis: Basis, clusters: Clusters | None, real_n: Count = None) -> Scalar:
    """The share of the independent units' noise that a residual on `basis` keeps."""
    n = basis.shape[1]
    if clusters is None:
        return 1 - jnp.sum(basis**2) / n / real_count(real_n, n)
    taken = jnp.sum(clusters.means(basis) ** 2) / n
    return jnp.maximum(1 - taken / unit_count(clusters, real_n, n), 0.1)


def independent_sums(
    scores: Float[Array, "*p n"], clusters: Clusters | None
) -> Float[Array, "*p units"]:
    """Scores summed over each independent unit: a cluster, or a row if there are none."""
    return scores if clusters is None else clusters.sums(scores)
