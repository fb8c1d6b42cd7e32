"""Deep knockoffs (Romano, Sesia and Candès 2020), for curved dependence among mediators."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from gkms_jax.kernels.knockoffs import deep, latent
from gkms_jax.kernels.knockoffs.spread import without_spread
from gkms_jax.knockoffs import gaussian
from gkms_jax.knockoffs.limits import check_limits
from gkms_jax.knockoffs.model import Candidates, KnockoffModel, Knockoffs


@dataclass(frozen=True)
class Deep(KnockoffModel):
    """The default knockoffs, corrected by a network. It is trained once, for all draws.

    Experimental: in simulations they held the FDR, but missed most mediators.
    """

    def is_dense(self, p: int, n: int) -> bool:
        return True

    def fit(self, key: Array, candidates: Candidates) -> Knockoffs:
        check_limits("deep", candidates)
        data = candidates.data
        encoded = without_spread(gaussian.on_normal_scores(key, data.mediators, data.basis))
        groups = candidates.groups
        start, _ = gaussian.fit_dense(encoded, "ledoit-wolf", "maximum-entropy", groups)
        if groups is None:
            groups = jnp.arange(len(encoded.rows))
        machine = deep.train(jax.random.fold_in(key, 2), encoded.rows, start, groups)
        description = "deep, from a network that corrects those of a Gaussian copula"
        return Knockoffs(Partial(_draw, encoded, machine), description)


def _draw(encoded: latent.Latent, machine: deep.Machine, key: Array) -> Array:
    return latent.draw(key, encoded, machine, deep.sample)
