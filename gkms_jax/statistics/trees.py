"""Random forests and gradient boosting, on xgboost's hist method."""

import json
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.backend import trees
from gkms_jax.errors import InputError, check_choice, check_count, check_fraction
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.models import lasso, permutation
from gkms_jax.statistics.protocol import Importance
from gkms_jax.statistics.screen import widen
from gkms_jax.statistics.trend import without_trend

BINS = 16
DEEPEST = 12
TUNING_FOLDS = 3
FINALISTS = 60


@dataclass(frozen=True)
class _Ensemble:
    """Grow a pilot ensemble on all pairs, and the real one on the pairs that the pilot used most."""

    trees: int
    depth: int
    importance: str
    tune: bool

    def __post_init__(self) -> None:
        check_count("trees", self.trees)
        check_count("depth", self.depth)
        check_choice("importance", self.importance, ("shap", "permutation", "gain"))
        if self.depth > DEEPEST:
            raise InputError(f"depth={self.depth} is too large. Use at most {DEEPEST}.")

    def measure(self, problem: Problem, key: Array) -> Importance:
        trend_key, pilot_key, tuning_key, fit_key = jax.random.split(key, 4)
        problem, p, pairs = without_trend(trend_key, problem), len(problem.variables) // 2, None
        if p > FINALISTS:
            pilot = replace(self, trees=-(-self.trees // 3))._fit(problem, pilot_key)
            pairs = jnp.asarray(_finalists(pilot.values.reshape(2, p)))
            problem = problem.with_pairs(pairs)
        chosen = self._tuned(problem, tuning_key) if self.tune else self
        fit = chosen._fit(problem, fit_key)
        return fit if pairs is None else widen(fit, pairs, p)

    def _growth(self, family: str, columns: int) -> tuple[dict[str, Any], int]:
        """xgboost's parameters, and the number of boosting rounds."""
        raise NotImplementedError

    def _tuned(self, problem: Problem, key: Array) -> "_Ensemble":
        """The depth, of this one and two either side, with the least cross-validated loss."""
        folds = lasso.random_folds(key, problem.train, TUNING_FOLDS)

        def loss(candidate: _Ensemble) -> float:
            fits = (
                candidate._fit(replace(problem, train=problem.train - fold), key) for fold in folds
            )
            return sum(
                float(problem.losses(fit.prediction, fold).sum())
                for fit, fold in zip(fits, folds, strict=True)
            )

        depths = sorted({max(self.depth - 2, 1), self.depth, min(self.depth + 2, DEEPEST)})
        return min((replace(self, depth=depth) for depth in depths), key=loss)

    def _fit(self, problem: Problem, key: Array) -> Importance:
        import xgboost  # here, so that an analysis without trees does not load it

        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        # xgboost gives tied splits to the earlier column.
        shuffle = rng.permutation(len(problem.variables) + len(problem.covariates))
        features = np.ascontiguousarray(
            np.concatenate([problem.variables, problem.covariates])[shuffle].T
        )
        train, offset = np.asarray(problem.train) > 0, np.asarray(problem.offset)
        objective, label = trees.objective(problem.family, labels(problem))
        growth, rounds = self._growth(problem.family, features.shape[1])
        device = trees.xgboost_device(next(iter(problem.variables.devices())))
        parameters = {
            "tree_method": "hist",
            "max_bin": BINS,
            "max_depth": self.depth,
            "device": device,
        }
        parameters |= {"seed": int(rng.integers(2**31)), **objective, **growth}
        # Host arrays: handing over a device array would need cupy, and the bins are uploaded only once.
        matrix = xgboost.QuantileDMatrix(
            features[train], label[train], base_margin=offset[train], max_bin=BINS
        )
        booster = xgboost.train(parameters, matrix, rounds)
        everyone = xgboost.DMatrix(features, base_margin=offset)
        eta = booster.predict(everyone, output_margin=True).reshape(offset.shape)
        if self.importance == "shap":
            shares = booster.predict(everyone, pred_contribs=True)[..., :-1]
            values = np.abs(shares).reshape(-1, features.shape[1]).mean(axis=0)
        elif self.importance == "gain":
            gains = booster.get_score(importance_type="total_gain")
            values = np.array([gains.get(f"f{column}", 0.0) for column in range(features.shape[1])])
        else:
            rise = permutation.importance(
                key, tree_arrays(booster, self.depth), features, eta, problem, self.depth
            )
            values = np.sqrt(np.maximum(rise, 0))  # a loss goes as the square of an effect
        details = {"xgboost": trees.used_device(booster), "depth": self.depth}
        return Importance(
            values[np.argsort(shuffle)][: len(problem.variables)], eta, details=details
        )


@dataclass(frozen=True)
class Forest(_Ensemble):
    """The paper's statistic: a random forest.

    Attributes:
        importance: "permutation", "shap" (mean absolute) or "gain".
        tune: choose the depth by cross-validation, among `depth` and two either side.
    """

    trees: int = 120
    depth: int = 8
    importance: str = "permutation"
    tune: bool = False

    name: ClassVar[str] = "forest"

    def _growth(self, family: str, columns: int) -> tuple[dict[str, Any], int]:
        return {
            "num_parallel_tree": self.trees,
            "eta": 1.0,
            "subsample": 0.632,
            "colsample_bynode": (max(columns // 4, 1) + 0.5) / columns,
            "min_child_weight": 12
            if family == "gaussian"
            else 2,  # a sum of curvatures, not of subjects
        }, 1


@dataclass(frozen=True)
class Boosting(_Ensemble):
    """Gradient-boosted trees. `importance` and `tune` are as for `Forest`; `rate` is the learning rate."""

    trees: int = 200
    depth: int = 4
    importance: str = "permutation"
    tune: bool = False
    rate: float = 0.08

    name: ClassVar[str] = "boosting"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fraction("rate", self.rate)

    def _growth(self, family: str, columns: int) -> tuple[dict[str, Any], int]:
        # Where curvature is small, unshrunk Newton steps make the fit overconfident.
        leaves = (
            {"min_child_weight": 10}
            if family == "gaussian"
            else {"min_child_weight": 2, "lambda": 30}
        )
        return {"eta": self.rate, "subsample": 0.7, "colsample_bytree": 0.7, **leaves}, self.trees


def _finalists(values: np.ndarray) -> np.ndarray:
    """The pairs that were used most, with room to spare for all that stand above every pair's weaker half."""
    stronger, count = values.max(axis=0), FINALISTS
    while count < 1.5 * np.sum(stronger > values.min(axis=0).max()):
        count *= 2  # few sizes, so few compilations
    return np.argsort(-stronger, kind="stable")[:count]


def labels(problem: Problem) -> np.ndarray:
    """The outcome as estimators take it: a vector of values or class codes; for Cox, time and event."""
    outcome = np.asarray(problem.outcome)
    if problem.family == "multinomial":
        return outcome.argmax(axis=1)
    return outcome if problem.family == "cox" else outcome[:, 0]


def tree_arrays(booster: Any, depth: int) -> permutation.Trees:
    """The booster's trees, padded to a size that depends on the depth alone, so that one program serves."""
    model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
    shape = (len(model["trees"]), 2 ** (depth + 1) - 1)
    fields = ("split_indices", "split_conditions", "left_children", "right_children")
    feature, cut, left, right = arrays = [
        np.zeros(shape, np.float32 if "cond" in f else np.int32) for f in fields
    ]
    for index, tree in enumerate(model["trees"]):
        for array, name in zip(arrays, fields, strict=True):
            array[index, : len(tree[name])] = tree[name]
    leaf, node = left < 0, np.arange(shape[1], dtype=np.int32)
    parts = (
        feature * ~leaf,
        cut,
        np.where(leaf, node, left),
        np.where(leaf, node, right),
        model["tree_info"],
    )
    return permutation.Trees(*(jnp.asarray(np.asarray(part)) for part in parts))
