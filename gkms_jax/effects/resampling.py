"""Runs a model's resamples here or on a cluster, and accounts for those that fail."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gkms_jax.aliases import Client
from gkms_jax.backend.cluster import spread
from gkms_jax.backend.runtime import progress
from gkms_jax.choices import DeviceKind
from gkms_jax.effects.choices import Model
from gkms_jax.effects.intervals import Inference
from gkms_jax.errors import InputError
from gkms_jax.kernels.effects.estimands import Layout, layout_of
from gkms_jax.kernels.effects.sample import Sample

CLUSTER_TASKS = 32  # enough to even out the workers' loads; each one must outweigh its overhead

Devices = set[tuple[str, str]]  # (library, device that it really used)


@dataclass(frozen=True, eq=False)
class Job:
    """All that a model needs. `labels` names the rows of effects to report."""

    sample: Sample
    labels: dict[int, str]
    family: str
    model: Model
    bootstrap: int
    level: float
    device: DeviceKind
    seed: int

    @property
    def layout(self) -> Layout:
        return layout_of(self.family, self.sample)


class Batch(NamedTuple):
    effects: np.ndarray  # (resamples, rows, size)
    devices: Devices
    separated: int = 0  # resamples in which a coefficient has no finite estimate


class Estimates(NamedTuple):
    inference: Inference
    linear: Inference  # the linear model's, whichever model was fitted
    resamples: np.ndarray | None  # if the intervals are their percentiles
    devices: Devices
    warnings: list[str]


Resampler = Callable[[Job, range], Iterator[Batch]]


def resample(
    resampler: Resampler, job: Job, client: Client | None, least: int
) -> tuple[Batch, list[str]]:
    """Every resample of the reported contrasts, in order, and warnings.

    A task for a cluster has at least `least` resamples.
    """
    indices = range(job.bootstrap)
    batches = {}
    if client is None:
        finished: Iterator[tuple[int, Batch]] = enumerate(resampler(job, indices))
    else:
        size = max(least, job.bootstrap // CLUSTER_TASKS)
        tasks = [indices[start : start + size] for start in indices[::size]]
        finished = spread(partial(_task, resampler, job), tasks, client)
    with progress(job.bootstrap, "Bootstrap") as bar:
        for position, batch in finished:
            batches[position] = batch
            bar.update(len(batch.effects))
    effects, devices, separated = _joined([batches[position] for position in sorted(batches)])
    effects = effects[:, list(job.labels)]
    failed = ~np.isfinite(effects).all(axis=2)
    effects[failed] = np.nan
    return Batch(effects, devices, separated), _account_for(failed.sum(axis=0), job)


def _task(resampler: Resampler, job: Job, indices: range) -> Batch:
    return _joined(list(resampler(job, indices)))


def _joined(batches: list[Batch]) -> Batch:
    devices = {device for batch in batches for device in batch.devices}
    effects = np.concatenate([batch.effects for batch in batches])
    return Batch(effects, devices, sum(batch.separated for batch in batches))


def _account_for(failures: np.ndarray, job: Job) -> list[str]:
    warnings = []
    for label, count in zip(job.labels.values(), failures, strict=True):
        loss = (
            f"{count} of {job.bootstrap} resamples could not estimate {label}, for want of a rare "
            "level or of enough distinct rows"
        )
        if job.bootstrap - count < max(job.bootstrap / 2, 2):
            raise InputError(f"{loss}. Merge rare levels, use fewer mediators, or use bootstrap=0.")
        if count:
            warnings.append(f"{loss}. Its intervals come from the others and may be too narrow.")
    return warnings
