"""What a path-b statistic is: one method, from a `Problem` to an `Importance`."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.errors import InputError
from gkms_jax.kernels.data import Problem

#: From some rows of the variables, and new values for them, to predictions.
Predict = Callable[[Array, Array], Array | np.ndarray]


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
    """Any fit is valid, since it cannot know which of a pair is the knockoff.

    A hashable statistic that is pure JAX may set `traceable = True`; draws and replicates then
    run as a batch.
    """

    def measure(self, problem: Problem, key: Array) -> Importance | Array | np.ndarray: ...


class ScikitLearnEstimator(Protocol):
    """How a scikit-learn estimator is recognised."""

    def get_params(self, deep: bool = ...) -> Mapping[str, object]: ...


def measured(statistic: Statistic, problem: Problem, key: Array) -> Importance:
    """The statistic's fit. A user's own may return the bare importances."""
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
