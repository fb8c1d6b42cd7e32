"""What a path-b statistic is: one method, from a `Problem` to an `Importance`."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

from jax import Array

from gkms_jax.kernels.data import Problem


class Importance(NamedTuple):
    """What a statistic measured.

    Attributes:
        values: (2p,), one for each row of `Problem.variables`; larger means more important.
        prediction: (n, K), the linear predictor for every subject. `Auto` needs it of its candidates.
        converged: False makes the result carry a warning.
        details: facts for the result's settings.
    """

    values: Any
    prediction: Any = None
    converged: Any = True
    details: Mapping[str, Any] | None = None


@runtime_checkable
class Statistic(Protocol):
    """Given exchangeable knockoffs any fit is valid, since it cannot know which of a pair is the knockoff.

    A hashable statistic that is pure JAX may set `traceable = True`; draws and replicates then run as a batch.
    """

    def measure(self, problem: Problem, key: Array) -> Importance: ...


def name_of(statistic: Any) -> str:
    return str(getattr(statistic, "name", type(statistic).__name__))
