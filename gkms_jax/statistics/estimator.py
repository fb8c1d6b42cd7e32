"""Models outside JAX: a problem as they take it, and a scikit-learn estimator as a statistic."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import Array
from scipy.special import expit, logit

from gkms_jax.errors import InputError
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.padding import real_count
from gkms_jax.statistics.protocol import Importance, Predict

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

LEAST_MEAN = 0.02  # keeps the link finite
CLASSIFIER_FAMILIES = ("binomial", "multinomial", "ordinal")
REGRESSOR_FAMILIES = ("gaussian", "binomial", "poisson", "ordinal", "quantile")


@dataclass(frozen=True)
class Estimator:
    """Fits a clone. Importance is `feature_importances_`, else |`coef_`|, else by permutation."""

    estimator: "BaseEstimator"

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    def measure(self, problem: Problem, key: Array) -> Importance:
        seed = int(jax.random.key_data(key)[-1])
        features = np.asarray(problem.features, dtype=float)
        train = np.asarray(problem.train) > 0
        outcome = labels(problem)[train]
        model = self._seeded_clone(problem.family, seed)
        model.fit(features[train], outcome, **self._weighting(problem))
        values = _importances(model, features[train], outcome, seed)[: len(problem.variables)]
        if train.all():
            return Importance(values)
        link = partial(_linear_predictor, model, problem.family)
        if problem.family == "ordinal":
            link = partial(_latent_predictor, model, np.unique(problem.outcome, axis=0))
        eta = link(features, np.asarray(problem.offset))
        predict = held_out_predictor(problem, features, np.arange(len(values)), link)
        return Importance(values, eta, predict=predict)

    def _weighting(self, problem: Problem) -> dict[str, np.ndarray]:
        from sklearn.utils.validation import has_fit_parameter

        weights = sampling_weights(problem)
        if weights is None:
            return {}
        if not has_fit_parameter(self.estimator, "sample_weight"):
            raise InputError(
                f"{self.name} takes no sample_weight, so it cannot follow weights=. Use an "
                "estimator that does, or a built-in statistic."
            )
        return {"sample_weight": weights}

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


def _importances(
    model: "BaseEstimator", features: np.ndarray, outcome: np.ndarray, seed: int
) -> np.ndarray:
    from sklearn.inspection import permutation_importance

    if hasattr(model, "feature_importances_"):
        return model.feature_importances_
    if hasattr(model, "coef_"):
        return np.abs(np.atleast_2d(model.coef_)).sum(axis=0)
    rise = permutation_importance(model, features, outcome, n_repeats=2, random_state=seed)
    return rise.importances_mean


def _linear_predictor(
    model: "BaseEstimator", family: str, features: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    """The model's predictions on the scale of the link, shaped like `offset`."""
    if hasattr(model, "predict_proba"):
        mean = np.zeros((len(features), max(offset.shape[1], 2)))
        mean[:, model.classes_.astype(int)] = model.predict_proba(features)
        mean = mean[:, -offset.shape[1] :]
    elif family == "multinomial":
        mean = np.eye(offset.shape[1])[model.predict(features).astype(int)]
    else:
        mean = model.predict(features).reshape(offset.shape)
    if family in ("gaussian", "quantile"):
        return mean
    if family == "binomial":
        return logit(np.clip(mean, LEAST_MEAN, 1 - LEAST_MEAN))
    return np.log(np.maximum(mean, LEAST_MEAN))


def _latent_predictor(
    model: "BaseEstimator", thresholds: np.ndarray, features: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    """For an ordinal outcome: the expected class, placed among the classes' latent middles."""
    if hasattr(model, "predict_proba"):
        expected = model.predict_proba(features) @ model.classes_
    else:
        expected = model.predict(features)
    middles = logit(expit(thresholds).mean(axis=1))
    return np.interp(expected, np.arange(len(middles)), middles).reshape(offset.shape)


def labels(problem: Problem) -> np.ndarray:
    """The outcome as values or class codes; for Cox, time and event."""
    outcome = np.asarray(problem.outcome)
    if problem.family == "multinomial":
        return outcome.argmax(axis=1)
    if problem.family == "ordinal":
        return np.unique(outcome[:, 0], return_inverse=True)[1]
    return outcome if problem.family == "cox" else outcome[:, 0]


def sampling_weights(problem: Problem) -> np.ndarray | None:
    """Those of the training subjects, unless all are 1."""
    train = np.asarray(problem.train)
    weights = train[train > 0]
    return None if (weights == 1).all() else weights


def held_out_predictor(
    problem: Problem,
    features: np.ndarray,
    column_of: np.ndarray,
    linear_predictor: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Predict | None:
    """`Importance.predict` for a model that is a function of rows of `features` and their offsets.

    `column_of` says where each of the problem's variables is in `features`.
    """
    if problem.copies > 1:
        return None
    unseen = np.asarray(problem.train) == 0
    unseen[int(real_count(problem.real.n, len(unseen))) :] = False
    offset = np.asarray(problem.offset)

    def predict(rows: Array | np.ndarray, values: Array | np.ndarray) -> np.ndarray:
        draws = len(values)
        stack = np.repeat(features[None, unseen], draws, axis=0)
        stack[..., column_of[np.asarray(rows)]] = np.asarray(values)[..., unseen].transpose(0, 2, 1)
        found = linear_predictor(np.concatenate(stack), np.tile(offset[unseen], (draws, 1)))
        eta = np.zeros((draws, *offset.shape), np.float32)
        eta[:, unseen] = found.reshape(draws, -1, offset.shape[1])
        return eta

    return predict
