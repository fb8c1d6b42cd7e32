"""The outcome model of the g-formula: a quadratic start, and trees on what it leaves."""

from dataclasses import dataclass

import jax
import numpy as np
import xgboost

from gkms_jax.backend.runtime import numerics
from gkms_jax.backend.trees import Derivatives, objective, xgboost_device
from gkms_jax.effects.resampling import Job
from gkms_jax.kernels.effects.quadratic import REACH, fit_start, noise_inflation
from gkms_jax.kernels.models.regression import moments

BINS = 32
ROWS_PER_PRODUCT = 10
LEAST_GAIN = 8  # of a split, in χ² units; trees that fit noise make the direct effect erratic
STACK = 2**22  # values predicted at once
SHARED = {
    "tree_method": "hist",
    "max_bin": BINS,
    "min_child_weight": 5,
    "subsample": 0.632,
    "nthread": 1,
}
ROUNDS_AND_PARAMETERS: dict[str, tuple[int, dict[str, float]]] = {
    "boosting": (25, {"eta": 0.25, "max_depth": 3}),
    "forest": (1, {"eta": 1, "max_depth": 6, "num_parallel_tree": 30, "colsample_bynode": 0.34}),
}

_moments = jax.jit(moments, static_argnames="family")


@dataclass(frozen=True, eq=False)
class Learner:
    """Predicts on the link scale from rows (n, d) of the design."""

    linear: np.ndarray
    quadratic: np.ndarray
    booster: xgboost.Booster
    on_cpu: bool

    def predict(self, rows: np.ndarray) -> np.ndarray:
        return _start(self.linear, self.quadratic, rows) + self._trees(rows.astype(np.float32))

    def predict_replaced(
        self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Predictions (r, n), the i-th with column `columns[i]` replaced by `values[i]`."""
        clipped = rows.clip(-REACH, REACH)
        moved = values.clip(-REACH, REACH) - clipped.T[columns]
        slopes = 2 * (self.quadratic @ clipped.T)[columns]
        slopes += self.quadratic[columns, columns, None] * moved
        predictions = self.linear[columns, None] * (values - rows.T[columns]) + slopes * moved
        predictions += _start(self.linear, self.quadratic, rows)
        size = max(STACK // rows.size, 1)
        single = rows.astype(np.float32)
        for start in range(0, len(columns), size):
            part = slice(start, start + size)
            stack = np.repeat(single[None], len(columns[part]), axis=0)
            stack[np.arange(len(stack)), :, columns[part]] = values[part]
            from_trees = self._trees(stack.reshape(-1, rows.shape[1]))
            predictions[part] += from_trees.reshape(len(stack), -1)
        return predictions

    def _trees(self, rows: np.ndarray) -> np.ndarray:
        zero = np.zeros(len(rows), np.float32)
        if self.on_cpu:
            return self.booster.inplace_predict(
                rows, predict_type="margin", base_margin=zero, validate_features=False
            )
        return self.booster.predict(xgboost.DMatrix(rows, base_margin=zero), output_margin=True)


def design_rows(job: Job) -> np.ndarray:
    return np.vstack([job.sample.background, job.sample.exposure, job.sample.mediators]).T.copy()


def fit(job: Job, counts: np.ndarray, device: jax.Device, random: np.random.Generator) -> Learner:
    """Fit to each row taken `counts` times.

    The start is never batched across resamples: trees would magnify a difference in its last digit.
    """
    most = _most_products(job)
    sampling = (
        np.ones(len(counts)) if job.sample.weights is None else np.asarray(job.sample.weights)
    )
    weights = counts * sampling
    with numerics(device, float64=True):
        start = fit_start(job.sample, weights, family=job.family, most=most)
        linear, quadratic = jax.device_get(start)
    outcome = np.asarray(job.sample.response.values)
    if job.family == "cox":
        outcome = np.column_stack([job.sample.response.first_tied, outcome])
    # Repeated rows, unlike weights, are sampled one by one for each tree.
    rows = np.repeat(design_rows(job), counts, axis=0)
    loss, label = objective(job.family, np.repeat(outcome, counts, axis=0))
    margin = _start(linear, quadratic, rows)
    weight = None if job.sample.weights is None else np.repeat(sampling, counts)
    matrix = xgboost.QuantileDMatrix(
        rows, label=label, weight=weight, base_margin=margin, max_bin=BINS, nthread=1
    )
    rounds, shape = ROUNDS_AND_PARAMETERS[job.model]
    place = {"device": xgboost_device(device), "seed": int(random.integers(2**31))}
    noise = _dispersion(job.family, label, margin)
    pruning = {"gamma": LEAST_GAIN * noise * float(noise_inflation(weights))}
    booster = xgboost.Booster(SHARED | shape | loss | pruning | place, [matrix])
    derivatives = _cox_derivatives(job, counts, sampling, device) if job.family == "cox" else None
    # On data this small, xgboost.train's bookkeeping costs as much as the trees.
    for turn in range(rounds):
        booster.update(matrix, turn, derivatives)
    return Learner(linear, quadratic, booster, place["device"] == "cpu")


def _cox_derivatives(
    job: Job, counts: np.ndarray, sampling: np.ndarray, device: jax.Device
) -> Derivatives:
    """Breslow's. xgboost's own ignore weights, and under ties depend on the order of the rows."""
    response = job.sample.response
    source = np.repeat(np.arange(len(counts)), counts)

    def at(margins: np.ndarray, _: xgboost.DMatrix) -> tuple[np.ndarray, np.ndarray]:
        predictor = np.zeros(len(counts))
        predictor[source] = margins
        with numerics(device, float64=True):
            hazard = np.asarray(_moments("cox", response, counts * sampling, predictor)[0])
        return (sampling * (hazard - response.values))[source], (sampling * hazard)[source]

    return at


def _start(linear: np.ndarray, quadratic: np.ndarray, rows: np.ndarray) -> np.ndarray:
    clipped = rows.clip(-REACH, REACH)
    return rows @ linear + ((clipped @ quadratic) * clipped).sum(axis=1)


def _dispersion(family: str, outcome: np.ndarray, margin: np.ndarray) -> float:
    if family == "poisson":
        mean = np.exp(margin)
        return max(float(((outcome - mean) ** 2).sum() / mean.sum()), 1.0)
    return float(np.var(outcome - margin)) if family == "gaussian" else 1.0


def _most_products(job: Job) -> int:
    d = job.sample.mediator_rows.stop
    n = len(job.sample.response.values)
    required = job.sample.product_rows.stop - d
    return required + max(min(2 * d, (n - d - required) // ROWS_PER_PRODUCT), 1)
