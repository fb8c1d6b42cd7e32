"""What forests and boosting share: xgboost's hist method, and importance from its trees."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple, Self, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.backend import trees
from gkms_jax.errors import InputError, check_choice, check_count
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.models import permutation
from gkms_jax.statistics.hosted import held_out_predictor, labels, sampling_weights
from gkms_jax.statistics.protocol import Importance
from gkms_jax.statistics.screen import widen
from gkms_jax.statistics.trend import without_trend

if TYPE_CHECKING:
    import xgboost

BINS = 16
DEEPEST = 12
TUNING_FOLDS = 3
FINALISTS = 60

TreeImportance = Literal["shap", "permutation", "gain"]


class Growth(NamedTuple):
    parameters: Mapping[str, float]  # xgboost's
    rounds: int


@dataclass(frozen=True)
class Ensemble(ABC):
    """Grow a pilot ensemble on all pairs, and the real one on those that the pilot used most."""

    trees: int
    depth: int
    importance: TreeImportance
    tune: bool

    def __post_init__(self) -> None:
        check_count("trees", self.trees)
        check_count("depth", self.depth)
        check_choice("importance", self.importance, get_args(TreeImportance))
        if self.depth > DEEPEST:
            raise InputError(f"depth={self.depth} is too large. Use at most {DEEPEST}.")

    def measure(self, problem: Problem, key: Array) -> Importance:
        trend_key, pilot_key, tuning_key, fit_key = jax.random.split(key, 4)
        whole = problem = without_trend(trend_key, problem)
        pairs = None
        if problem.p > FINALISTS:
            pilot = replace(self, trees=-(-self.trees // 3))._fit(problem, pilot_key)
            pairs = jnp.asarray(_finalists(np.reshape(pilot.values, (problem.copies, -1))))
            problem = problem.with_pairs(pairs)
        chosen = self._tuned(problem, tuning_key) if self.tune else self
        fit = chosen._fit(problem, fit_key)
        return fit if pairs is None else widen(fit, pairs, whole)

    @abstractmethod
    def _growth(self, family: str, columns: int) -> Growth: ...

    def _tuned(self, problem: Problem, key: Array) -> Self:
        """The depth, of this one and two either side, with the least cross-validated loss."""
        folds = problem.folds(key, TUNING_FOLDS)

        def loss(candidate: Self) -> float:
            total = 0.0
            for fold in folds:
                fit = candidate._fit(replace(problem, train=problem.train - fold), key)
                total += float(problem.losses(jnp.asarray(fit.prediction), fold).sum())
            return total

        depths = sorted({max(self.depth - 2, 1), self.depth, min(self.depth + 2, DEEPEST)})
        return min((replace(self, depth=depth) for depth in depths), key=loss)

    def _fit(self, problem: Problem, key: Array) -> Importance:
        import xgboost  # here, so that an analysis without trees does not load it

        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        # xgboost gives tied splits to the earlier column.
        shuffle = rng.permutation(len(problem.variables) + len(problem.covariates))
        rows = np.concatenate([problem.variables, problem.covariates])
        features = np.ascontiguousarray(rows[shuffle].T)
        booster = self._train(problem, features, seed=int(rng.integers(2**31)))

        everyone = xgboost.DMatrix(features, base_margin=np.asarray(problem.offset))
        eta = booster.predict(everyone, output_margin=True).reshape(problem.offset.shape)
        if self.importance == "shap":
            shares = booster.predict(everyone, pred_contribs=True)[..., :-1]
            values = np.abs(shares).reshape(-1, len(rows)).mean(axis=0)
        elif self.importance == "gain":
            gains = booster.get_score(importance_type="total_gain")
            values = np.array([gains.get(f"f{column}", 0.0) for column in range(len(rows))])
        else:
            arrays = tree_arrays(booster, self.depth)
            rise = permutation.importance(key, arrays, features, eta, problem, self.depth)
            values = np.sqrt(np.maximum(rise, 0))  # a loss goes as the square of an effect
        details = {"xgboost": trees.used_device(booster), "depth": self.depth}
        in_order = values[np.argsort(shuffle)]
        margins = partial(_margins, booster)
        predict = held_out_predictor(problem, features, np.argsort(shuffle), margins)
        return Importance(in_order[: len(problem.variables)], eta, details=details, predict=predict)

    def _train(self, problem: Problem, features: np.ndarray, seed: int) -> "xgboost.Booster":
        import xgboost

        objective, label = trees.objective(problem.family, labels(problem))
        growth = self._growth(problem.family, features.shape[1])
        parameters = {
            "tree_method": "hist",
            "max_bin": BINS,
            "max_depth": self.depth,
            "device": trees.xgboost_device(next(iter(problem.variables.devices()))),
            "seed": seed,
            **objective,
            **growth.parameters,
        }
        # Host arrays: a device array would need cupy, and the bins are uploaded only once.
        train = np.asarray(problem.train) > 0
        offset = np.asarray(problem.offset)[train]
        weight = sampling_weights(problem)
        matrix = xgboost.QuantileDMatrix(
            features[train], label[train], base_margin=offset, weight=weight, max_bin=BINS
        )
        loss = trees.derivatives(problem.family, problem.outcome, problem.train)
        return xgboost.train(parameters, matrix, growth.rounds, obj=loss)


def _finalists(values: np.ndarray) -> np.ndarray:
    """The most used pairs, with room to spare for all that beat every pair's weaker half."""
    stronger = values.max(axis=0)
    # Without knockoffs, the typical candidate shows what chance gives.
    chance = (
        values.min(axis=0).max() if len(values) > 1 else 3 * np.median(values) + 0.1 * values.max()
    )
    outstanding = np.sum(stronger > chance)
    count = FINALISTS
    while count < 1.5 * outstanding:
        count *= 2  # few sizes, so few compilations
    return np.argsort(-stronger, kind="stable")[:count]


def _margins(booster: "xgboost.Booster", features: np.ndarray, offset: np.ndarray) -> np.ndarray:
    import xgboost

    return booster.predict(xgboost.DMatrix(features, base_margin=offset), output_margin=True)


def tree_arrays(booster: "xgboost.Booster", depth: int) -> permutation.Trees:
    """The trees, padded to a size that depends on the depth alone, so that one program serves."""
    model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
    node = np.arange(2 ** (depth + 1) - 1, dtype=np.int32)

    def padded(field: str, dtype: type) -> np.ndarray:
        array: np.ndarray = np.zeros((len(model["trees"]), len(node)), dtype)
        for row, tree in zip(array, model["trees"], strict=True):
            row[: len(tree[field])] = tree[field]
        return array

    left = padded("left_children", np.int32)
    leaf = left < 0
    return permutation.Trees(
        feature=jnp.asarray(padded("split_indices", np.int32) * ~leaf),
        cut=jnp.asarray(padded("split_conditions", np.float32)),
        left=jnp.asarray(np.where(leaf, node, left)),
        right=jnp.asarray(np.where(leaf, node, padded("right_children", np.int32))),
        output=jnp.asarray(np.asarray(model["tree_info"])),
    )
