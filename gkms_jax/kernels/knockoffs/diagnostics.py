"""How close knockoffs are to their originals, and how far the two are from exchangeable."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from gkms_jax.kernels.linear import residual, unit_scale
from gkms_jax.kernels.shapes import Basis, GroupIndex, Rows, Scalar

MOST = 512  # mediators examined; more would not sharpen an average
CUTS = (-2.5, -1.0, 0.0, 1.0, 2.5)


class Diagnostics(NamedTuple):
    """A gap is the root mean square of z-scores, which is near 1 for exchangeable knockoffs."""

    similarity: Scalar  # median correlation of a pair, given exposure and confounders
    marginal_gap: Scalar  # do as many values fall below each cut?
    dependence_gap: Scalar  # do both correlate alike with the closest other mediator?


@jax.jit
def diagnose(
    mediators: Rows, knockoffs: Rows, basis: Basis, groups: GroupIndex | None
) -> Diagnostics:
    # Runs of consecutive mediators, since neighbours in the input are often neighbours in space.
    p = len(mediators)
    index = jnp.arange(min(p, MOST))
    index += index // (MOST // 4) * (max(p - MOST, 0) // 3)
    own = unit_scale(residual(mediators[index], basis))
    copy = unit_scale(residual(knockoffs[index], basis))
    return Diagnostics(
        jnp.median(jnp.mean(own * copy, axis=1)),
        _marginal_gap(mediators[index], knockoffs[index]),
        _dependence_gap(own, copy, index if groups is None else groups[index]),
    )


def _marginal_gap(mediators: Rows, knockoffs: Rows) -> Scalar:
    pooled = jnp.concatenate([mediators, knockoffs], axis=1)
    centre = pooled.mean(axis=1, keepdims=True)
    spread = pooled.std(axis=1, keepdims=True)
    cuts = [centre + cut * spread for cut in CUTS]
    return jnp.stack([_gap((mediators < cut) * 1.0 - (knockoffs < cut)) for cut in cuts]).max()


def _dependence_gap(own: Rows, copy: Rows, groups: GroupIndex) -> Scalar:
    # The partner is chosen from the pairs' sums, which no swap changes.
    both = unit_scale(own + copy)
    apart = groups[:, None] != groups
    closest = (jnp.abs(both @ both.T) * apart).argmax(axis=1)
    partner = both[closest] * apart.any(axis=1, keepdims=True)
    return _gap((own - copy) * partner)


def _gap(differences: Rows) -> Scalar:
    squared_z = differences.sum(axis=1) ** 2 / (jnp.sum(differences**2, axis=1) + 1e-10)
    return jnp.sqrt(squared_z.mean())
