"""A scikit-learn estimator as a statistic."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from gkms_jax.errors import InputError
from gkms_jax.kernels.data import Problem
from gkms_jax.statistics.protocol import Importance
from gkms_jax.statistics.trees import labels


@dataclass(frozen=True)
class Estimator:
    """Fits a clone. Importance is its `feature_importances_`, else its |`coef_`|, else by permutation."""

    estimator: Any

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    def measure(self, problem: Problem, key: Array) -> Importance:
        from sklearn.base import clone, is_classifier
        from sklearn.inspection import permutation_importance

        families = (
            ("binomial", "multinomial")
            if is_classifier(self.estimator)
            else ("gaussian", "binomial", "poisson")
        )
        if problem.family not in families:
            raise InputError(
                f"{self.name} cannot fit family {problem.family!r}. Use a classifier for classes, a regressor "
                "for numbers, and a built-in statistic for survival."
            )
        seed = int(jax.random.key_data(key)[-1])
        model = clone(self.estimator)
        unseeded = [
            name
            for name, value in model.get_params().items()
            if name.endswith("random_state") and value is None
        ]
        features, outcome = np.asarray(problem.features, dtype=float), labels(problem)
        model.set_params(**dict.fromkeys(unseeded, seed)).fit(features, outcome)
        if hasattr(model, "feature_importances_"):
            values = model.feature_importances_
        elif hasattr(model, "coef_"):
            values = np.abs(np.atleast_2d(model.coef_)).sum(axis=0)
        else:
            values = permutation_importance(
                model, features, outcome, n_repeats=2, random_state=seed
            ).importances_mean
        return Importance(values[: len(problem.variables)])
