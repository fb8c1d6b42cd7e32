"""Gaussian knockoffs from a dense correlation matrix Σ (Candès et al. 2018).

With S diagonal (block diagonal for groups), the knockoff of x is x − SΣ⁻¹x plus noise of covariance
2S − SΣ⁻¹S. Rows are residuals on the exposure and confounders, so the knockoffs are conditional on
those.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.kernels.knockoffs.svector import SOLVERS, SMethod
from gkms_jax.kernels.linear import inverse_from_root, orthonormalised, residual
from gkms_jax.kernels.padding import UNPADDED, Real, as_if_unpadded, cleared, real_count
from gkms_jax.kernels.program import once, program
from gkms_jax.kernels.shapes import Basis, GroupIndex, Rows, Scalar, Square

TWIN = 0.9  # correlation
MOST_TWINS = 4


class Dense(NamedTuple):
    shift: Square  # SΣ⁻¹
    root: Square  # a square root of the noise covariance
    condition: Scalar  # estimates Σ's condition number; infinite if a factorisation failed


@program("method")
def fit(
    sigma: Square, groups: GroupIndex | None = None, *, method: SMethod = "maximum-entropy"
) -> Dense:
    """Solve for S once. `groups` gives each variable's group, within which S is a full block."""
    identity = jnp.eye(len(sigma), dtype=sigma.dtype)
    precision = inverse_from_root(jnp.linalg.cholesky(sigma))
    if groups is None:
        half = jnp.sqrt(SOLVERS[method](sigma, precision))
        shift = half[:, None] ** 2 * precision
        root = half[:, None] * jnp.linalg.cholesky(2 * identity - half[:, None] * precision * half)
    else:
        # Mix each group's members so that they are independent given the rest, and solve for those.
        mix = jnp.linalg.cholesky(precision * (groups[:, None] == groups))
        mix /= jnp.sqrt(jnp.sum(mix * (sigma @ mix), axis=0))
        unmix = jax.scipy.linalg.solve_triangular(mix, identity, lower=True)
        half = unmix.T * jnp.sqrt(SOLVERS[method](mix.T @ sigma @ mix, unmix @ precision @ unmix.T))
        pull = half.T @ precision
        shift = half @ pull
        root = half @ jnp.linalg.cholesky(2 * identity - pull @ half)
    condition = jnp.diag(precision).max() * jnp.abs(sigma).sum(axis=1).max()
    return Dense(shift, root, jnp.where(jnp.isfinite(root).all(), condition, jnp.inf))


def gaussian(key: Array, model: Dense, rows: Rows, basis: Basis, real: Real = UNPADDED) -> Rows:
    """Model-X knockoffs of `rows`. Like them, they are orthogonal to `basis`."""
    noise = orthogonal_noise(key, rows.shape, basis, real)
    return rows - model.shift @ rows + model.root @ noise


@program()
def innovations(sigma: Square, rows: Rows, groups: GroupIndex | None) -> Rows:
    """Each row less its mean given the others, or given those outside its group."""
    precision = inverse_from_root(jnp.linalg.cholesky(sigma))
    if groups is None:
        return precision @ rows / jnp.diag(precision)[:, None]
    root = jnp.linalg.cholesky(precision * (groups[:, None] == groups))
    return jax.scipy.linalg.cho_solve((root, True), precision @ rows)


def without_twins(innovations: Rows, rows: Rows, groups: GroupIndex | None) -> Rows:
    """Take each row's near-duplicates out of its innovation exactly.

    Shrinkage leaves part of them in it. A lasso cannot tell twins apart, so a twin's effect would
    then pass for the row's own.
    """
    p, n = rows.shape
    label = jnp.arange(p) if groups is None else groups
    correlations = jnp.abs(rows @ rows.T) / n * (label[:, None] != label)

    def clean(arguments: tuple[Array, Array]) -> Array:
        innovation, with_others = arguments
        strength, closest = jax.lax.top_k(with_others, min(MOST_TWINS, p))
        twins = rows[closest] * (strength > TWIN)[:, None]
        return residual(innovation, orthonormalised(twins))

    return jax.lax.cond(
        correlations.max() > TWIN,
        lambda: jax.lax.map(clean, (innovations, correlations), batch_size=512),
        lambda: innovations,
    )


def fixed_x(key: Array, model: Dense, rows: Rows, basis: Basis) -> Rows:
    """Knockoffs with the exact sample moments. Σ must be the sample's, and n ≥ 2p + len(basis)."""
    p, n = rows.shape
    stacked = jnp.concatenate([basis, rows, jax.random.normal(key, rows.shape, rows.dtype)])
    noise = jnp.linalg.qr(stacked.T)[0].T[-p:] * n**0.5
    return rows - model.shift @ rows + model.root @ noise


def orthogonal_noise(
    key: Array, shape: tuple[int, ...], basis: Basis, real: Real = UNPADDED
) -> Rows:
    """Normal noise with `basis` projected out, scaled back to a mean square of 1."""
    length = basis.shape[1]
    freedom = real_count(real.n, length) - jnp.sum(basis**2) / length
    noise = as_if_unpadded(once(jax.random.normal(key, shape, basis.dtype)), real.n)
    rest = residual(cleared(noise, real.n, real.p), basis)
    return rest * jnp.sqrt(length / jnp.maximum(freedom, 1))
