"""What a path-b statistic is: one method, from a `Problem` to an `Importance`."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from jax import Array

from gkms_jax.kernels.data import Problem


class Importance(NamedTuple):
    """What a statistic measured.

    Attributes:
        values: (2p,), one for each row of `Problem.variables`; larger means more important.
        prediction: (n, K), the linear predictor for every subject. `Auto` needs it of its
            candidates.
        converged: False makes the result carry a warning.
        details: facts for the result's settings.
    """

    values: Array | np.ndarray
    prediction: Array | np.ndarray | None = None
    converged: Array | bool = True
    details: Mapping[str, Any] | None = None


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


def name_of(statistic: object) -> str:
    return str(getattr(statistic, "name", type(statistic).__name__))
