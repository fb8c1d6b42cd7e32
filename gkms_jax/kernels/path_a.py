"""Path a for every mediator at once: does it depend on the exposure, given the confounders?"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.kernels.data import Data
from gkms_jax.kernels.linear import fitted, orthonormal_basis, residual, standardised, unit_scale
from gkms_jax.kernels.splines import spline_terms


@partial(jax.jit, static_argnames="spline")
def statistics(key: Array, data: Data, groups: Array | None, spline: bool) -> Array:
    """(2, p): the size of each mediator's and knockoff's coefficient when the exposure is regressed on both.

    With `spline`, the exposure and the confounders are replaced by their spline terms.
    """
    width = 1 + len(data.confounders)
    basis = data.basis
    if spline:
        confounders, exposure = (
            jnp.concatenate(spline_terms(standardised(rows))[:3])
            for rows in (data.confounders, data.exposure)
        )
        width, basis = 1 + len(confounders), orthonormal_basis(jnp.concatenate([confounders, exposure]))
    adjusting, exposure = basis[:width], basis[width:]
    originals = unit_scale(residual(data.mediators, adjusting))
    copies = unit_scale(residual(knockoffs(key, originals, adjusting, groups), adjusting))
    return coefficients(originals, copies, exposure)


def knockoffs(key: Array, residuals: Array, adjusting: Array, groups: Array | None) -> Array:
    """Residuals drawn again from other subjects, at the spread that the confounders predict.

    That keeps each mediator's distribution given the confounders and breaks its tie to the exposure. Each
    mediator, or group, is drawn apart from the rest: shared draws would make the signs of null W agree.
    """
    p, n = residuals.shape
    spread = jnp.sqrt(jnp.maximum(fitted(residuals**2, adjusting), 0.1))
    donors = (jax.random.uniform(key, (p, n), jnp.float32) * n).astype(jnp.int32)
    donors = donors if groups is None else donors[groups]
    return spread * jnp.take_along_axis(residuals / spread, donors, axis=1, mode="clip")


def coefficients(originals: Array, copies: Array, exposure: Array) -> Array:
    """The 2 × 2 least-squares solve for rows of mean square 1; the norm over the exposure's columns."""
    n = originals.shape[1]
    own, other = originals @ exposure.T / n, copies @ exposure.T / n
    overlap = jnp.mean(originals * copies, axis=1, keepdims=True)
    solved = jnp.stack([own - overlap * other, other - overlap * own]) / jnp.maximum(1 - overlap**2, 1e-6)
    return jnp.linalg.norm(solved, axis=-1)
