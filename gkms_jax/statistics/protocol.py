"""What a path-b statistic is, from a `Problem` to an `Importance`, and how two are compared."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.backend.runtime import as_key
from gkms_jax.errors import InputError
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.program import Program, program

PARTS = 5  # one is held out to compare fits

#: What a statistic may say of itself, as a true attribute:
#: "traceable": it is hashable and pure JAX, so draws and replicates can run as a batch.
#: "takes_padding": it allows for the padding that `Problem.real` describes.
#: "takes_any_width": it needs no screen, however many the mediators are.
#: "is_linear": the conditional rule's linear test already covers what it can find.
#: "needs_a_start": it is grown from the best smooth fit, which `Auto` has already found.
Ability = Literal["traceable", "takes_padding", "takes_any_width", "is_linear", "needs_a_start"]

#: From some rows of the variables, and new values for them, to predictions.
Predict = Callable[[Array | np.ndarray, Array | np.ndarray], Array | np.ndarray]


class Importance(NamedTuple):
    """What a statistic measured.

    Attributes:
        values: one for each row of `Problem.variables`; larger means more important.
        prediction: (n, K), the linear predictor for every subject. `Auto` needs it of its
            candidates.
        converged: False makes the result carry a warning.
        details: facts for the result's settings.
        predict: for the conditional rule, `predict(rows, values)`: the linear predictor
            (draws, n, K) once those rows (g,) of the variables take the values (draws, g, n). Only
            the subjects with a `train` of 0 count. Without it, the rule fits `Basis` to the
            variables that `values` ranks highest.
    """

    values: Array | np.ndarray
    prediction: Array | np.ndarray | None = None
    converged: Array | bool = True
    details: Mapping[str, Any] | None = None
    predict: Predict | None = None


@runtime_checkable
class Statistic(Protocol):
    """Any fit is valid, since it cannot know which of a pair is the knockoff."""

    def measure(self, problem: Problem, key: Array) -> Importance | Array | np.ndarray: ...


class ScikitLearnEstimator(Protocol):
    """How a scikit-learn estimator is recognised."""

    def get_params(self, deep: bool = ...) -> Mapping[str, object]: ...


def can(statistic: object, ability: Ability) -> bool:
    """What a class says of its `measure` is not inherited by a subclass that replaces that."""
    for owner in (statistic, *type(statistic).__mro__):
        attributes = getattr(owner, "__dict__", {})
        if ability in attributes:
            return bool(getattr(statistic, ability))
        if "measure" in attributes:
            break
    return False


def measured(statistic: Statistic, problem: Problem, key: Array) -> Importance:
    """The statistic's fit. A user's own may return the bare importances."""
    if not can(statistic, "takes_padding"):  # a user's own may need JAX's default generator
        key = as_key(jax.random.key_data(key))
    fit = statistic.measure(problem, key)
    return fit if isinstance(fit, Importance) else Importance(fit)


def checked(statistic: Statistic, problem: Problem, key: Array) -> Importance:
    """The fit, with one float32 importance for each variable."""
    fit = measured(statistic, problem, key)
    count = len(problem.variables)
    if np.shape(fit.values) not in ((count,), (count + len(problem.covariates),)):
        raise InputError(
            f"The statistic {name_of(statistic)} returned shape {np.shape(fit.values)}. "
            f"Return one importance for each of the {count} rows of problem.variables."
        )
    return fit._replace(values=jnp.asarray(fit.values, jnp.float32)[:count])


def name_of(statistic: object) -> str:
    return str(getattr(statistic, "name", type(statistic).__name__))


def with_part_held_out(problem: Problem, key: Array) -> tuple[Problem, Array]:
    """The problem to fit, and the weights of the subjects to judge on."""
    train, held_out = _divided(problem, key)
    return replace(problem, train=train), held_out


@program()
def _divided(problem: Problem, key: Array) -> tuple[Array, Array]:
    held_out = problem.folds(key, PARTS)[0]
    return problem.train - held_out, held_out


def held_out_losses(problem: Problem, held_out: Array, prediction: object) -> np.ndarray:
    """A loss for each held-out subject."""
    losses = _losses(problem, jnp.asarray(prediction), held_out)
    return np.asarray(losses)[np.asarray(held_out) > 0]


_losses = Program(Problem.losses)


def clearly_lower(losses: np.ndarray, than: np.ndarray) -> bool:
    """Whether the mean loss is lower by a standard error."""
    gains = than - losses
    return bool(gains.mean() > gains.std() / np.sqrt(len(gains)))
