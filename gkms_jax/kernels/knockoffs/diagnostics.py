"""How close knockoffs are to their originals, and how far the two are from exchangeable."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.kernels.linear import residual, unit_scale

MOST = 512  # mediators examined; more would not sharpen an average
CUTS = (-2.5, -1.0, 0.0, 1.0, 2.5)


class Diagnostics(NamedTuple):
    """A gap is the root mean square of z-scores that are standard normal for exchangeable knockoffs."""

    similarity: (
        Array  # median correlation of a mediator with its knockoff, given exposure and confounders
    )
    marginal_gap: Array  # do as many values fall below each cut?
    dependence_gap: Array  # do both correlate alike with the closest other mediator?


@jax.jit
def diagnose(mediators: Array, knockoffs: Array, basis: Array, groups: Array | None) -> Diagnostics:
    # Runs of consecutive mediators, since neighbours in the input are often neighbours in space.
    p = len(mediators)
    index = jnp.arange(min(p, MOST))
    index += index // (MOST // 4) * (max(p - MOST, 0) // 3)
    mediators, knockoffs = mediators[index], knockoffs[index]
    label = index if groups is None else groups[index]

    pooled = jnp.concatenate([mediators, knockoffs], axis=1)
    centre, spread = pooled.mean(axis=1, keepdims=True), pooled.std(axis=1, keepdims=True)
    below = [
        (mediators < centre + cut * spread) * 1.0 - (knockoffs < centre + cut * spread)
        for cut in CUTS
    ]

    own, copy = unit_scale(residual(mediators, basis)), unit_scale(residual(knockoffs, basis))
    # The partner is chosen from the pairs' sums, which no swap changes.
    both = unit_scale(own + copy)
    apart = label[:, None] != label
    partner = both[(jnp.abs(both @ both.T) * apart).argmax(axis=1)] * apart.any(
        axis=1, keepdims=True
    )
    return Diagnostics(
        jnp.median(jnp.mean(own * copy, axis=1)),
        jnp.stack([_gap(difference) for difference in below]).max(),
        _gap((own - copy) * partner),
    )


def _gap(differences: Array) -> Array:
    return jnp.sqrt(
        jnp.mean(differences.sum(axis=1) ** 2 / (jnp.sum(differences**2, axis=1) + 1e-10))
    )
