"""Path a for every mediator at once: does it depend on the exposure, given the confounders?"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from gkms_jax.kernels.clusters import Clusters
from gkms_jax.kernels.data import Data
from gkms_jax.kernels.linear import orthonormalised, residual, unit_scale
from gkms_jax.kernels.program import once, program
from gkms_jax.kernels.shapes import Basis, PerSubject, Rows


@program("spline", "draws")
def statistics(
    key: Array, data: Data, units: Int[Array, " p"], spline: bool, draws: int = 1
) -> Float[Array, "draws 2 p"]:
    """The size of each mediator's and knockoff's coefficient in a regression of the exposure.

    `units` numbers each mediator, or its group, within the whole study, so that its knockoff is the
    same in any block. With `spline`, the exposure's curves are regressed as well.
    """
    root_weights, confounders, exposure = weighted_bases(data, spline)
    originals = unit_scale(residual(data.mediators * root_weights, confounders))

    def draw(index: Array) -> Float[Array, "2 p"]:
        flipped = knockoffs(jax.random.fold_in(key, index), originals, units, data.clusters)
        return coefficients(originals, unit_scale(residual(flipped, confounders)), exposure)

    return jax.lax.map(draw, jnp.arange(draws))


def weighted_bases(data: Data, spline: bool) -> tuple[PerSubject, Basis, Basis]:
    """The roots of the weights, and the confounders' and exposure's bases for rows times those."""
    exposure = data.exposure_basis if spline else data.exposure_basis[: len(data.exposure)]
    if data.weights is None:
        return jnp.ones_like(exposure[0]), data.confounder_basis, exposure
    root = jnp.sqrt(data.weights)
    basis = orthonormalised(jnp.concatenate([data.confounder_basis, exposure]) * root)
    return root, basis[: -len(exposure)], basis[-len(exposure) :]


def knockoffs(
    key: Array, residuals: Rows, units: Int[Array, " p"], clusters: Clusters | None = None
) -> Rows:
    """Residuals with random signs: each subject keeps its spread, and no mean follows the exposure.

    Fresh normal noise would lose to any mediator that merely varies more at one site, or in
    patients. Each mediator, or group, has its own signs: shared ones would make the signs of null
    W agree. The rows of a cluster share a sign, and so keep their dependence.
    """
    n = residuals.shape[1]

    def words(unit: Array) -> Array:
        return jax.random.bits(jax.random.fold_in(key, unit), (-(-n // 32), 1), jnp.uint32)

    bits = once(jax.vmap(words)(units)) >> jnp.arange(32, dtype=jnp.uint32) & 1
    signs = bits.reshape(len(units), -1)[:, :n] == 1
    if clusters is not None:
        signs = signs[:, clusters.label]
    return jnp.where(signs, residuals, -residuals)


def coefficients(originals: Rows, copies: Rows, exposure: Basis) -> Float[Array, "2 p"]:
    """The 2 × 2 least-squares solve for rows of mean square 1, as a norm over `exposure`."""
    n = originals.shape[1]
    own = originals @ exposure.T / n
    other = copies @ exposure.T / n
    overlap = jnp.mean(originals * copies, axis=1, keepdims=True)
    determinant = jnp.maximum(1 - overlap**2, 1e-6)
    solved = jnp.stack([own - overlap * other, other - overlap * own]) / determinant
    return jnp.linalg.norm(solved, axis=-1)
