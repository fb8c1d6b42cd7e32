"""The structural equation estimates, with normal-theory or bootstrap intervals."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gkms_jax.backend.memory import fitting, free_bytes
from gkms_jax.backend.runtime import device_name, find_devices, numerics, root_key
from gkms_jax.effects import intervals
from gkms_jax.effects.resampling import Batch, Estimates, Job, resample
from gkms_jax.kernels.effects.bootstrap import resampled_effects
from gkms_jax.kernels.effects.mediation import normal_theory

CPU_CHUNK_BYTES = 2**25  # larger chunks fall out of cache and gain nothing
SEPARATED = (
    "The exposure or a mediator predicts the outcome perfectly in some rows, so its coefficient has no "
    "finite estimate and the intervals cannot be trusted. Use fewer mediators, or merge rare levels."
)


def estimate(job: Job, client: Any) -> Estimates:
    device, reported = find_devices(job.device)[0], list(job.labels)
    with numerics(device, float64=True):
        effects, errors, finite = jax.device_get(normal_theory(job.sample, family=job.family))
    devices, warnings = {("jax", device_name(device))}, [] if finite else [SEPARATED]
    if job.bootstrap == 0:
        return Estimates(
            intervals.normal(effects[reported], errors[reported], job.level), devices, warnings
        )
    resamples, losses = resample(_resamples, job, client, least=250)
    inference = intervals.percentile(effects[reported], resamples.effects, job.level)
    return Estimates(inference, devices | resamples.devices, warnings + losses)


def _resamples(job: Job, indices: range) -> Iterator[Batch]:
    devices = find_devices(job.device)
    mesh, used = (
        Mesh(np.array(devices), ("resamples",)),
        {("jax", device_name(one)) for one in devices},
    )
    size = len(devices) * min(_lanes(job, devices), math.ceil(job.bootstrap / len(devices)))
    with numerics(devices[0], float64=True):
        key, sample = jax.device_put(
            (root_key(job.seed), job.sample), NamedSharding(mesh, PartitionSpec())
        )
    for start in indices[::size]:
        chunk = np.arange(
            start, start + size, dtype=np.uint32
        )  # the last is padded, to keep one shape
        with numerics(float64=True):
            effects = np.asarray(
                resampled_effects(key, chunk, sample, family=job.family, mesh=mesh)
            )
        yield Batch(effects[: indices.stop - start], used)


def _lanes(job: Job, devices: list[Any]) -> int:
    """How many resamples a device takes at once."""
    (k, n), p, d = (
        job.sample.exposure.shape,
        len(job.sample.mediators),
        job.sample.mediator_rows.stop,
    )
    by_subject = 2 * k * (3 * p + 3) if job.family in ("binomial", "poisson") else 0
    each = 8 * (n * (3 * d + by_subject) + 8 * d * d)
    budget = min(free_bytes(device) for device in devices) // 4
    if devices[0].platform == "cpu":
        budget = min(budget // len(devices), CPU_CHUNK_BYTES)
    return fitting(budget, each)
