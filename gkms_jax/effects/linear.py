"""The structural equation estimates, with normal-theory or bootstrap intervals."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from scipy import special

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
    """`widening` is how much a sandwich's corrections for small samples lengthen each interval."""

    inference: Inference
    alpha_p: np.ndarray  # (rows, p), which has no floor
    finite: bool
    widening: np.ndarray | None = None

    def widened(self, estimate: np.ndarray, resamples: np.ndarray) -> np.ndarray:
        """Resamples are as narrow as an uncorrected sandwich (Hesterberg 2015)."""
        if self.widening is None:
            return resamples
        return estimate + self.widening * (resamples - estimate)


def estimate(job: Job, client: Client | None) -> Estimates:
    device = find_devices(job.device)[0]
    theory = unresampled(job, device)
    devices = {("jax", device_name(device))}
    warnings = [] if theory.finite else [SEPARATED]
    if job.bootstrap == 0:
        return Estimates(theory.inference, proportion.fieller(theory.inference), devices, warnings)
    batch, losses = resample(_resamples, job, client, least=250)
    resamples = theory.widened(theory.inference.estimate, batch.effects)
    inference = intervals.percentile(theory.inference.estimate, resamples, job.level)
    inference.p[:, : theory.alpha_p.shape[1]] = theory.alpha_p
    mediated = proportion.percentile(inference, resamples, job.level)
    return Estimates(inference, mediated, devices | batch.devices, warnings + losses)


def unresampled(job: Job, device: jax.Device) -> Unresampled:
    sample = job.sample
    kernel = sandwich if needs_sandwich(job.family, sample) else normal_theory
    with numerics(device, float64=True):
        theory = jax.device_get(kernel(sample, family=job.family))
    reported = list(job.labels)
    effects = theory.effects[reported]
    errors = theory.errors[reported]
    p, n = sample.mediators.shape
    spare = np.full(3 * p + 3, n - sample.product_rows.stop)
    spare[:p] = n - sample.exposure_rows.stop
    if theory.freedom is None:
        exact = intervals.symmetric(effects, errors * np.sqrt(n / spare), job.level, spare)
        inference = intervals.symmetric(effects, errors, job.level)
        return Unresampled(inference, exact.p[:, :p], bool(theory.finite))

    # The usual correction (Cameron and Miller 2015), which without clusters is HC1.
    correction = np.sqrt(sample.units / (sample.units - 1) * (n - 1) / spare)
    freedom = theory.freedom[reported]
    freedom[:, -3:] = freedom[:, -3:].min(axis=1, keepdims=True)  # Fieller's interval needs one
    inference = intervals.symmetric(effects, correction * errors, job.level, freedom)
    upper = (1 + job.level) / 2
    widening = correction * special.stdtrit(freedom, upper) / special.ndtri(upper)
    return Unresampled(inference, inference.p[:, :p], bool(theory.finite), widening)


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
