"""The lasso on residuals: the paper's PLS variant."""

from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.errors import InputError, check_choice, check_count
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.linear import residual, unit_scale
from gkms_jax.kernels.models import lasso
from gkms_jax.statistics.protocol import Importance

ENTRY_STEPS = 64
ENTRY_DEPTH = 0.005


@dataclass(frozen=True)
class Lasso:
    """A penalised GLM in the mediators and knockoffs, with the exposure and confounders unpenalised.

    Attributes:
        penalty: "cv", or λ in  mean loss + λ Σ|β|  for standardised residuals.
        importance: "coefficient" (absolute), or "entry": the largest λ at which a variable is in the model,
            along a path that ends at `penalty` if that is a number.
        folds: for cross-validation.
        max_rounds: of the solver. A fit that needs more is reported as not converged.
    """

    penalty: str | float = "cv"
    importance: str = "coefficient"
    folds: int = 5
    max_rounds: int = 200

    name: ClassVar[str] = "lasso"
    traceable: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.penalty != "cv" and not (
            isinstance(self.penalty, Real) and 0 < float(self.penalty) < jnp.inf
        ):
            raise InputError(f"penalty={self.penalty!r} must be 'cv' or a positive number.")
        check_choice("importance", self.importance, ("coefficient", "entry"))
        check_count("folds", self.folds, least=2)
        check_count("max_rounds", self.max_rounds)
        if self.folds != Lasso.folds and not self.cross_validates:
            raise InputError(
                "folds has no effect with a fixed penalty or importance='entry'. Leave it out."
            )

    @property
    def cross_validates(self) -> bool:
        return self.penalty == "cv" and self.importance == "coefficient"

    @partial(jax.jit, static_argnums=0)
    def measure(self, problem: Problem, key: Array) -> Importance:
        variables, free = with_covariates(problem, problem.variables), len(problem.basis)
        penalties = lasso.penalty_path(variables, problem.slope(problem.offset))
        if self.importance == "entry":
            last = (
                ENTRY_DEPTH * penalties[0]
                if self.penalty == "cv"
                else jnp.minimum(float(self.penalty), penalties[0])
            )
            penalties = jnp.geomspace(penalties[0], last, ENTRY_STEPS, dtype=variables.dtype)
        elif self.penalty != "cv":
            penalties = jnp.full(1, float(self.penalty), variables.dtype)
        folds = lasso.random_folds(key, problem.train, self.folds)[
            : self.folds * self.cross_validates
        ]
        path = fit_path(problem, variables, penalties, folds, max_rounds=self.max_rounds)
        if self.importance == "entry":
            values = _entry(jnp.abs(path.coefficients[free:, -1]).sum(axis=-1), penalties)
        else:
            values = jnp.abs(path.chosen[free:]).sum(axis=-1)
        return Importance(values, path.eta, path.violation <= 1)


def with_covariates(problem: Problem, terms: Array) -> Array:
    """The basis, then the terms as standardised residuals on it."""
    return jnp.concatenate([problem.basis, unit_scale(residual(terms, problem.basis))])


def fit_path(
    problem: Problem, variables: Array, penalties: Array, folds: Array, **options: Any
) -> lasso.Path:
    return lasso.solve(
        variables,
        problem.outcome,
        penalties,
        folds,
        family=problem.family,
        free=len(problem.basis),
        offset=problem.offset,
        train=problem.train,
        # When a gradient over all variables is the main cost, a larger working set pays by saving rounds.
        capacity=1280 if len(variables) > 16_000 else 256,
        **options,
    )


def _entry(sizes: Array, penalties: Array) -> Array:
    """The first penalty at which each variable is in, moved towards the one before by its size there."""
    first = (sizes > 0).argmax(axis=1)
    size = jnp.take_along_axis(sizes, first[:, None], axis=1)[:, 0]
    step = penalties[first] * (penalties[0] / penalties[1] - 1)
    return jnp.where(size > 0, penalties[first] + step * size / (size + step), 0)
