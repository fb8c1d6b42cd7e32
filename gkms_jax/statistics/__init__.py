"""Path-b statistics: one file each, behind the protocol in `protocol.py`."""

from typing import Any

from gkms_jax.errors import InputError, check_choice
from gkms_jax.kernels.data import Problem
from gkms_jax.statistics.auto import Auto
from gkms_jax.statistics.basis import Basis
from gkms_jax.statistics.estimator import Estimator
from gkms_jax.statistics.lasso import Lasso
from gkms_jax.statistics.neural import Neural
from gkms_jax.statistics.protocol import Importance, Statistic
from gkms_jax.statistics.screen import SCREEN_ABOVE, Screened
from gkms_jax.statistics.trees import Boosting, Forest

__all__ = ["Auto", "Basis", "Boosting", "Forest", "Importance", "Lasso", "Neural", "Problem"]

BY_NAME: dict[str, Any] = {
    kind.name: kind for kind in (Auto, Lasso, Basis, Boosting, Forest, Neural)
}


def resolve(statistic: Any, p: int) -> Statistic:
    """The statistic that a name, an object or a scikit-learn estimator stands for, with p mediators."""
    if isinstance(statistic, str):
        check_choice("statistic", statistic, BY_NAME)
        statistic = BY_NAME[statistic]()
    elif isinstance(statistic, type):
        raise InputError(
            f"statistic is the class {statistic.__name__}. Pass an instance: {statistic.__name__}()."
        )
    elif hasattr(statistic, "get_params") and not isinstance(statistic, Statistic):
        statistic = Estimator(statistic)
    elif not isinstance(statistic, Statistic):
        raise InputError(
            f"statistic={statistic!r} is not a statistic. Give a name, a scikit-learn estimator, or an object "
            "with a method measure(problem, key)."
        )
    return (
        Screened(statistic)
        if p > SCREEN_ABOVE and not isinstance(statistic, Lasso | Auto)
        else statistic
    )
