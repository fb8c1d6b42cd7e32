"""The direct effect given all candidates at once, however many there are. Use float64.

With exposure terms x, standardised candidates Z and confounders v, the outcome is taken as

    y = γ x + β Z + (terms in v) + noise.

P is the operator that leaves the residual of a ridge regression on Z, with no penalty on v or on
the few candidates that stand out. Then γ = (x P² x')⁻¹ x P² y: the regression of the outcome's
residual on the exposure's, whose bias is the product of the two fits' errors (as in Chernozhukov
and others 2018). The total effect is the same with no candidates. Variables are rows, already
multiplied by the root of the sampling weights.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.sparse.linalg import cg
from jaxtyping import Array, Float, Int

JITTER = 1e-9  # relative to a standardised variable's sum of squares
LEAST_EVENNESS = 0.02  # keeps the penalty above rounding when candidates are exact copies
SHORTFALL = 1e-7  # of the largest leverage from 1, which a site of one subject has


class Operator(NamedTuple):
    """The symmetric matrix `identity` I + `rows`' diag(`signs`) `rows`."""

    identity: Float[Array, ""]
    rows: Float[Array, "r n"]
    signs: Float[Array, " r"]

    def __call__(self, values: Float[Array, "m n"]) -> Float[Array, "m n"]:
        return self.identity * values + (values @ self.rows.T * self.signs[None]) @ self.rows

    def diagonal(self) -> Float[Array, " n"]:
        return self.identity + self.signs @ self.rows**2

    def squared_diagonal(self) -> Float[Array, " n"]:
        """The diagonal of the matrix's square."""
        signed = self.rows * self.signs[:, None]
        quadratic = jnp.sum(self.rows @ self.rows.T @ signed * signed, axis=0)
        return self.identity * (2 * self.diagonal() - self.identity) + quadratic

    def less(self, rows: Float[Array, "m n"]) -> "Operator":
        signs = jnp.concatenate([self.signs, -jnp.ones(len(rows))])
        return Operator(self.identity, jnp.concatenate([self.rows, rows]), signs)


class Slopes(NamedTuple):
    """The exposure's coefficients are `duals` @ y, and a row adds its dual times its residual."""

    duals: Float[Array, "k n"]
    residuals: Float[Array, "classes n"]  # each from a fit that did not see the row's cluster


@jax.jit
def unit_residuals(
    columns: Float[Array, "n width"], root: Float[Array, " n"], basis: Float[Array, "c n"]
) -> tuple[Float[Array, "n width"], Float[Array, " width"]]:
    """What orthonormal `basis` leaves of the weighted columns, with mean square 1; and the factor.

    The columns keep the layout and the precision that they came in: there may be gigabytes.
    """
    basis = basis.astype(columns.dtype)
    weighted = (columns - columns[:1]) * root.astype(columns.dtype)[:, None]
    rest = weighted - basis.T @ (basis @ weighted)
    square = jnp.mean(rest**2, axis=0)
    factor = jnp.where(square > JITTER * jnp.mean(weighted**2, axis=0), lax.rsqrt(square), 0)
    return rest * factor[None], factor


@jax.jit
def add_block(gram: Float[Array, "n n"], block: Float[Array, "n width"]) -> Float[Array, "n n"]:
    """In float32, whose error is far below the penalty."""
    block = block.astype(jnp.float32)
    return gram + block @ block.T


@jax.jit
def wide_ridge(gram: Float[Array, "n n"], penalty: float) -> Operator:
    """λ (Z'Z + λ I)⁻¹, from the subjects' Gram matrix."""
    identity = jnp.eye(len(gram))
    root = jnp.linalg.cholesky(gram / (penalty * _evenness(gram)) + identity)
    return Operator(jnp.zeros(()), solve_triangular(root, identity, lower=True), identity.sum(0))


@jax.jit
def tall_ridge(columns: Float[Array, "n p"], penalty: float) -> Operator:
    """I − Z' (Z Z' + λ I)⁻¹ Z, which is the same, from the candidates' Gram matrix."""
    gram = columns.T @ columns
    identity = jnp.eye(len(gram))
    root = jnp.linalg.cholesky(gram + penalty * _evenness(gram) * identity)
    rows = solve_triangular(root, columns.T, lower=True)
    return Operator(jnp.ones(()), rows, -identity.sum(0))


