"""The g-formula (Robins 1986) with a linear path a and a forest or boosted path b.

The integral over mediators is a mean over subjects, each with their own confounders and their own
vector of path-a errors. That keeps the mediators' joint dependence and shape, and adds no
simulation noise.
"""

from collections.abc import Callable, Iterator

import jax
import numpy as np
from scipy.special import expit

from gkms_jax.aliases import Client
from gkms_jax.backend import threads
from gkms_jax.backend.runtime import cores, device_name, find_devices, numerics, root_key
from gkms_jax.backend.trees import used_device
from gkms_jax.effects import importance, intervals, learner
from gkms_jax.effects.intervals import Inference
from gkms_jax.effects.resampling import Batch, Estimates, Job, resample
from gkms_jax.kernels.effects.bootstrap import resample_counts

WHOLE, PERMUTATIONS, RESAMPLE = range(3)  # independent random streams of one seed
MEANS: dict[str, Callable[[np.ndarray], np.ndarray]] = {"binomial": expit, "poisson": np.exp}


def estimate(job: Job, client: Client | None) -> Estimates:
    device = find_devices(job.device)[0]
    p, n = job.sample.mediators.shape
    beta = np.s_[..., p : 2 * p]
    with numerics(device):
        whole = _effects(job, np.ones(n, int), device, np.random.default_rng([WHOLE, job.seed]))
        random = np.random.default_rng([PERMUTATIONS, job.seed])
        beta_p = importance.permutation_p(job, device, random)
    effects = whole.effects[0, list(job.labels)]
    if job.bootstrap == 0:
        inference = Inference(effects, *np.full((3, *effects.shape), np.nan))
        inference.p[beta] = beta_p
        return Estimates(inference, whole.devices, warnings=[])

    resamples, warnings = resample(_resamples, job, client, least=2)
    inference = intervals.centred(effects, resamples.effects, job.level)
    # Where its sign is unsure, β's resamples form two clusters that no t interval describes.
    signed = intervals.percentile(effects[beta], resamples.effects[beta], job.level)
    inference.low[beta] = np.minimum(signed.low, signed.estimate)
    inference.high[beta] = np.maximum(signed.high, signed.estimate)
    inference.p[beta] = beta_p
    return Estimates(inference, resamples.devices | whole.devices, warnings)


def _resamples(job: Job, indices: range) -> Iterator[Batch]:
    """One thread for each GPU or core. A resample stays on one from start to finish."""
    devices = find_devices(job.device)
    if devices[0].platform == "cpu":
        # A cluster's task has only some of the resamples, and its worker already runs a task on
        # each core.
        devices = devices[:1] * (cores() if len(indices) == job.bootstrap else 1)

    n = job.sample.exposure.shape[1]

    def one(index: int, device: jax.Device) -> Batch:
        with numerics(device):
            counts = resample_counts(root_key(job.seed), np.uint32(index), n)
            random = np.random.default_rng([RESAMPLE, index, job.seed])
            return _effects(job, np.asarray(counts), device, random)

    with threads.started(one, indices, devices) as futures:
        yield from (future.result() for future in futures)


def _effects(
    job: Job, counts: np.ndarray, device: jax.Device, random: np.random.Generator
) -> Batch:
    """One fit's effects, laid out as in `kernels.effects.mediation`."""
    sample = job.sample
    model = learner.fit(job, counts, device, random)
    rows = learner.design_rows(job)
    exposure = sample.exposure_rows
    mediators = sample.mediator_rows
    columns = np.arange(rows.shape[1])[mediators]
    beta = importance.signed_importance(model, np.repeat(rows, counts, axis=0), columns, random)

    weights = counts[counts > 0] / counts.sum()
    # Every subject as they would be at the reference exposure.
    base = rows[counts > 0]
    base[:, mediators] += (np.asarray(sample.reference) - base[:, exposure]) @ model.alpha
    base[:, exposure] = sample.reference

    def expected(predictions: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):  # an infinite mean marks the resample as failed
            return MEANS.get(job.family, np.asarray)(predictions) @ weights

    unexposed = expected(model.predict(base))
    effects = np.full((len(sample.steps), 3 * len(columns) + 3), np.nan)
    for row in job.labels:
        if not model.identified[row]:
            continue
        step = float(sample.steps[row])
        moved = base.copy()
        shifts = step * model.alpha[row]
        moved[:, exposure.start + row] += step
        directly = expected(model.predict(moved))
        moved[:, mediators] += shifts
        wholly = expected(model.predict(moved))
        each = expected(model.predict_replaced(base, columns, moved.T[columns])) - unexposed
        direct = directly - unexposed
        indirect = wholly - directly
        total = wholly - unexposed
        effects[row] = [*shifts, *beta, *each, direct, indirect, total]
    devices = {("jax", device_name(device)), ("xgboost", used_device(model.booster))}
    return Batch(effects[None], devices)
