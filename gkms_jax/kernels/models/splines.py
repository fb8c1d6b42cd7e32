"""A small spline basis for each variable."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from gkms_jax.kernels.linear import standardised, unit_scale

TERMS = 4


def spline_terms(rows: Float[Array, "p n"]) -> Float[Array, "terms p n"]:
    """From standardised rows: a line, a bowl, an S and a W, orthonormal within each variable.

    They are quadratic splines that grow at most linearly, so an outlier gains no leverage. A term
    that a variable with few values cannot support is 0.
    """

    def bowl(knot: float) -> Array:
        inner = jnp.minimum(jnp.abs(rows), knot)
        return inner * (jnp.abs(rows) - inner / 2)

    inner = jnp.clip(rows, -0.8, 0.8)
    s_curve = inner * (1.6 - jnp.abs(inner))
    terms = [rows]
    for term in (bowl(1.8), s_curve, bowl(0.6)):
        term = standardised(term)
        for earlier in terms:
            term -= earlier * jnp.mean(term * earlier, axis=-1, keepdims=True)
        supported = jnp.mean(term**2, axis=-1, keepdims=True) > 1e-6
        terms.append(unit_scale(term) * supported)
    return jnp.stack(terms)
