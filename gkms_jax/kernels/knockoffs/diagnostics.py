"""How close knockoffs are to their originals, and how far the two are from exchangeable.

Each gap is the score test of a classifier of swapped against unswapped rows, on one feature that
changes sign when a mediator and its knockoff are swapped. Nothing is trained, so nothing need be
held out.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from gkms_jax.kernels.linear import residual, standardised, unit_scale
from gkms_jax.kernels.padding import UNPADDED, Count, Real, is_real, mean, real_count
from gkms_jax.kernels.program import program
from gkms_jax.kernels.shapes import Basis, GroupIndex, PerMediator, Rows, Scalar

MOST = 512  # mediators among which the closest to each is sought
EXAMINED = 128  # of those; more would hardly sharpen an average
CUTS = (-2.5, -1.0, 0.0, 1.0, 2.5)


class Diagnostics(NamedTuple):
    """A gap is the root mean square of z-scores, which is near 1 for exchangeable knockoffs."""

    similarity: Scalar  # median correlation of a pair, given exposure and confounders
    marginal_gap: Scalar  # do as many values fall below each cut?
    dependence_gap: Scalar  # do both correlate alike with the closest other mediator?
    spread_gap: Scalar  # are both as large in the subjects whose other mediators are large?
    curve_gap: Scalar  # do both follow the square of another mediator alike?


@program()
def diagnose(
    mediators: Rows, knockoffs: Rows, basis: Basis, groups: GroupIndex | None, real: Real = UNPADDED
) -> Diagnostics:
    # Runs of consecutive mediators, since neighbours in the input are often neighbours in space.
    p = real_count(real.p, len(mediators))
    index = jnp.arange(min(len(mediators), MOST))
    index += index // (MOST // 4) * (jnp.maximum(p - MOST, 0) // 3)
    own = unit_scale(residual(mediators[index], basis))
    copy = unit_scale(residual(knockoffs[index], basis))
    both = unit_scale(own + copy)  # no swap changes it, so it can choose what to compare with
    squares = own**2 + copy**2

    count = jnp.minimum(p, EXAMINED)
    some = jnp.arange(min(len(index), EXAMINED)) * jnp.clip(p, EXAMINED, MOST) // EXAMINED
    labels = index if groups is None else groups[index]
    apart = (labels[some, None] != labels) & (index < p)
    difference = own[some] - copy[some]
    spread = standardised(jnp.log(apart @ squares + 1e-6), real.n)
    curves = unit_scale(residual(squares, basis))
    return Diagnostics(
        _median(jnp.mean(own[some] * copy[some], axis=1), count),
        _marginal_gap(mediators[index[some]], knockoffs[index[some]], Real(count, real.n)),
        _gap(difference * _closest(both[some], both, apart), count),
        _gap((jnp.abs(own[some]) - jnp.abs(copy[some])) * spread, count),
        _gap(difference * _closest(both[some], curves, apart), count),
    )


def _median(values: PerMediator, count: Array) -> Scalar:
    ordered = jnp.sort(jnp.where(is_real(count, len(values)), values, jnp.inf))
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2


def _marginal_gap(mediators: Rows, knockoffs: Rows, real: Real) -> Scalar:
    centre = mean(mediators + knockoffs, real.n) / 2
    spread = jnp.sqrt(mean((mediators - centre) ** 2 + (knockoffs - centre) ** 2, real.n) / 2)
    cuts = centre + jnp.array(CUTS, centre.dtype)[:, None, None] * spread
    return _gap((mediators < cuts) * 1.0 - (knockoffs < cuts), real.p).max()


def _closest(rows: Rows, others: Rows, apart: Bool[Array, "some p"]) -> Rows:
    """For each row, the one of `others` outside its group that it follows most."""
    closest = (jnp.abs(rows @ others.T) * apart).argmax(axis=1)
    return others[closest] * apart.any(axis=1, keepdims=True)


def _gap(differences: Float[Array, "*k p n"], p: Count) -> Float[Array, " *k"]:
    squared_z = differences.sum(axis=-1) ** 2 / (jnp.sum(differences**2, axis=-1) + 1e-10)
    return jnp.sqrt(mean(squared_z, p)[..., 0])
