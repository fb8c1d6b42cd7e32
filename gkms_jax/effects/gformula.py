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
from gkms_jax.effects import importance, intervals, learner, linear
from gkms_jax.effects.intervals import Inference
from gkms_jax.effects.resampling import Batch, Estimates, Job, resample
from gkms_jax.kernels.effects.bootstrap import resample_counts
from gkms_jax.kernels.effects.estimands import Means, effect_rows
from gkms_jax.kernels.effects.path_a import worlds

WHOLE, PERMUTATIONS, RESAMPLE = range(3)  # independent random streams of one seed
MEANS: dict[str, Callable[[np.ndarray], np.ndarray]] = {"binomial": expit, "poisson": np.exp}


_effect_rows = jax.jit(effect_rows, static_argnames="family")


def estimate(job: Job, client: Client | None) -> Estimates:
    device = find_devices(job.device)[0]
    layout = job.layout
    ones = np.ones(job.sample.exposure.shape[1], int)
    with numerics(device):
        random = np.random.default_rng([WHOLE, job.seed])
        model = learner.fit(job, ones, device, random)
        whole = _effects(job, model, ones, device, random)
        random = np.random.default_rng([PERMUTATIONS, job.seed])
        beta_p = importance.permutation_p(job, device, random)
    effects = whole.effects[0, list(job.labels)]
    theory = linear.unresampled(job, device)
    devices = whole.devices
    warnings = [] if theory.finite else [linear.SEPARATED]
    inference = Inference(effects, *np.full((3, *effects.shape), np.nan))
    beta = np.s_[..., layout.beta]
    if job.bootstrap:
        batch, losses = resample(_resamples, job, client, least=2)
        devices |= batch.devices
        warnings += losses
        inference = intervals.centred(effects, theory.widened(effects, batch.effects), job.level)
        # Where its sign is unsure, β's resamples form two clusters that no t interval describes.
        signed = intervals.percentile(effects[beta], batch.effects[beta], job.level)
        inference.low[beta] = np.minimum(signed.low, signed.estimate)
        inference.high[beta] = np.maximum(signed.high, signed.estimate)
    inference.p[:, layout.alpha] = theory.alpha_p
    inference.p[beta] = beta_p
    return Estimates(inference, theory.inference, None, devices, warnings)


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
    """One fit's effects, laid out as in `kernels.effects.estimands`."""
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
        stack[..., : len(sample.background)] = sample.background_at(terms).T[drawn]
        stack[..., sample.exposure_rows] = terms
        stack[..., sample.mediator_rows] = mediators[..., drawn].transpose(0, 2, 1)
        return np.concatenate(stack)

    def expected(predictions: np.ndarray, times: np.ndarray | float = 1) -> np.ndarray:
        with np.errstate(over="ignore"):  # an infinite mean marks the resample as failed
            means = MEANS.get(job.family, np.asarray)(predictions + world.weights.intercept)
        return (times * means) @ shares / shares.sum()

    categorical = [np.asarray(own) for size in sample.discrete for own in size if len(own) > 1]

    def each(terms: np.ndarray, after: np.ndarray, unmoved: np.ndarray) -> np.ndarray:
        """The mean outcome with one mediator at a time moved."""
        base = subjects(terms, world.before)
        moved = subjects(terms, after)
        means = expected(model.predict_replaced(base, columns, moved.T[columns]))
        for own in categorical:
            at_reference, at_levels, changes = _levels(model, base, moved, rows, columns[own])
            means[own] = unmoved + expected(at_levels, changes) - expected(at_reference, changes)
        return means

    def mean(terms: np.ndarray, mediators: np.ndarray) -> np.ndarray:
        return expected(model.predict(subjects(terms, mediators)))

    reference = np.asarray(sample.reference)
    sets = np.asarray([] if sample.sets is None else sample.sets, bool)
    effects = np.full((len(sample.steps), job.layout.size), np.nan)
    for row in job.labels:
        if not world.identified[row]:
            continue
        exposed = reference + sample.steps[row]
        after = np.asarray(world.after[row])
        four = [mean(x, m) for m in (world.before, after) for x in (reference, exposed)]
        partly = [np.where(members[:, None], after, world.before) for members in sets]
        at_reference = [*each(reference, after, four[0]), *(mean(reference, m) for m in partly)]
        when_exposed = [mean(exposed, mediators) for mediators in partly]
        betas = beta[None]
        if sample.interacting is not None:
            when_exposed = [*each(exposed, after, four[1]), *when_exposed]
            betas = np.tile(betas, 2)  # an importance is over all exposures
        means = Means._make(np.array([own], float) for own in (four, at_reference, when_exposed))
        with numerics(device, float64=True):
            effects[row] = _effect_rows(job.family, sample, world.shifts[row], betas, means)[0]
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
