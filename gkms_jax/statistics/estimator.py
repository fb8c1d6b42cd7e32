"""A scikit-learn estimator as a statistic."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import Array

from gkms_jax.errors import InputError
from gkms_jax.kernels.data import Problem
from gkms_jax.statistics.ensemble import labels
from gkms_jax.statistics.protocol import Importance

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

CLASSIFIER_FAMILIES = ("binomial", "multinomial")
REGRESSOR_FAMILIES = ("gaussian", "binomial", "poisson")


@dataclass(frozen=True)
class Estimator:
    """Fits a clone. Importance is `feature_importances_`, else |`coef_`|, else by permutation."""

    estimator: "BaseEstimator"

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    def measure(self, problem: Problem, key: Array) -> Importance:
        from sklearn.inspection import permutation_importance

        seed = int(jax.random.key_data(key)[-1])
        features = np.asarray(problem.features, dtype=float)
        outcome = labels(problem)
        model = self._seeded_clone(problem.family, seed).fit(features, outcome)
        if hasattr(model, "feature_importances_"):
            values = model.feature_importances_
        elif hasattr(model, "coef_"):
            values = np.abs(np.atleast_2d(model.coef_)).sum(axis=0)
        else:
            rise = permutation_importance(model, features, outcome, n_repeats=2, random_state=seed)
            values = rise.importances_mean
        return Importance(values[: len(problem.variables)])

    def _seeded_clone(self, family: str, seed: int) -> "BaseEstimator":
        from sklearn.base import clone, is_classifier

        families = CLASSIFIER_FAMILIES if is_classifier(self.estimator) else REGRESSOR_FAMILIES
        if family not in families:
            raise InputError(
                f"{self.name} cannot fit family {family!r}. Use a classifier for classes, a "
                "regressor for numbers, and a built-in statistic for survival."
            )
        model = clone(self.estimator)
        unseeded = [
            name
            for name, value in model.get_params().items()
            if name.endswith("random_state") and value is None
        ]
        return model.set_params(**dict.fromkeys(unseeded, seed))
