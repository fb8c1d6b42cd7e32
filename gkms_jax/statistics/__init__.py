"""Path-b statistics, behind the protocol in `protocol.py`."""

from typing import TypeAlias

from gkms_jax.choices import StatisticName
from gkms_jax.errors import InputError, check_choice
from gkms_jax.kernels.data import Problem
from gkms_jax.statistics.auto import Auto
from gkms_jax.statistics.basis import Basis
from gkms_jax.statistics.estimator import Estimator
from gkms_jax.statistics.lasso import Lasso
from gkms_jax.statistics.neural import Neural
from gkms_jax.statistics.protocol import Importance, ScikitLearnEstimator, Statistic
from gkms_jax.statistics.trees import Boosting, Forest

__all__ = ["Auto", "Basis", "Boosting", "Forest", "Importance", "Lasso", "Neural", "Problem"]

StatisticChoice: TypeAlias = StatisticName | Statistic | ScikitLearnEstimator

BY_NAME: dict[str, type[Statistic]] = {
    kind.name: kind for kind in (Auto, Lasso, Basis, Boosting, Forest, Neural)
}


def resolve(choice: object) -> Statistic:
    """The statistic that a name, an object or an estimator stands for."""
    if isinstance(choice, str):
        check_choice("statistic", choice, BY_NAME)
        return BY_NAME[choice]()
    if isinstance(choice, type):
        name = choice.__name__
        raise InputError(f"statistic is the class {name}. Pass an instance: {name}().")
    if isinstance(choice, Statistic):
        return choice
    if hasattr(choice, "get_params"):
        return Estimator(choice)
    raise InputError(
        f"statistic={choice!r} is not a statistic. Give a name, a scikit-learn estimator, or an "
        "object with a method measure(problem, key)."
    )
