"""β for a tree model: permutation importance (Breiman 2001) with a direction, and its test."""

from functools import partial

import jax
import numpy as np

from gkms_jax.backend.runtime import numerics, progress
from gkms_jax.effects import learner
from gkms_jax.effects.intervals import LEAST_PERMUTATIONS
from gkms_jax.effects.resampling import Job
from gkms_jax.kernels.models.regression import Response, loss

FOLDS = 5
DEPENDENCE_ROWS = 128  # only the sign of the partial dependence is wanted


def signed_importance(
    model: learner.Learner, rows: np.ndarray, columns: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """The root of half the mean squared change in prediction when a column is permuted.

    For a linear model that is the coefficient times the column's SD. The sign is that of the
    partial dependence (Friedman 2001) from the first quartile to the third.
    """
    values = rows.T[columns]
    permuted = random.permuted(values, axis=1)
    change = model.predict_replaced(rows, columns, permuted) - model.predict(rows)
    quartiles = np.quantile(values, [0.25, 0.75], axis=1)
    tied = quartiles[0] == quartiles[1]  # a mediator that nearly always has one value
    ends = np.where(tied, [values.min(axis=1), values.max(axis=1)], quartiles)
    some = random.permutation(rows)[:DEPENDENCE_ROWS]
    at_ends = np.repeat(ends.reshape(-1, 1), len(some), axis=1)
    dependence = model.predict_replaced(some, np.tile(columns, 2), at_ends)
    low, high = dependence.mean(axis=1).reshape(2, -1)
    return np.copysign(np.sqrt((change**2).mean(axis=1) / 2), high - low)


def permutation_p(job: Job, device: jax.Device, random: np.random.Generator) -> np.ndarray:
    """For each mediator, how often cross-validated loss is no worse with the mediator permuted.

    Only the part that the other variables do not explain linearly is permuted. Permuting all of it
    would find any mediator that is correlated with a real one. Rows of clusters cannot change
    places, so there that part has its sign flipped at random, a whole cluster at a time.
    """
    rows = learner.design_rows(job)
    columns = np.arange(rows.shape[1])[job.sample.mediator_rows]
    permutations = max(job.bootstrap, LEAST_PERMUTATIONS)
    clusters = job.sample.clusters
    unit = np.arange(len(rows)) if clusters is None else np.asarray(clusters.label)
    count = min(FOLDS, job.sample.units)
    folds = random.permutation(job.sample.units)[unit] % count == np.arange(count)[:, None]
    weights = np.ones(len(rows)) if job.sample.weights is None else job.sample.weights
    models = [learner.fit(job, (~fold).astype(int), device, random) for fold in folds]
    precision = np.linalg.inv(rows.T @ rows)
    p_values = []
    with progress(len(columns), "Permutations") as bar:
        for column in columns:
            own = rows @ precision[column] / precision[column, column]  # its residual on the others
            if clusters is None:
                shuffled = random.permuted(np.tile(own, (permutations, 1)), axis=1)
            else:
                shuffled = own * random.choice([-1, 1], (permutations, job.sample.units))[:, unit]
            values = rows[:, column] + np.vstack([own, shuffled]) - own
            values[0] = rows[:, column]  # exactly: a tree may split on this very value
            predictions = np.empty_like(values)
            replaced = np.full(len(values), column)
            for fold, model in zip(folds, models, strict=True):
                predictions[:, fold] = model.predict_replaced(rows[fold], replaced, values[:, fold])
            with numerics(device, float64=True):
                losses = np.asarray(_losses(job.family, job.sample.response, weights, predictions))
            p_values.append(np.mean(~(losses > losses[0])))  # a loss that overflows is no evidence
            bar.update()
    return np.array(p_values)


@partial(jax.jit, static_argnames="family")
def _losses(
    family: str, response: Response, weights: jax.Array, predictions: jax.Array
) -> jax.Array:
    return jax.vmap(partial(loss, family, response, weights))(predictions)
