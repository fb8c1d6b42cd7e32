"""Path a for every mediator at once: does it depend on the exposure, given the confounders?"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.kernels.data import Data
from gkms_jax.kernels.linear import residual, unit_scale


@partial(jax.jit, static_argnames="spline")
def statistics(key: Array, data: Data, groups: Array | None, spline: bool) -> Array:
    """(2, p): the size of each mediator's and knockoff's coefficient when the exposure is regressed on both.

    With `spline`, the exposure's curves are regressed as well.
    """
    adjusting, exposure = data.confounder_basis, data.exposure_basis
    originals = unit_scale(residual(data.mediators, adjusting))
    copies = unit_scale(residual(knockoffs(key, originals, groups), adjusting))
    return coefficients(originals, copies, exposure if spline else exposure[: len(data.exposure)])


def knockoffs(key: Array, residuals: Array, groups: Array | None) -> Array:
    """Residuals with random signs: each subject keeps its spread, and no mean depends on the exposure.

    Fresh normal noise would lose to any mediator that merely varies more at one site, or in patients. Each
    mediator, or group, has its own signs: shared ones would make the signs of null W agree.
    """
    signs = jax.random.bernoulli(key, jnp.float32(0.5), residuals.shape)
    return jnp.where(signs if groups is None else signs[groups], residuals, -residuals)


def coefficients(originals: Array, copies: Array, exposure: Array) -> Array:
    """The 2 × 2 least-squares solve for rows of mean square 1; the norm over the exposure's columns."""
    n = originals.shape[1]
    own, other = originals @ exposure.T / n, copies @ exposure.T / n
    overlap = jnp.mean(originals * copies, axis=1, keepdims=True)
    solved = jnp.stack([own - overlap * other, other - overlap * own]) / jnp.maximum(
        1 - overlap**2, 1e-6
    )
    return jnp.linalg.norm(solved, axis=-1)
