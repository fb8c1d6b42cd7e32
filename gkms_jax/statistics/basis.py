"""A lasso on spline terms, and on products found by scanning all pairs."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.errors import check_count
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.linear import residual, standardised, unit_scale
from gkms_jax.kernels.models import lasso
from gkms_jax.kernels.models.splines import TERMS, spline_terms
from gkms_jax.statistics.lasso import fit_path, with_covariates
from gkms_jax.statistics.protocol import Importance

FOLDS = 3
TOLERANCE = 0.03  # of the penalty; far below the noise in a coefficient
FACTOR_LIMIT = 4.0  # in standard deviations; two outliers would otherwise make up a whole product


class _Search(NamedTuple):
    variables: Array
    pairs: Array  # (slots, 2), the factors of each product; an empty slot is a row of zeros in `variables`
    path: lasso.Path
    scans: Array
    growing: Array


@dataclass(frozen=True)
class Basis:
    """Curves and two-way interactions, the exposure's and confounders' among them.

    A variable's importance is the norm of the coefficients of all terms that it is part of.

    Attributes:
        scans: the most times that all pairs are scanned against the residual. 0 fits curves alone.
        products: the most products that a scan adds.
    """

    scans: int = 5
    products: int = 20

    name: ClassVar[str] = "basis"
    traceable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("scans", self.scans, least=0)
        check_count("products", self.products)

    @partial(jax.jit, static_argnums=0)
    def measure(self, problem: Problem, key: Array) -> Importance:
        inputs = jnp.concatenate([problem.variables, problem.covariates])
        (d, n), batch = inputs.shape, min(self.products, len(inputs))
        curves = with_covariates(problem, spline_terms(inputs).reshape(-1, n))
        factors = standardised(jnp.clip(inputs, -FACTOR_LIMIT, FACTOR_LIMIT))
        slots = (self.scans + 1) * batch
        variables = jnp.pad(curves, ((0, slots), (0, 0)))
        # A product may be far stronger than any curve, so the path starts from the residual's own size.
        slope = problem.slope(problem.offset)
        top = jnp.maximum(
            lasso.penalty_path(curves, slope)[0],
            0.2 * jnp.sqrt(problem.train.sum() * jnp.sum(slope**2)),
        )
        penalties = top * jnp.asarray(np.geomspace(1, 0.005, 12), inputs.dtype)
        folds = lasso.random_folds(key, problem.train, FOLDS)

        def refit(variables: Array, start: Array) -> lasso.Path:
            return fit_path(
                problem,
                variables,
                penalties,
                folds,
                start=start,
                tolerance=TOLERANCE,
                fold_tolerance=0.2,
            )

        def grow(search: _Search) -> _Search:
            path = refit(search.variables, search.path.coefficients)
            pairs, real = best_products(factors, problem.slope(path.eta), search.pairs, batch)
            real &= search.scans < self.scans
            terms = unit_scale(residual(factors[pairs[:, 0]] * factors[pairs[:, 1]], problem.basis))
            at = search.scans * batch
            variables = jax.lax.dynamic_update_slice_in_dim(
                search.variables, terms * real[:, None], len(curves) + at, 0
            )
            pairs = jax.lax.dynamic_update_slice_in_dim(search.pairs, pairs * real[:, None], at, 0)
            return _Search(variables, pairs, path, search.scans + 1, real.any())

        shapes = jax.eval_shape(lambda: fit_path(problem, variables, penalties, folds))
        blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
        first = _Search(
            variables, jnp.zeros((slots, 2), jnp.int32), blank, jnp.asarray(0), jnp.asarray(True)
        )
        found = jax.lax.while_loop(lambda search: search.growing, grow, first)

        squares = jnp.sum(found.path.chosen[len(problem.basis) :] ** 2, axis=1)
        total = (
            squares[: TERMS * d]
            .reshape(TERMS, d)
            .sum(axis=0)
            .at[found.pairs]
            .add(squares[TERMS * d :, None])
        )
        return Importance(
            jnp.sqrt(total[: len(problem.variables)]), found.path.eta, found.path.violation <= 1
        )


def best_products(factors: Array, slope: Array, taken: Array, count: int) -> tuple[Array, Array]:
    """The `count` new pairs whose product best follows the residual, and which are beyond chance.

    Admitting chance products would spoil cross-validation, since all subjects helped to pick them.
    """
    d = len(factors)
    score = sum(((factors * column) @ factors.T) ** 2 for column in slope.T)
    variance = (factors**2 * jnp.sum(slope**2, axis=1)) @ (factors**2).T
    z = jnp.triu(jnp.sqrt(score / (variance + 1e-30)), 1).at[taken[:, 0], taken[:, 1]].set(0)
    strength, first = jax.lax.top_k(z.max(axis=1), count)
    pairs = jnp.stack([first, z[first].argmax(axis=1).astype(first.dtype)], axis=1)
    return pairs, strength > max(np.sqrt(2 * np.log(d * d / 2)) - 0.5, 2.5)
