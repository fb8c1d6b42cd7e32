"""Hand a sweep's tasks to this machine's devices, or to a Dask cluster."""

from collections.abc import Iterator, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass
from typing import Any

from gkms_jax.backend import cluster, threads
from gkms_jax.backend.memory import analysis_bytes, batch_size
from gkms_jax.backend.runtime import cores, find_devices
from gkms_jax.simulation.replicates import Row, Task, can_batch, run_batched, run_one
from gkms_jax.simulation.sources import mediator_count

WIDEST_BATCH = 256
LEAST_BATCHED_TASK = 8  # replicates; a smaller task would spend its time on the checkpoint


@dataclass(frozen=True, eq=False)
class Work:
    """All that a worker needs besides its task."""

    source: Any
    methods: dict[str, Any]
    device: str
    chunk: int | None
    replicates: int

    def task_size(self, cell: dict[str, Any], label: str, devices: list[Any]) -> int:
        if not can_batch(self.source, cell, self.methods[label]):
            return 1
        step = self._width(cell, devices) * len(devices)
        return step * -(-LEAST_BATCHED_TASK // step)

    def is_batched(self, task: Task) -> bool:
        return can_batch(self.source, task.cell, self.methods[task.label])

    def run(self, task: Task, devices: list[Any] | None = None) -> tuple[Task, list[Row]]:
        devices, method = devices or find_devices(self.device), self.methods[task.label]
        if self.is_batched(task):
            return task, run_batched(
                self.source, method, task, devices, self._width(task.cell, devices)
            )
        return task, [run_one(self.source, method, task, seed, devices[0]) for seed in task.seeds]

    def _width(self, cell: dict[str, Any], devices: list[Any]) -> int:
        """How many replicates a device takes at once."""
        each = analysis_bytes(mediator_count(self.source, cell), cell["n"], dense=True)
        return self.chunk or batch_size(
            devices[0], each, min(-(-self.replicates // len(devices)), WIDEST_BATCH)
        )


def finished(work: Work, tasks: Sequence[Task], client: Any) -> Iterator[tuple[Task, list[Row]]]:
    """Each task with its rows, as it finishes."""
    if client is not None:
        yield from (done for _, done in cluster.spread(work.run, tasks, client))
        return
    devices = find_devices(work.device)
    # One replicate cannot keep a CPU's cores busy, so several run side by side.
    copies = max(1, min(cores(), 8) // len(devices)) if devices[0].platform == "cpu" else 1
    for batched, slots in ((True, [devices]), (False, [[device] for device in devices])):
        chosen = [task for task in tasks if work.is_batched(task) == batched]
        with threads.started(work.run, chosen, slots * copies) as futures:
            yield from (future.result() for future in as_completed(futures))