def _evenness(gram: Float[Array, "d d"]) -> Float[Array, ""]:
    """The eigenvalues' geometric mean over their mean, which times the penalty is λ.

    Where a few shared factors hold most of the variance, the other directions have little. A λ
    that ignored this would shrink them away, and what passes through them would count as direct.
    """
    relative = gram / (jnp.diag(gram).mean() + JITTER)
    root = jnp.linalg.cholesky(relative + LEAST_EVENNESS * jnp.eye(len(gram)))
    return jnp.exp(2 * jnp.log(jnp.diag(root)).mean())


@partial(jax.jit, static_argnames="most")
def direct_and_total(
    ridge: Operator,
    basis: Float[Array, "c n"],
    exposure: Float[Array, "k n"],
    outcome: Float[Array, "classes n"],
    shortlist: Float[Array, "s n"],
    clusters: Int[Array, " n"],
    bar: float,
    *,
    most: int,
) -> tuple[Slopes, Slopes]:
    """All variables are residuals on `basis`. Up to `most` of the shortlist go unpenalised."""
    ridge = ridge.less(basis)
    responses = jnp.concatenate([exposure, outcome])
    ridge = ridge.less(_standing_out(ridge, responses, shortlist, bar, most))
    plain = Operator(jnp.ones(()), basis, -jnp.ones(len(basis)))
    return _slopes(ridge, exposure, outcome, clusters), _slopes(plain, exposure, outcome, clusters)


def _standing_out(
    ridge: Operator, responses: Array, shortlist: Array, bar: float, most: int
) -> Float[Array, "most n"]:
    """Forward selection of candidates that go with exposure and outcome beyond the ridge's fit.

    A ridge spreads a strong mediator's effect over the other candidates, and most of it would count
    as direct. A candidate enters if its likelihood ratio exceeds `bar`. The rows returned take the
    chosen ones out of the operator.
    """
    m, n = responses.shape
    variables = jnp.concatenate([responses, shortlist])

    def step(left: Array, _: None) -> tuple[Array, Array]:
        products = variables @ left[:m].T
        squares = jnp.sum(variables * left, axis=1)[m:] + JITTER * n
        across = products[m:].T
        fitted = jnp.linalg.solve(products[:m] + JITTER * n * jnp.eye(m), across)
        explained = jnp.sum(across * fitted, axis=0) / squares
        best = explained.argmax()
        enters = explained[best] > -jnp.expm1(-bar / n)
        row = jnp.where(enters, left[m + best] * lax.rsqrt(squares[best]), 0)
        return left - jnp.outer(variables @ row, row), row

    return lax.scan(step, ridge(variables), length=most)[1]


def _slopes(operator: Operator, exposure: Array, outcome: Array, clusters: Array) -> Slopes:
    once = operator(exposure)
    twice = operator(once)
    root = jnp.linalg.cholesky(once @ exposure.T)
    whole = operator.less(solve_triangular(root, once, lower=True))
    residuals = lax.map(partial(_left_out, whole, clusters), whole(outcome))
    # A left-out residual also has the fit's noise. Take that out, as HC2 does for least squares.
    diagonal = whole.diagonal()
    spread = jnp.sqrt(jnp.maximum(whole.squared_diagonal(), SHORTFALL))
    duals = jnp.linalg.solve(twice @ exposure.T, twice)
    return Slopes(duals, residuals * (diagonal / spread)[None])


def _left_out(operator: Operator, clusters: Array, residual: Float[Array, " n"]) -> Array:
    """A cluster's residuals when it is left out solve its own block of the operator.

    Conjugate gradients solve all blocks at once, whatever their sizes. Single rows take one step.
    """
    columns = operator.rows.T
    signed = columns * operator.signs[None]
    identity = operator.identity + SHORTFALL
    diagonal = operator.diagonal() + SHORTFALL

    def blocks(values: Array) -> Array:
        sums = jax.ops.segment_sum(columns * values[:, None], clusters, len(clusters))
        return identity * values + jnp.sum(signed * sums[clusters], axis=1)

    return cg(blocks, residual, M=lambda values: values / diagonal, maxiter=50)[0]
