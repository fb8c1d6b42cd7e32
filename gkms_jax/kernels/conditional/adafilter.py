"""Select what has both paths: AdaFilter (Wang, Gui, Su, Sabatti and Owen 2022).

A false selection needs one real or lucky path and a null one. So only candidates with a small
p-value on some path count towards the multiplicity of the other.
"""

import jax
import jax.numpy as jnp

from gkms_jax.kernels.shapes import PerMediator


@jax.jit
def least_target(log_p_a: PerMediator, log_p_b: PerMediator) -> PerMediator:
    """The least target q at which each candidate is selected.

    Those with max(p_a, p_b) ≤ t are selected, for the largest t with
    t × #{min(p_a, p_b) ≤ t} ≤ q × #{max(p_a, p_b) ≤ t}.
    """
    larger = jnp.maximum(log_p_a, log_p_b)
    cuts = jnp.sort(larger)
    on_either = jnp.searchsorted(jnp.sort(jnp.minimum(log_p_a, log_p_b)), cuts, side="right")
    on_both = jnp.searchsorted(cuts, cuts, side="right")
    estimated_fdp = jnp.exp(cuts) * on_either / on_both
    return jax.lax.cummin(estimated_fdp, reverse=True)[jnp.searchsorted(cuts, larger)]
