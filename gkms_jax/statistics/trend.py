"""Take what all mediators share out of the outcome before trees see it."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.linear import leading_factors, orthonormal_basis, standardised
from gkms_jax.kernels.models import families
from gkms_jax.kernels.models.splines import spline_terms

FACTORS = 3
FEWEST_PAIRS = 20  # with fewer, a principal component is too much like one mediator


@jax.jit
def without_trend(key: Array, problem: Problem) -> Problem:
    """Add the dominant factors to the covariates, and a smooth fit on them to the offset.

    When mediators share a factor, each is a proxy for all, and trees spend their splits on the
    factor. The factors come from each pair's sum, which no swap changes.
    """
    pairs = standardised(problem.variables.reshape(problem.copies, problem.p, -1).sum(axis=0))
    if len(pairs) < FEWEST_PAIRS or pairs.shape[1] < 20 * FACTORS:
        return problem
    scores, variances = leading_factors(key, pairs, FACTORS + 5)
    factors = (scores * (variances > 2 * variances[-1])[:, None])[:FACTORS]
    curves = spline_terms(factors)[:2].reshape(-1, factors.shape[1])
    basis = orthonormal_basis(jnp.concatenate([problem.basis[1:], curves]))
    offset = families.null_fit(families.bind(problem.family, problem.outcome), basis, problem.train)
    covariates = jnp.concatenate([problem.covariates, factors])
    return replace(problem, covariates=covariates, offset=offset)
