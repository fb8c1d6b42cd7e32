"""The g-formula with a linear path a and a forest or boosted path b.

The integral over mediators is a mean over subjects, each with their own confounders and their own vector
of path-a errors. That keeps the mediators' joint dependence and shape, and adds no simulation noise.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import expit

from gkms_jax.backend import threads
from gkms_jax.backend.runtime import cores, device_name, find_devices, numerics, root_key
from gkms_jax.backend.trees import used_device
from gkms_jax.effects import importance, intervals, learner
from gkms_jax.effects.intervals import Inference
from gkms_jax.effects.resampling import Batch, Estimates, Job, resample
from gkms_jax.kernels.effects.bootstrap import resample_counts

WHOLE, PERMUTATIONS, RESAMPLE = range(3)  # independent random streams of one seed
MEANS: dict[str, Any] = {"binomial": expit, "poisson": np.exp}


def estimate(job: Job, client: Any) -> Estimates:
    device, (p, n) = find_devices(job.device)[0], job.sample.mediators.shape
    with numerics(device):
        whole = _effects(job, np.ones(n, int), device, np.random.default_rng([WHOLE, job.seed]))
        tested = importance.permutation_p(
            job, device, np.random.default_rng([PERMUTATIONS, job.seed])
        )
    effects, beta = whole.effects[0, list(job.labels)], np.s_[..., p : 2 * p]
    if job.bootstrap == 0:
        unknown = (np.full_like(effects, np.nan) for _ in range(3))
        inference, devices, warnings = Inference(effects, *unknown), whole.devices, list[str]()
    else:
        resamples, warnings = resample(_resamples, job, client, least=2)
        inference, devices = (
            intervals.centred(effects, resamples.effects, job.level),
            resamples.devices,
        )
        # Where the direction is unsure, the resamples of β form two clusters that no t interval describes.
        signed = intervals.percentile(effects[beta], resamples.effects[beta], job.level)
        inference.low[beta] = np.minimum(signed.low, signed.estimate)
        inference.high[beta] = np.maximum(signed.high, signed.estimate)
    inference.p[beta] = tested
    return Estimates(inference, devices | whole.devices, warnings)


def _resamples(job: Job, indices: range) -> Iterator[Batch]:
    """One thread for each GPU or core. A resample is fitted from start to finish on one of them."""
    devices = find_devices(job.device)
    if devices[0].platform == "cpu":
        # A cluster's task has only some of the resamples, and its worker already runs a task on each core.
        devices = devices[:1] * (cores() if len(indices) == job.bootstrap else 1)

    def one(index: int, device: Any) -> Batch:
        with numerics(device):
            counts = resample_counts(
                root_key(job.seed), np.uint32(index), job.sample.exposure.shape[1]
            )
            return _effects(
                job, np.asarray(counts), device, np.random.default_rng([RESAMPLE, index, job.seed])
            )

    with threads.started(one, indices, devices) as futures:
        yield from (future.result() for future in futures)


def _effects(job: Job, counts: np.ndarray, device: Any, random: np.random.Generator) -> Batch:
    """One fit's effects, laid out as in `kernels.mediation`."""
    sample, model, rows = (
        job.sample,
        learner.fit(job, counts, device, random),
        learner.design_rows(job),
    )
    exposure, mediators = sample.exposure_rows, sample.mediator_rows
    columns = np.arange(rows.shape[1])[mediators]
    beta = importance.signed_importance(model, np.repeat(rows, counts, axis=0), columns, random)

    base, weights = rows[counts > 0], counts[counts > 0] / counts.sum()
    base[:, mediators] += (np.asarray(sample.reference) - base[:, exposure]) @ model.alpha
    base[:, exposure] = sample.reference

    def expected(predictions: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):  # an infinite mean marks the resample as failed
            return MEANS.get(job.family, np.asarray)(predictions) @ weights

    unexposed = expected(model.predict(base))
    effects = np.full((len(sample.steps), 3 * len(columns) + 3), np.nan)
    for row in filter(model.identified.__getitem__, job.labels):
        step, moved = float(sample.steps[row]), base.copy()
        shifts = step * model.alpha[row]
        moved[:, exposure.start + row] += step
        directly = expected(model.predict(moved))
        moved[:, mediators] += shifts
        wholly = expected(model.predict(moved))
        each = expected(model.predict_replaced(base, columns, moved.T[columns])) - unexposed
        effects[row] = [
            *shifts,
            *beta,
            *each,
            directly - unexposed,
            wholly - directly,
            wholly - unexposed,
        ]
    return Batch(
        effects[None], {("jax", device_name(device)), ("xgboost", used_device(model.booster))}
    )
