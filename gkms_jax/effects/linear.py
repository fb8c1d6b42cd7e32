"""The structural equation estimates, with normal-theory or bootstrap intervals."""

import math
from collections.abc import Iterator

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gkms_jax.aliases import Client
from gkms_jax.backend.memory import fitting, free_bytes
from gkms_jax.backend.runtime import device_name, find_devices, numerics, root_key
from gkms_jax.effects import intervals
from gkms_jax.effects.resampling import Batch, Estimates, Job, resample
from gkms_jax.kernels.effects.bootstrap import resampled_effects
from gkms_jax.kernels.effects.mediation import ON_MEAN_SCALE, normal_theory

CPU_CHUNK_BYTES = 2**25  # larger chunks fall out of cache and gain nothing
SEPARATED = (
    "The exposure or a mediator predicts the outcome perfectly in some rows, so its coefficient "
    "has no finite estimate and the intervals cannot be trusted. Use fewer mediators, or merge "
    "rare levels."
)


def estimate(job: Job, client: Client | None) -> Estimates:
    device = find_devices(job.device)[0]
    reported = list(job.labels)
    with numerics(device, float64=True):
        effects, errors, finite = jax.device_get(normal_theory(job.sample, family=job.family))
    devices = {("jax", device_name(device))}
    warnings = [] if finite else [SEPARATED]
    if job.bootstrap == 0:
        inference = intervals.normal(effects[reported], errors[reported], job.level)
        return Estimates(inference, devices, warnings)
    resamples, losses = resample(_resamples, job, client, least=250)
    inference = intervals.percentile(effects[reported], resamples.effects, job.level)
    return Estimates(inference, devices | resamples.devices, warnings + losses)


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
    k, n = job.sample.exposure.shape
    p = len(job.sample.mediators)
    d = job.sample.mediator_rows.stop
    by_subject = 2 * k * (3 * p + 3) if job.family in ON_MEAN_SCALE else 0
    bytes_each = 8 * (n * (3 * d + by_subject) + 8 * d * d)
    budget = min(free_bytes(device) for device in devices) // 4
    if devices[0].platform == "cpu":
        budget = min(budget // len(devices), CPU_CHUNK_BYTES)
    return fitting(budget, bytes_each)
