"""Forests and boosting, by xgboost's hist method, on what a smooth fit leaves of the outcome.

Trees need many splits for a straight line, and a product leaves no trace in any one split. When
many small effects add up, trees alone follow their sum, for which a knockoff serves as well. So
they start from the lasso or the basis.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Self, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.backend import trees
from gkms_jax.errors import InputError, check_choice, check_count, check_fraction
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.models import permutation
from gkms_jax.kernels.padding import real_count
from gkms_jax.kernels.program import program
from gkms_jax.statistics.basis import Basis
from gkms_jax.statistics.estimator import held_out_predictor, labels, sampling_weights
from gkms_jax.statistics.lasso import Lasso
from gkms_jax.statistics.protocol import (
    Importance,
    Predict,
    clearly_lower,
    held_out_losses,
    with_part_held_out,
)
from gkms_jax.statistics.screen import widen

if TYPE_CHECKING:
    import xgboost

BINS = 16
DEEPEST = 12
TUNING_FOLDS = 3
FINALISTS = 60
WEIGHTS = (0.1, 0.2, 0.35, 0.5, 0.75, 1.0)  # of the trees beside their start

TreeImportance = Literal["shap", "permutation", "gain"]
Start = Literal["auto", "lasso", "basis"]

STARTS: dict[Start, Lasso | Basis] = {"lasso": Lasso(), "basis": Basis()}


class Growth(NamedTuple):
    parameters: Mapping[str, float]  # xgboost's
    rounds: int

    def weighted(self, weight: float) -> Self:
        return self._replace(parameters={**self.parameters, "eta": weight * self.parameters["eta"]})

    @property
    def share(self) -> float:
        """How much of one tree's Newton step is taken."""
        return self.parameters["eta"] / self.parameters.get("num_parallel_tree", 1)


