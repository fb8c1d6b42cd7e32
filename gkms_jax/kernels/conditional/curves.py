"""Curves that a linear test must allow for: the outcome's, and those between mediators."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from gkms_jax.kernels.clusters import unit_count
from gkms_jax.kernels.conditional import tails
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.linear import orthonormalised, residual, unit_scale
from gkms_jax.kernels.models.splines import TERMS, spline_terms
from gkms_jax.kernels.shapes import Basis, PerMediator, PerSubject, Predictor, Rows

CHUNK = 1024  # mediators at a time
CURVED = 8  # mediators whose curves one refit may add
SUBJECTS_A_CURVED = 45  # for each of those, so that all curves take a fifth of the subjects at most
FACTORS = 3  # the fit's largest members, whose products one refit may add


def slots(problem: Problem) -> int:
    """How many rows `of_outcome` gives."""
    return _curved(problem) * (TERMS - 1) + math.comb(min(FACTORS, problem.p), 2)


def _curved(problem: Problem) -> int:
    return max(min(CURVED, problem.p, len(problem.train) // SUBJECTS_A_CURVED), 1)


def of_outcome(problem: Problem, slope: Predictor, sizes: PerMediator) -> Float[Array, "slots n"]:
    """The curves and products that best follow the residual, or 0 where chance may do so.

    `sizes` are the mediators' in the fit that left it.
    """
    n = problem.real.n
    squares = jnp.sum(slope**2, axis=1)

    def chi_square(terms: Float[Array, "terms n"]) -> Float[Array, " terms"]:
        variances = jnp.maximum(terms**2 @ squares, squares.sum())
        if problem.clusters is not None:
            by_cluster = problem.clusters.sums(terms[:, None] * slope.T)
            variances = jnp.maximum(variances, jnp.sum(by_cluster**2, axis=(1, 2)))
        return jnp.sum((terms @ slope) ** 2, axis=1) / variances

    def strength(mediator: PerSubject) -> Array:
        return chi_square(spline_terms(mediator, n)[1:]).sum()

    strengths = jax.lax.map(strength, problem.variables, batch_size=CHUNK)
    strongest, best = jax.lax.top_k(strengths, _curved(problem))
    allowed = jnp.maximum(unit_count(problem.clusters, n, len(slope)) // SUBJECTS_A_CURVED, 1)
    is_plain = _is_plain(problem, strongest, level=0.5) & (jnp.arange(len(best)) < allowed)
    curves = spline_terms(problem.variables[best], n)[1:] * is_plain[:, None]

    factors = problem.variables[jax.lax.top_k(sizes, min(FACTORS, problem.p))[1]]
    first, second = np.triu_indices(len(factors), 1)
    products = unit_scale(residual(factors[first] * factors[second], problem.basis), n)
    products *= _is_plain(problem, chi_square(products), level=0.5)[:, None]
    return jnp.concatenate([*curves, products])


def straightened(
    problem: Problem, rows: Rows, innovations: Rows, outside: Bool[Array, "asked p"]
) -> tuple[Rows, Rows]:
    """The whitened rows and their innovations, less a curve that the innovation plainly follows.

    The curve is of a mediator `outside` the row's group. A Gaussian model leaves it in, and its
    effect on the outcome would pass for this row's, both in the test and in the hint.
    """
    n = problem.real.n
    # Under unequal spread this finds too many curves, which costs only a few degrees of freedom.
    variances = jnp.sum(innovations**2, axis=1) + 1e-10

    def adjusted(mediators: Rows) -> Rows:
        return unit_scale(residual(mediators, problem.basis), n)

    def strength(mediator: PerSubject) -> Array:
        curves = spline_terms(adjusted(mediator), n)[1:]
        return jnp.sum((curves @ innovations.T) ** 2 / variances, axis=0)

    def curves_of(other: PerSubject, is_plain: Array) -> Basis:
        # The curve may be of the other as it was measured, or of what the covariates leave of it.
        forms = jnp.stack([other, adjusted(other)])
        curves = jnp.concatenate([*spline_terms(forms, n)[1:], forms**2])
        return orthonormalised(residual(curves, problem.basis)) * is_plain

    strengths = jax.lax.map(strength, problem.variables, batch_size=CHUNK)
    strengths *= outside.T
    is_plain = _is_plain(problem, strengths.max(axis=0), level=0.001)
    followed = jax.vmap(curves_of)(problem.variables[strengths.argmax(axis=0)], is_plain)
    without = jax.vmap(residual)
    rows = problem.whiten(without(problem.whiten(rows, 0.5), followed))
    return rows, without(innovations, followed)


def _is_plain(problem: Problem, chi_square: Array, level: float) -> Array:
    return tails.chi_square(chi_square, TERMS - 1) < jnp.log(level / problem.searched)
