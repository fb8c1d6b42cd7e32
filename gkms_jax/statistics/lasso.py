"""The lasso (Tibshirani 1996) on residuals: the paper's PLS variant."""

from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import ClassVar, Literal, get_args

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Float

from gkms_jax.errors import InputError, check_choice, check_count
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.models import lasso
from gkms_jax.kernels.padding import mean
from gkms_jax.kernels.program import program
from gkms_jax.statistics.protocol import Importance

# The least z-score at which a variable enters the fit: with few variables, and with one a subject.
ENTRY = (0.8, 1.2)
CROWDING = 1.5  # the most variables that pass that z-score by chance, for each subject
FOLDS = 5
ENTRY_STEPS = 64
ENTRY_DEPTH = 0.005

LassoImportance = Literal["coefficient", "entry"]


@dataclass(frozen=True)
class Lasso:
    """A penalised GLM in the mediators and knockoffs. Exposure and confounders are not penalised.

    Attributes:
        penalty: "auto" follows the noise level, and "cv" is chosen by cross-validation. A number is
            λ in  mean loss + λ Σ|β|  for standardised residuals.
        importance: "coefficient" (absolute), or "entry": the largest λ at which a variable is in
            the model, along a path that ends at `penalty` if that is a number.
        folds: for cross-validation, which giving them implies. By default 5.
        max_rounds: of the solver. A fit that needs more is reported as not converged.
    """

    penalty: Literal["auto", "cv"] | float = "auto"
    importance: LassoImportance = "coefficient"
    folds: int | None = None
    max_rounds: int = 200

    name: ClassVar[str] = "lasso"
    description: ClassVar[str] = "the lasso"
    traceable: ClassVar[bool] = True
    takes_padding: ClassVar[bool] = True
    takes_any_width: ClassVar[bool] = True
    is_linear: ClassVar[bool] = True

    def __post_init__(self) -> None:
        is_positive = isinstance(self.penalty, Real) and 0 < float(self.penalty) < jnp.inf
        if self.penalty not in ("auto", "cv") and not is_positive:
            raise InputError(f"penalty={self.penalty!r} must be 'auto', 'cv' or a positive number.")
        check_choice("importance", self.importance, get_args(LassoImportance))
        check_count("max_rounds", self.max_rounds)
        if self.folds is not None:
            check_count("folds", self.folds, least=2)
        if self.folds not in (None, FOLDS) and not self.cross_validates:
            raise InputError(
                "folds has no effect with a fixed penalty or importance='entry'. Leave it out."
            )

    @property
    def fixed_penalty(self) -> float | None:
        return None if isinstance(self.penalty, str) else float(self.penalty)

    @property
    def cross_validates(self) -> bool:
        is_asked = self.penalty == "cv" or (self.penalty == "auto" and self.folds is not None)
        return is_asked and self.importance == "coefficient"

    @property
    def suits_fixed_x(self) -> bool:
        return not self.cross_validates

    @program("self")
    def measure(self, problem: Problem, key: Array) -> Importance:
        white = problem.whitened()
        variables = lasso.with_covariates(white, problem.whiten(problem.variables))
        path = self._path(white, variables, key)
        free = len(problem.basis)
        if self.importance == "entry":
            values = _entry(jnp.abs(path.coefficients[free:, -1]).sum(axis=-1), path.penalties)
        else:
            values = jnp.abs(path.chosen[free:]).sum(axis=-1)
        eta = problem.whiten(path.eta.T, 0.5).T
        predict = None
        if problem.copies == 1:
            slopes = unscaled(problem, problem.variables, variables[free:], path.chosen[free:])
            predict = Partial(_predict_replaced, problem.variables, slopes, eta)
        return Importance(values, eta, path.violation <= 1, predict=predict)

    def _path(self, problem: Problem, variables: Array, key: Array) -> lasso.Path:
        solve = partial(lasso.solver(problem), variables, max_rounds=self.max_rounds)
        fixed = self.fixed_penalty
        if self.importance == "coefficient" and not self.cross_validates:
            if fixed is not None:
                return solve(penalties=jnp.full(1, fixed, variables.dtype))
            each = problem.copies * problem.searched / jnp.count_nonzero(problem.train)
            least = jnp.interp(each, jnp.array([0, 1]), jnp.array(ENTRY))
            return solve(penalties=lasso.entry_z(problem, variables, least, CROWDING), scaled=True)
        penalties = lasso.penalty_path(variables, problem.slope(problem.offset))
        if self.cross_validates:
            return solve(penalties=penalties, folds=problem.folds(key, self.folds or FOLDS))
        top = penalties[0]
        last = ENTRY_DEPTH * top if fixed is None else jnp.minimum(fixed, top)
        return solve(penalties=jnp.geomspace(top, last, ENTRY_STEPS, dtype=variables.dtype))


def unscaled(
    problem: Problem,
    terms: Float[Array, "d n"],
    seen: Float[Array, "d n"],
    coefficients: Float[Array, "d outputs"],
) -> Float[Array, "d outputs"]:
    """The coefficients of `terms`, from those of the scaled residuals that the lasso has `seen`."""
    size = mean(problem.whiten(terms) * seen, problem.real.n)
    return coefficients * jnp.where(size > 1e-5, 1 / size, 0)


@program()
def _predict_replaced(
    variables: Array, slopes: Array, eta: Array, rows: Array, values: Array
) -> Array:
    return eta + jnp.einsum("dgn,gk->dnk", values - variables[rows], slopes[rows])


def _entry(
    sizes: Float[Array, "d penalties"], penalties: Float[Array, " penalties"]
) -> Float[Array, " d"]:
    """The first penalty at which each variable is in, moved upwards by its size there."""
    first = (sizes > 0).argmax(axis=1)
    size = jnp.take_along_axis(sizes, first[:, None], axis=1)[:, 0]
    step = penalties[first] * (penalties[0] / penalties[1] - 1)
    return jnp.where(size > 0, penalties[first] + step * size / (size + step), 0)