@dataclass(frozen=True)
class Ensemble(ABC):
    """Trees on what a smooth start leaves of the outcome.

    A pilot ensemble on all pairs decides which of them the real one gets, and how much it counts.
    """

    trees: int
    depth: int
    importance: TreeImportance
    tune: bool
    start: Start | None = field(default="auto", kw_only=True)

    takes_padding: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("trees", self.trees)
        check_count("depth", self.depth)
        check_choice("importance", self.importance, get_args(TreeImportance))
        if self.start is not None:
            check_choice("start", self.start, get_args(Start))
        if self.depth > DEEPEST:
            raise InputError(f"depth={self.depth} is too large. Use at most {DEEPEST}.")

    @property
    def needs_a_start(self) -> bool:
        return self.start == "auto"

    def measure(self, problem: Problem, key: Array) -> Importance:
        choice_key, start_key, tree_key = jax.random.split(key, 3)
        if self.start is None:
            return self._grow(problem, tree_key, np.zeros(len(problem.variables)))
        name = _better_start(problem, choice_key) if self.start == "auto" else self.start
        start = STARTS[name].measure(problem, start_key)
        return replace(self, start=name).measure_from(start, problem, tree_key)

    def measure_from(self, start: Importance, problem: Problem, key: Array) -> Importance:
        """`measure`, where the start has been fitted already."""
        rest = replace(problem, offset=jnp.asarray(start.prediction))
        return _added(start, self._grow(rest, key, np.asarray(start.values)))

    def _grow(self, problem: Problem, key: Array, of_start: np.ndarray) -> Importance:
        """The trees' part. `of_start` has the importances in the start."""
        pilot_key, tuning_key, fit_key = jax.random.split(key, 3)
        of_pilot, weight = self._pilot(problem, pilot_key)
        pairs = None
        narrow = problem
        p = int(real_count(problem.real.p, problem.p))
        if p > FINALISTS:
            pairs = jnp.asarray(
                _finalists(np.reshape(of_start + of_pilot, (problem.copies, -1)), p)
            )
            narrow = problem.with_pairs(pairs)
        chosen = self._tuned(narrow, tuning_key, weight) if self.tune else self
        fit = chosen._fit(narrow, fit_key, weight)
        return fit if pairs is None else widen(fit, pairs, problem)

    def _pilot(self, problem: Problem, key: Array) -> tuple[np.ndarray, float]:
        """A small ensemble's importances, and the weight at which it predicts best.

        Where the start leaves only noise, trees at full weight would blur its importances.
        """
        split_key, fit_key = jax.random.split(key)
        trial, held_out = with_part_held_out(problem, split_key)
        fit = replace(self, trees=-(-self.trees // 3))._fit(trial, fit_key, 1.0)
        offset = np.asarray(problem.offset)
        step = np.asarray(fit.prediction) - offset

        def loss(weight: float) -> float:
            return held_out_losses(problem, held_out, offset + weight * step).sum()

        weight = 1.0 if self.start is None else min(WEIGHTS, key=loss)
        return weight * np.asarray(fit.values), weight

    @abstractmethod
    def _growth(self, family: str, columns: int) -> Growth: ...

    def _tuned(self, problem: Problem, key: Array, weight: float) -> Self:
        """The depth, of this one and two either side, with the least cross-validated loss."""
        folds = problem.folds(key, TUNING_FOLDS)

        def loss(candidate: Self) -> float:
            total = 0.0
            for fold in folds:
                fit = candidate._fit(replace(problem, train=problem.train - fold), key, weight)
                total += float(problem.losses(jnp.asarray(fit.prediction), fold).sum())
            return total

        depths = sorted({max(self.depth - 2, 1), self.depth, min(self.depth + 2, DEEPEST)})
        return min((replace(self, depth=depth) for depth in depths), key=loss)

    def _fit(self, problem: Problem, key: Array, weight: float) -> Importance:
        import xgboost  # here, so that an analysis without trees does not load it

        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        # xgboost gives tied splits to the earlier column.
        shuffle = rng.permutation(np.flatnonzero(_is_real(problem)))
        rows = np.concatenate([problem.variables, problem.covariates])
        features = np.ascontiguousarray(rows[shuffle].T)
        growth = self._growth(problem.family, len(shuffle)).weighted(weight)
        booster = self._train(problem, features, growth, seed=int(rng.integers(2**31)))

        everyone = xgboost.DMatrix(features, base_margin=np.asarray(problem.offset))
        eta = booster.predict(everyone, output_margin=True).reshape(problem.offset.shape)
        if self.importance == "shap":
            shares = booster.predict(everyone, pred_contribs=True)[: problem.real.n, ..., :-1]
            values = np.abs(shares).reshape(-1, len(shuffle)).mean(axis=0)
        elif self.importance == "gain":
            gains = booster.get_score(importance_type="total_gain")
            totals = np.array([gains.get(f"f{column}", 0.0) for column in range(len(shuffle))])
            values = _effect(problem, growth.share * totals / np.sum(np.asarray(problem.train)))
        else:
            arrays = tree_arrays(booster, self.depth)
            padded = np.pad(features, ((0, 0), (0, len(rows) - len(shuffle))))
            rise = permutation.importance(key, arrays, padded, eta, problem, self.depth)
            values = _effect(problem, np.asarray(rise)[: len(shuffle)])
        details = {
            "xgboost": trees.used_device(booster),
            "depth": self.depth,
            "tree_start": self.start,
            "tree_weight": weight,
        }
        in_order = np.zeros(len(rows), values.dtype)
        in_order[shuffle] = values
        column_of = np.zeros(len(rows), int)
        column_of[shuffle] = np.arange(len(shuffle))
        margins = partial(_margins, booster)
        predict = held_out_predictor(problem, features, column_of, margins)
        return Importance(in_order[: len(problem.variables)], eta, details=details, predict=predict)

    def _train(
        self, problem: Problem, features: np.ndarray, growth: Growth, seed: int
    ) -> "xgboost.Booster":
        import xgboost

        objective, label = trees.objective(problem.family, labels(problem))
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
        loss = trees.derivatives(problem.family, problem.outcome, problem.train, problem.dispersion)
        return xgboost.train(parameters, matrix, growth.rounds, obj=loss)


@dataclass(frozen=True)
class Forest(Ensemble):
    """The paper's random forest (Breiman 2001), grown on what a smooth fit leaves of the outcome.

    Attributes:
        importance: "permutation", "shap" (mean absolute) or "gain".
        tune: choose the depth by cross-validation, among `depth` and two either side.
        start: that fit: "lasso", "basis", or "auto" for the better predictor. A variable's
            importance is its importance there plus that in the trees. None grows trees alone.
    """

    trees: int = 120
    depth: int = 8
    importance: TreeImportance = "permutation"
    tune: bool = False

    name: ClassVar[str] = "forest"
    description: ClassVar[str] = "a random forest"

    def _growth(self, family: str, columns: int) -> Growth:
        parameters = {
            "num_parallel_tree": self.trees,
            "eta": 1.0,
            "subsample": 0.632,
            "colsample_bynode": (max(columns // 4, 1) + 0.5) / columns,
            # A sum of the loss's curvatures, which counts subjects only under squared error.
            "min_child_weight": 12 if family == "gaussian" else 2,
        }
        return Growth(parameters, rounds=1)


@dataclass(frozen=True)
class Boosting(Ensemble):
    """Gradient-boosted trees (Friedman 2001), grown on what a smooth fit leaves of the outcome.

    Attributes:
        importance, tune, start: as for `Forest`.
        rate: the learning rate, which the trees' weight beside the start multiplies.
    """

    trees: int = 200
    depth: int = 4
    importance: TreeImportance = "permutation"
    tune: bool = False
    rate: float = 0.08

    name: ClassVar[str] = "boosting"
    description: ClassVar[str] = "gradient-boosted trees"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fraction("rate", self.rate)

    def _growth(self, family: str, columns: int) -> Growth:
        parameters = {"eta": self.rate, "subsample": 0.7, "colsample_bytree": 0.7}
        if family == "gaussian":
            parameters |= {"min_child_weight": 10}
        else:
            # Where curvature is small, unshrunk Newton steps make the fit overconfident.
            parameters |= {"min_child_weight": 2, "lambda": 30}
        return Growth(parameters, rounds=self.trees)


def _better_start(problem: Problem, key: Array) -> Start:
    """The lasso, unless curves and products clearly predict better."""
    split_key, fit_key = jax.random.split(key)
    trial, held_out = with_part_held_out(problem, split_key)
    straight, curved = (
        held_out_losses(problem, held_out, statistic.measure(trial, fit_key).prediction)
        for statistic in (Lasso(), Basis())
    )
    return "basis" if clearly_lower(curved, than=straight) else "lasso"


def _added(start: Importance, trees: Importance) -> Importance:
    """The whole fit, of trees that had the start's prediction as their offset."""
    predict = None
    if start.predict is not None and trees.predict is not None:
        predict = partial(_predict_sum, start.predict, np.asarray(start.prediction), trees.predict)
    values = np.asarray(start.values) + np.asarray(trees.values)
    return trees._replace(values=values, converged=start.converged, predict=predict)


def _predict_sum(
    start: Predict, offset: np.ndarray, trees: Predict, rows: Array, values: Array
) -> np.ndarray:
    return np.asarray(trees(rows, values)) + np.asarray(start(rows, values)) - offset


@program()
def _is_real(problem: Problem) -> Array:
    return problem.is_real


def _effect(problem: Problem, loss: np.ndarray) -> np.ndarray:
    """A change in mean loss as one in the linear predictor, which is the start's unit."""
    return np.sqrt(np.maximum(loss, 0) / float(_mean_curvature(problem)))


@program()
def _mean_curvature(problem: Problem) -> Array:
    model = problem.model
    weights = problem.train[:, None] / problem.train.sum()
    return model.curvature(problem.offset[..., None], weights).sum() / model.outputs + 1e-6


def _finalists(values: np.ndarray, p: int) -> np.ndarray:
    """The most used pairs, with room to spare for all that beat every pair's weaker half."""
    padding = np.arange(p, values.shape[1])
    values = values[:, :p]
    stronger = values.max(axis=0)
    # Without knockoffs, the typical candidate shows what chance gives.
    chance = (
        values.min(axis=0).max() if len(values) > 1 else 3 * np.median(values) + 0.1 * values.max()
    )
    outstanding = np.sum(stronger > chance)
    count = FINALISTS
    while count < 1.5 * outstanding:
        count *= 2  # few sizes, so few compilations
    return np.append(np.argsort(-stronger, kind="stable"), padding)[:count]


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
