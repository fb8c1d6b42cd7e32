"""A lasso on spline terms, and on products found by scanning all pairs."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import dynamic_update_slice_in_dim
from jax.tree_util import Partial
from jaxtyping import Bool, Float, Int

from gkms_jax.errors import check_count
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.linear import residual, standardised, unit_scale
from gkms_jax.kernels.models import lasso
from gkms_jax.kernels.models.splines import TERMS, spline_terms
from gkms_jax.kernels.padding import Count, is_real
from gkms_jax.kernels.program import program
from gkms_jax.statistics.lasso import unscaled
from gkms_jax.statistics.protocol import Importance

ENTRY = 1.6  # the least z-score at which a term enters the fit
CROWDING = 1.5  # the most terms that pass that z-score by chance, for each subject
SCAN_ENTRY = 2.8  # the same while products are sought, since chance curves would absorb them
TOLERANCE = 0.03  # of the penalty; far below the noise in a coefficient
MODIFIER_PRODUCTS = 2  # a covariate in so many products is taken to modify effects
MODIFIER_Z = 1.5  # what its further products must pass
FACTOR_LIMIT = 4.0  # in standard deviations; two outliers would otherwise make up a whole product


class _Search(NamedTuple):
    variables: Float[Array, "terms n"]  # covariates, curves, then products; an empty slot is 0
    pairs: Int[Array, "slots 2"]  # the factors of each product
    path: lasso.Path
    scans: Int[Array, ""]
    growing: Bool[Array, ""]
    finished: Bool[Array, ""]  # once the last fit, at the lower penalty, is made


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
    takes_padding: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("scans", self.scans, least=0)
        check_count("products", self.products)

    @program("self")
    def measure(self, problem: Problem, key: Array) -> Importance:
        inputs = jnp.concatenate([problem.variables, problem.covariates])
        found = self._search(problem, inputs)
        squares = jnp.sum(found.path.chosen[len(problem.basis) :] ** 2, axis=1)
        of_curves, of_products = jnp.split(squares, [TERMS * len(inputs)])
        total = of_curves.reshape(TERMS, -1).sum(axis=0).at[found.pairs].add(of_products[:, None])
        values = jnp.sqrt(total[: len(problem.variables)])
        eta = problem.whiten(found.path.eta.T, 0.5).T
        predict = None
        if problem.copies == 1:
            predict = Partial(_predict_replaced, _pieces(problem, inputs, found), eta)
        return Importance(values, eta, found.path.violation <= 1, predict=predict)

    def _search(self, problem: Problem, inputs: Float[Array, "d n"]) -> _Search:
        """Fit, add the products that follow the residual, and repeat until none does."""
        n = problem.real.n
        batch = min(self.products, len(inputs))
        slots = (self.scans + 1) * batch
        white = problem.whitened()
        splines = spline_terms(inputs, n).reshape(-1, inputs.shape[1])
        curves = lasso.with_covariates(white, problem.whiten(splines))
        factors = _factors(inputs, n)
        own = unit_scale(residual(factors[: len(problem.variables)], problem.basis), n)
        variables = jnp.pad(curves, ((0, slots), (0, 0)))
        entry = lasso.entry_z(white, curves, ENTRY, CROWDING, TERMS)
        fit = partial(lasso.solver(white), scaled=True, tolerance=TOLERANCE)

        def refit(search: _Search) -> _Search:
            penalties = jnp.where(search.growing, jnp.maximum(entry, SCAN_ENTRY), entry)
            path = fit(search.variables, penalties=penalties, start=search.path.coefficients)
            fitted = search._replace(path=path, finished=~search.growing)
            return jax.lax.cond(search.growing, grow, lambda same: same, fitted)

        def grow(search: _Search) -> _Search:
            path = search.path
            slope = problem.whiten(white.slope(path.eta).T).T
            pairs, real = best_products(
                factors, own, slope, search.pairs, batch, problem.is_real.sum()
            )
            real &= search.scans < self.scans
            products = factors[pairs[:, 0]] * factors[pairs[:, 1]]
            terms = unit_scale(residual(problem.whiten(products), white.basis), n) * real[:, None]
            slot = search.scans * batch
            return search._replace(
                variables=dynamic_update_slice_in_dim(
                    search.variables, terms, len(curves) + slot, 0
                ),
                pairs=dynamic_update_slice_in_dim(search.pairs, pairs * real[:, None], slot, 0),
                scans=search.scans + 1,
                growing=real.any(),
            )

        unfitted = jax.tree.map(jnp.zeros_like, jax.eval_shape(fit, variables, penalties=entry))
        no_pairs = jnp.zeros((slots, 2), jnp.int32)
        first = _Search(variables, no_pairs, unfitted, jnp.asarray(0), *jnp.array([True, False]))
        return jax.lax.while_loop(lambda search: ~search.finished, refit, first)


class _Pieces(NamedTuple):
    """A fit in terms of its inputs, so that it can be evaluated where some of them change."""

    inputs: Float[Array, "d n"]
    curves: Float[Array, "d outputs n"]  # each input's additive part
    factors: Float[Array, "d n"]
    pairs: Int[Array, "slots 2"]
    partners: Float[Array, "slots 2 n"]  # for each of a pair, the other factor
    weights: Float[Array, "slots outputs"]  # of the products of factors
    n: Count


def _factors(inputs: Float[Array, "d n"], n: Count) -> Float[Array, "d n"]:
    return standardised(jnp.clip(inputs, -FACTOR_LIMIT, FACTOR_LIMIT), n)


def _pieces(problem: Problem, inputs: Float[Array, "d n"], found: _Search) -> _Pieces:
    splines = spline_terms(inputs, problem.real.n)
    factors = _factors(inputs, problem.real.n)
    products = factors[found.pairs[:, 0]] * factors[found.pairs[:, 1]]
    terms = jnp.concatenate([splines.reshape(-1, inputs.shape[1]), products])
    free = len(problem.basis)
    weights = unscaled(problem, terms, found.variables[free:], found.path.chosen[free:])
    of_curves, of_products = jnp.split(weights, [TERMS * len(inputs)])
    curves = jnp.einsum("tdk,tdn->dkn", of_curves.reshape(TERMS, len(inputs), -1), splines)
    partners = factors[found.pairs[:, ::-1]]
    return _Pieces(inputs, curves, factors, found.pairs, partners, of_products, problem.real.n)


@program()
def _predict_replaced(pieces: _Pieces, eta: Array, rows: Array, values: Array) -> Array:
    """A piece is known at every observed value of its input, and is interpolated between them."""

    def moved(row: Array, new: Float[Array, "draws n"]) -> tuple[Array, Array]:
        observed = pieces.inputs[row]
        # Padded subjects are no points of the curve, so the first real subject takes their place.
        source = jnp.where(is_real(pieces.n, len(observed)), jnp.arange(len(observed)), 0)
        order = source[jnp.argsort(observed[source])]
        at = jax.vmap(lambda piece: jnp.interp(new, observed[order], piece[order]))
        found = at(jnp.concatenate([pieces.factors[row, None], pieces.curves[row]]))
        return found[0] - pieces.factors[row], found[1:] - pieces.curves[row][:, None]

    shifts, curve_changes = jax.vmap(moved, (0, 1))(rows, values)
    # A product changes by each factor's shift times the other factor, and by both shifts' product.
    is_replaced = (pieces.pairs[..., None] == rows).astype(eta.dtype)
    slopes = jnp.einsum("sk,sfg,sfn->gnk", pieces.weights, is_replaced, pieces.partners)
    joint = jnp.einsum("sk,sg,sh->ghk", pieces.weights, is_replaced[:, 0], is_replaced[:, 1])
    slopes = slopes[:, None] + jnp.einsum("ghk,hdn->gdnk", joint, shifts)
    of_products = jnp.sum(shifts[..., None] * slopes, axis=0)
    return eta + jnp.moveaxis(curve_changes.sum(axis=0), 0, -1) + of_products


def best_products(
    factors: Float[Array, "d n"],
    own: Float[Array, "variables n"],
    slope: Float[Array, "n outputs"],
    taken: Int[Array, "slots 2"],
    count: int,
    real_factors: Array,
) -> tuple[Int[Array, "count 2"], Bool[Array, " count"]]:
    """The `count` new pairs whose product best follows the residual, and which are beyond chance.

    The penalty is set for the curves, so the best of very many chance products would pass it.
    `own` is the factors before the covariates, less their fit on those. It stands for the first
    of a pair, since a covariate that both follow would otherwise swell the product's variance.
    """
    first_covariate = len(own)
    first_factors = jnp.concatenate([own, factors[first_covariate:]])
    z = jnp.triu(_product_z(first_factors, factors, slope), 1)
    z = z.at[taken[:, 0], taken[:, 1]].set(0)
    margin = z - _chance(taken, jnp.arange(len(factors)) >= first_covariate, real_factors)
    strength, first = jax.lax.top_k(margin.max(axis=1), count)
    second = margin[first].argmax(axis=1).astype(first.dtype)
    return jnp.stack([first, second], axis=1), strength > 0


def _product_z(
    left: Float[Array, "a n"], right: Float[Array, "b n"], slope: Float[Array, "n outputs"]
) -> Float[Array, "a b"]:
    score = sum(((left * column) @ right.T) ** 2 for column in slope.T)
    variance = (left**2 * jnp.sum(slope**2, axis=1)) @ (right**2).T
    return jnp.sqrt(score / (variance + 1e-30))


def _chance(
    taken: Int[Array, "slots 2"], is_covariate: Bool[Array, " d"], d: Array
) -> Float[Array, " d"]:
    """The z that a product must pass, by its second factor.

    A covariate has d products where the mediators have d² / 2, so chance gives it less. One that
    is known to change a mediator's effect is likely to change others'.
    """
    among_all = jnp.maximum(jnp.sqrt(2 * jnp.log(d / 2 * d)) - 0.5, 2.5)
    among_own = jnp.clip(jnp.sqrt(2 * jnp.log(d)), 2.5, among_all)
    products = jnp.zeros(len(is_covariate), jnp.int32).at[taken[:, 1]].add(1)
    of_covariate = jnp.where(products >= MODIFIER_PRODUCTS, MODIFIER_Z, among_own)
    return jnp.where(is_covariate, of_covariate, among_all)
