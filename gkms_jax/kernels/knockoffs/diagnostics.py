"""How close knockoffs are to their originals, and how far the two are from exchangeable.

Each gap is the score test of a classifier of swapped against unswapped rows, on one feature that
changes sign when a mediator and its knockoff are swapped. Nothing is trained, so nothing need be
held out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from gkms_jax.kernels.linear import residual, standardised, unit_scale
from gkms_jax.kernels.shapes import Basis, GroupIndex, Rows, Scalar

MOST = 512  # mediators examined; more would not sharpen an average
CUTS = (-2.5, -1.0, 0.0, 1.0, 2.5)


class Diagnostics(NamedTuple):
    """A gap is the root mean square of z-scores, which is near 1 for exchangeable knockoffs."""

    similarity: Scalar  # median correlation of a pair, given exposure and confounders
    marginal_gap: Scalar  # do as many values fall below each cut?
    dependence_gap: Scalar  # do both correlate alike with the closest other mediator?
    spread_gap: Scalar  # are both as large in the subjects whose other mediators are large?
    curve_gap: Scalar  # do both follow the square of another mediator alike?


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
    labels = index if groups is None else groups[index]
    apart = labels[:, None] != labels
    both = unit_scale(own + copy)  # no swap changes it, so it can choose what to compare with
    return Diagnostics(
        jnp.median(jnp.mean(own * copy, axis=1)),
        _marginal_gap(mediators[index], knockoffs[index]),
        _gap((own - copy) * _closest(both, both, apart)),
        _spread_gap(own, copy, apart),
        _gap((own - copy) * _closest(both, unit_scale(residual(own**2 + copy**2, basis)), apart)),
    )


def _marginal_gap(mediators: Rows, knockoffs: Rows) -> Scalar:
    pooled = jnp.concatenate([mediators, knockoffs], axis=1)
    centre = pooled.mean(axis=1, keepdims=True)
    spread = pooled.std(axis=1, keepdims=True)
    cuts = [centre + cut * spread for cut in CUTS]
    return jnp.stack([_gap((mediators < cut) * 1.0 - (knockoffs < cut)) for cut in cuts]).max()


def _closest(rows: Rows, others: Rows, apart: Bool[Array, "p p"]) -> Rows:
    """For each row, the one of `others` outside its group that it follows most."""
    closest = (jnp.abs(rows @ others.T) * apart).argmax(axis=1)
    return others[closest] * apart.any(axis=1, keepdims=True)


def _spread_gap(own: Rows, copy: Rows, apart: Bool[Array, "p p"]) -> Scalar:
    of_others = standardised(jnp.log(apart.astype(own.dtype) @ (own**2 + copy**2) + 1e-6))
    difference = jnp.abs(own) - jnp.abs(copy)
    return _gap(difference * of_others)


def _gap(differences: Rows) -> Scalar:
    squared_z = differences.sum(axis=1) ** 2 / (jnp.sum(differences**2, axis=1) + 1e-10)
    return jnp.sqrt(squared_z.mean())
