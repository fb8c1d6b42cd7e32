"""The g-formula (Robins 1986) with a forest or boosted path b.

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
from gkms_jax.effects import importance, intervals, learner, linear, proportion
from gkms_jax.effects.intervals import Inference
from gkms_jax.effects.resampling import Batch, Estimates, Job, resample
from gkms_jax.kernels.effects.bootstrap import resample_counts
from gkms_jax.kernels.effects.path_a import worlds

WHOLE, PERMUTATIONS, RESAMPLE = range(3)  # independent random streams of one seed
MEANS: dict[str, Callable[[np.ndarray], np.ndarray]] = {"binomial": expit, "poisson": np.exp}


def estimate(job: Job, client: Client | None) -> Estimates:
    device = find_devices(job.device)[0]
    p, n = job.sample.mediators.shape
    beta = np.s_[..., p : 2 * p]
    ones = np.ones(n, int)
    with numerics(device):
        random = np.random.default_rng([WHOLE, job.seed])
        model = learner.fit(job, ones, device, random)
        whole = _effects(job, model, ones, device, random)
        random = np.random.default_rng([PERMUTATIONS, job.seed])
        beta_p = importance.permutation_p(job, device, random)
    effects = whole.effects[0, list(job.labels)]
    theory = linear.unresampled(job, device)
    residual = np.asarray(job.sample.response.values) - model.predict(learner.design_rows(job))
    noise = float(np.sqrt(np.average(residual**2, weights=job.sample.weights)))
    if job.bootstrap == 0:
        inference = Inference(effects, *np.full((3, *effects.shape), np.nan))
        inference.p[:, :p] = theory.alpha_p
        inference.p[beta] = beta_p
        return Estimates(inference, proportion.fieller(inference), whole.devices, [], noise)

    resamples, warnings = resample(_resamples, job, client, least=2)
    inference = intervals.centred(effects, theory.widened(effects, resamples.effects), job.level)
    # Where its sign is unsure, β's resamples form two clusters that no t interval describes.
    signed = intervals.percentile(effects[beta], resamples.effects[beta], job.level)
    inference.low[beta] = np.minimum(signed.low, signed.estimate)
    inference.high[beta] = np.maximum(signed.high, signed.estimate)
    inference.p[:, :p] = theory.alpha_p
    inference.p[beta] = beta_p
    devices = resamples.devices | whole.devices
    return Estimates(inference, proportion.fieller(inference), devices, warnings, noise)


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
            counts = resample_counts(root_key(job.seed), np.uint32(index), n, job.sample.clusters)
            random = np.random.default_rng([RESAMPLE, index, job.seed])
            model = learner.fit(job, np.asarray(counts), device, random)
            return _effects(job, model, np.asarray(counts), device, random)

    with threads.started(one, indices, devices) as futures:
        yield from (future.result() for future in futures)


def _effects(
    job: Job,
    model: learner.Learner,
    counts: np.ndarray,
    device: jax.Device,
    random: np.random.Generator,
) -> Batch:
    """One fit's effects, laid out as in `kernels.effects.mediation`."""
    sample = job.sample
    rows = learner.design_rows(job)
    columns = np.arange(rows.shape[1])[sample.mediator_rows]
    beta = importance.signed_importance(model, np.repeat(rows, counts, axis=0), columns, random)
    with numerics(device, float64=True):
        world = jax.device_get(worlds(sample, counts.astype(float)))
    drawn = counts > 0
    shares = np.tile(world.weights.population[drawn], len(world.before))

    def subjects(terms: np.ndarray, mediators: np.ndarray) -> np.ndarray:
        """A row for each draw of each subject."""
        stack = np.repeat(rows[None, drawn], len(mediators), axis=0)
        stack[..., sample.exposure_rows] = terms
        stack[..., sample.mediator_rows] = mediators[..., drawn].transpose(0, 2, 1)
        return np.concatenate(stack)

    def expected(predictions: np.ndarray, times: np.ndarray | float = 1) -> np.ndarray:
        with np.errstate(over="ignore"):  # an infinite mean marks the resample as failed
            means = MEANS.get(job.family, np.asarray)(predictions + world.weights.intercept)
        return (times * means) @ shares / shares.sum()

    categorical = [np.asarray(own) for size in sample.discrete for own in size if len(own) > 1]
    reference = np.asarray(sample.reference)
    base = subjects(reference, world.before)
    unexposed = expected(model.predict(base))
    effects = np.full((len(sample.steps), 3 * len(columns) + 3), np.nan)
    for row in job.labels:
        if not world.identified[row]:
            continue
        exposed = reference + sample.steps[row]
        moved = subjects(exposed, world.after[row])
        directly = expected(model.predict(subjects(exposed, world.before)))
        wholly = expected(model.predict(moved))
        each = expected(model.predict_replaced(base, columns, moved.T[columns])) - unexposed
        for own in categorical:
            at_reference, at_levels, changes = _levels(model, base, moved, rows, columns[own])
            each[own] = expected(at_levels, changes) - expected(at_reference, changes)
        direct = directly - unexposed
        indirect = wholly - directly
        total = wholly - unexposed
        effects[row] = [*world.shifts[row], *beta, *each, direct, indirect, total]
    devices = {("jax", device_name(device)), ("xgboost", used_device(model.booster))}
    return Batch(effects[None], devices)


def _levels(
    model: learner.Learner, base: np.ndarray, moved: np.ndarray, rows: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a categorical mediator, whose indicators in columns `own` cannot move alone.

    The predictions at its reference level and at each other, and the change in their chances.
    """
    off = rows[:, own].min(axis=0)
    on = rows[:, own].max(axis=0)
    cleared = base.copy()
    cleared[:, own] = off
    at_levels = model.predict_replaced(cleared, own, np.repeat(on[:, None], len(base), axis=1))
    return model.predict(cleared), at_levels, ((moved - base)[:, own] / (on - off)).T
