"""A lasso on spline terms, and on products found by scanning all pairs."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import dynamic_update_slice_in_dim
from jaxtyping import Bool, Float, Int

from gkms_jax.errors import check_count
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.linear import residual, standardised, unit_scale
from gkms_jax.kernels.models import lasso
from gkms_jax.kernels.models.splines import TERMS, spline_terms
from gkms_jax.statistics.lasso import path_solver, with_covariates
from gkms_jax.statistics.protocol import Importance

FOLDS = 3
TOLERANCE = 0.03  # of the penalty; far below the noise in a coefficient
FACTOR_LIMIT = 4.0  # in standard deviations; two outliers would otherwise make up a whole product


class _Search(NamedTuple):
    variables: Float[Array, "terms n"]  # covariates, curves, then products; an empty slot is 0
    pairs: Int[Array, "slots 2"]  # the factors of each product
    path: lasso.Path
    scans: Int[Array, ""]
    growing: Bool[Array, ""]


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
    description: ClassVar[str] = "a lasso on a nonlinear basis"
    traceable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("scans", self.scans, least=0)
        check_count("products", self.products)

    @partial(jax.jit, static_argnums=0)
    def measure(self, problem: Problem, key: Array) -> Importance:
        inputs = jnp.concatenate([problem.variables, problem.covariates])
        found = self._search(problem, inputs, key)
        squares = jnp.sum(found.path.chosen[len(problem.basis) :] ** 2, axis=1)
        of_curves, of_products = jnp.split(squares, [TERMS * len(inputs)])
        total = of_curves.reshape(TERMS, -1).sum(axis=0).at[found.pairs].add(of_products[:, None])
        values = jnp.sqrt(total[: len(problem.variables)])
        return Importance(values, found.path.eta, found.path.violation <= 1)

    def _search(self, problem: Problem, inputs: Float[Array, "d n"], key: Array) -> _Search:
        """Fit, add the products that follow the residual, and repeat until none does."""
        batch = min(self.products, len(inputs))
        slots = (self.scans + 1) * batch
        curves = with_covariates(problem, spline_terms(inputs).reshape(-1, inputs.shape[1]))
        factors = standardised(jnp.clip(inputs, -FACTOR_LIMIT, FACTOR_LIMIT))
        variables = jnp.pad(curves, ((0, slots), (0, 0)))
        fit = partial(
            path_solver(problem, len(variables)),
            penalties=_penalties(problem, curves),
            folds=lasso.random_folds(key, problem.train, FOLDS),
            tolerance=TOLERANCE,
            fold_tolerance=0.2,
        )

        def grow(search: _Search) -> _Search:
            path = fit(search.variables, start=search.path.coefficients)
            pairs, real = best_products(factors, problem.slope(path.eta), search.pairs, batch)
            real &= search.scans < self.scans
            products = factors[pairs[:, 0]] * factors[pairs[:, 1]]
            terms = unit_scale(residual(products, problem.basis)) * real[:, None]
            slot = search.scans * batch
            return _Search(
                dynamic_update_slice_in_dim(search.variables, terms, len(curves) + slot, 0),
                dynamic_update_slice_in_dim(search.pairs, pairs * real[:, None], slot, 0),
                path,
                search.scans + 1,
                real.any(),
            )

        unfitted = jax.tree.map(jnp.zeros_like, jax.eval_shape(fit, variables))
        no_pairs = jnp.zeros((slots, 2), jnp.int32)
        first = _Search(variables, no_pairs, unfitted, jnp.asarray(0), jnp.asarray(True))
        return jax.lax.while_loop(lambda search: search.growing, grow, first)


def _penalties(problem: Problem, curves: Float[Array, "terms n"]) -> Float[Array, " penalties"]:
    """A product may be far stronger than any curve, so the path starts from the residual's size."""
    slope = problem.slope(problem.offset)
    residual_size = jnp.sqrt(problem.train.sum() * jnp.sum(slope**2))
    top = jnp.maximum(lasso.penalty_path(curves, slope)[0], 0.2 * residual_size)
    return top * jnp.asarray(np.geomspace(1, 0.005, 12), curves.dtype)


def best_products(
    factors: Float[Array, "d n"],
    slope: Float[Array, "n outputs"],
    taken: Int[Array, "slots 2"],
    count: int,
) -> tuple[Int[Array, "count 2"], Bool[Array, " count"]]:
    """The `count` new pairs whose product best follows the residual, and which are beyond chance.

    Admitting chance products would spoil cross-validation, since all subjects helped to pick them.
    """
    d = len(factors)
    score = sum(((factors * column) @ factors.T) ** 2 for column in slope.T)
    variance = (factors**2 * jnp.sum(slope**2, axis=1)) @ (factors**2).T
    z = jnp.triu(jnp.sqrt(score / (variance + 1e-30)), 1)
    z = z.at[taken[:, 0], taken[:, 1]].set(0)
    strength, first = jax.lax.top_k(z.max(axis=1), count)
    second = z[first].argmax(axis=1).astype(first.dtype)
    chance = max(np.sqrt(2 * np.log(d * d / 2)) - 0.5, 2.5)
    return jnp.stack([first, second], axis=1), strength > chance
