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
from gkms_jax.effects import intervals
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
UNSTABLE = (
    "The outcome has too little information for so many terms: {}. The intervals are therefore "
    "large-sample ones, and they and the estimates can be far off. Use fewer mediators, merge rare "
    "levels, or ask for the overall effects, which take any number of candidates."
)
OFF_CENTRE = 0.16  # of the resamples on one side of the estimate, which is then an SD from them
ENOUGH_RESAMPLES = 40  # for that not to happen by chance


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
    plain = Estimates(theory.inference, theory.inference, None, devices, warnings)
    if job.bootstrap == 0:
        return plain
    batch, losses = resample(_resamples, job, client, least=250)
    if failure := _failure(job, theory.inference.estimate, batch):
        return plain._replace(warnings=[*warnings, UNSTABLE.format(failure)])
    resamples = theory.widened(theory.inference.estimate, batch.effects)
    inference = intervals.percentile(theory.inference.estimate, resamples, job.level)
    inference.p[:, job.layout.alpha] = theory.alpha_p
    return Estimates(inference, inference, resamples, devices | batch.devices, warnings + losses)


def _failure(job: Job, estimate: np.ndarray, batch: Batch) -> str | None:
    """Why the resamples' percentiles are no interval, if they are none.

    A resample has a third fewer distinct rows. A likelihood with many terms overfits them, which
    inflates its coefficients, and under separation without bound.
    """
    if batch.separated > job.bootstrap * (1 - job.level) / 2:
        return f"in {batch.separated} of {job.bootstrap} resamples they separate it perfectly"
    if job.bootstrap < ENOUGH_RESAMPLES:
        return None
    columns = np.r_[job.layout.beta, job.layout.effects]
    gaps = batch.effects[..., columns] - estimate[:, columns]
    fewer = np.minimum((gaps <= 1e-9).sum(axis=0), (gaps >= -1e-9).sum(axis=0))
    if (fewer < OFF_CENTRE * np.isfinite(gaps).sum(axis=0)).any():
        return "resamples come near to separating it, and lie to one side of the estimates"
    return None


def unresampled(job: Job, device: jax.Device) -> Unresampled:
    sample = job.sample
    kernel = sandwich if needs_sandwich(job.family, sample) else normal_theory
    with numerics(device, float64=True):
        theory = jax.device_get(kernel(sample, family=job.family))
    reported = list(job.labels)
    effects = theory.effects[reported]
    errors = theory.errors[reported]
    p, n = sample.mediators.shape
    spare = np.full(job.layout.size, n - sample.product_rows.stop)
    spare[:p] = n - sample.exposure_rows.stop
    if theory.freedom is None:
        exact = intervals.symmetric(effects, errors * np.sqrt(n / spare), job.level, spare)
        inference = intervals.symmetric(effects, errors, job.level)
        return Unresampled(inference, exact.p[:, :p], bool(theory.finite))

    # The usual correction (Cameron and Miller 2015), which without clusters is HC1.
    correction = np.sqrt(sample.units / (sample.units - 1) * (n - 1) / spare)
    freedom = theory.freedom[reported]
    overall = job.layout.differences
    freedom[:, overall] = freedom[:, overall].min(axis=1, keepdims=True)  # as Fieller's needs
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
            found = resampled_effects(key, chunk, sample, family=job.family, mesh=mesh)
        effects, finite = (np.asarray(values)[: indices.stop - start] for values in found)
        is_estimated = np.isfinite(effects).all(axis=(1, 2))
        yield Batch(effects, used, int(np.sum(is_estimated & ~finite)))


def _resamples_at_once(job: Job, devices: list[jax.Device]) -> int:
    """How many resamples fit in one device's memory."""
    sample = job.sample
    n = sample.exposure.shape[1]
    classes = 1 if sample.response.classes is None else len(sample.response.classes)
    d = classes * sample.product_rows.stop
    draws = DRAWS if sample.discrete else 1
    by_subject = sum(rows.size for rows in sample.discrete) * 3 * sample.exposure_rows.stop
    if job.family in ON_MEAN_SCALE:
        by_subject += 2 * len(sample.steps) * classes * draws * job.layout.size
    bytes_each = 8 * (n * (3 * d + by_subject) + 8 * d * d)
    budget = min(free_bytes(device) for device in devices) // 4
    if devices[0].platform == "cpu":
        budget = min(budget // len(devices), CPU_CHUNK_BYTES)
    return fitting(budget, bytes_each)
