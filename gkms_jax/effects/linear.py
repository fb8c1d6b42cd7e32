"""The structural equation estimates, with normal-theory or bootstrap intervals."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gkms_jax.aliases import Client
from gkms_jax.backend.memory import fitting, free_bytes
from gkms_jax.backend.runtime import device_name, find_devices, numerics, root_key
from gkms_jax.effects import intervals, proportion
from gkms_jax.effects.intervals import Inference
from gkms_jax.effects.resampling import Batch, Estimates, Job, resample
from gkms_jax.kernels.effects.bootstrap import resampled_effects
from gkms_jax.kernels.effects.mediation import ON_MEAN_SCALE
from gkms_jax.kernels.effects.path_a import DRAWS
from gkms_jax.kernels.effects.variance import needs_sandwich, normal_theory, sandwich

CPU_CHUNK_BYTES = 2**25  # larger chunks fall out of cache and gain nothing
SEPARATED = (
    "The exposure or a mediator predicts the outcome perfectly in some rows, so its coefficient "
    "has no finite estimate and the intervals cannot be trusted. Use fewer mediators, or merge "
    "rare levels."
)


class Unresampled(NamedTuple):
    inference: Inference
    alpha_p: np.ndarray  # (rows, p), which has no floor
    finite: bool


def estimate(job: Job, client: Client | None) -> Estimates:
    device = find_devices(job.device)[0]
    inference, alpha_p, finite = unresampled(job, device)
    devices = {("jax", device_name(device))}
    warnings = [] if finite else [SEPARATED]
    if job.bootstrap == 0:
        return Estimates(inference, proportion.fieller(inference), devices, warnings)
    resamples, losses = resample(_resamples, job, client, least=250)
    inference = intervals.percentile(inference.estimate, resamples.effects, job.level)
    inference.p[:, : alpha_p.shape[1]] = alpha_p
    mediated = proportion.percentile(inference, resamples.effects, job.level)
    return Estimates(inference, mediated, devices | resamples.devices, warnings + losses)


def unresampled(job: Job, device: jax.Device) -> Unresampled:
    sample = job.sample
    is_robust = needs_sandwich(job.family, sample)
    with numerics(device, float64=True):
        theory = (sandwich if is_robust else normal_theory)(sample, family=job.family)
        effects, errors, finite = jax.device_get(theory)
    effects = effects[list(job.labels)]
    errors = errors[list(job.labels)]
    p, n = sample.mediators.shape
    freedom = np.full(3 * p + 3, n - sample.product_rows.stop)
    freedom[:p] = n - sample.exposure_rows.stop
    if is_robust:
        # The usual correction (Cameron and Miller 2015), which without clusters is HC1.
        units = sample.units
        errors = errors * np.sqrt(units / (units - 1) * (n - 1) / freedom)
        inference = exact = intervals.symmetric(effects, errors, job.level, units - 1)
    else:
        inference = intervals.symmetric(effects, errors, job.level)
        exact = intervals.symmetric(effects, errors * np.sqrt(n / freedom), job.level, freedom)
    return Unresampled(inference, exact.p[:, :p], bool(finite))


def _resamples(job: Job, indices: range) -> Iterator[Batch]:
    devices = find_devices(job.device)
    mesh = Mesh(np.array(devices), ("resamples",))
    used = {("jax", device_name(device)) for device in devices}
    per_device = min(_resamples_at_once(job, devices), math.ceil(job.bootstrap / len(devices)))
    size = len(devices) * per_device
    everywhere = NamedSharding(mesh, PartitionSpec())
    with numerics(devices[0], float64=True):
        key, sample = jax.device_put((root_key(job.seed), job.sample), everywhere)
    for start in indices[::size]:
        # The last chunk runs past the end, to keep one shape.
        chunk = np.arange(start, start + size, dtype=np.uint32)
        with numerics(float64=True):
            effects = resampled_effects(key, chunk, sample, family=job.family, mesh=mesh)
        yield Batch(np.asarray(effects)[: indices.stop - start], used)


def _resamples_at_once(job: Job, devices: list[jax.Device]) -> int:
    """How many resamples fit in one device's memory."""
    sample = job.sample
    p, n = sample.mediators.shape
    classes = 1 if sample.response.classes is None else len(sample.response.classes)
    d = classes * sample.product_rows.stop
    draws = DRAWS if sample.discrete else 1
    by_subject = sum(rows.size for rows in sample.discrete) * 3 * sample.exposure_rows.stop
    if job.family in ON_MEAN_SCALE:
        by_subject += 2 * len(sample.steps) * classes * draws * (3 * p + 3)
    bytes_each = 8 * (n * (3 * d + by_subject) + 8 * d * d)
    budget = min(free_bytes(device) for device in devices) // 4
    if devices[0].platform == "cpu":
        budget = min(budget // len(devices), CPU_CHUNK_BYTES)
    return fitting(budget, bytes_each)
