"""Hand a sweep's tasks to this machine's devices, or to a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

from gkms_jax import cluster
from gkms_jax.runtime import cores, find_devices
from gkms_jax.simulation.replicates import Row, Task, batch_width, run_batched, run_one
from gkms_jax.trees import limit_threads

LEAST_BATCHED_TASK = 8  # replicates; a smaller task would spend its time on the checkpoint


@dataclass(frozen=True, eq=False)
class Work:
    """All that a worker needs besides its task."""

    source: Any
    methods: dict[str, Any]
    device: str
    chunk: int | None
    replicates: int

    def width(self, cell: dict[str, Any], label: str, devices: list[Any]) -> int:
        most = -(-self.replicates // len(devices))
        fitting = batch_width(self.source, cell, self.methods[label], devices[0], min(most, 256))
        return fitting and (self.chunk or fitting)

    def task_size(self, cell: dict[str, Any], label: str, devices: list[Any]) -> int:
        step = self.width(cell, label, devices) * len(devices)
        return step * -(-LEAST_BATCHED_TASK // step) if step else 1

    def run(self, task: Task, devices: list[Any] | None = None) -> list[Row]:
        devices, method = devices or find_devices(self.device), self.methods[task.label]
        if width := self.width(task.cell, task.label, devices):
            return run_batched(self.source, method, task, devices, width)
        return [run_one(self.source, method, task, seed, devices[0]) for seed in task.seeds]


def finished(work: Work, tasks: Sequence[Task], client: Any) -> Iterator[tuple[Task, list[Row]]]:
    """Each task with its rows, as it finishes."""
    if client is not None:
        yield from ((tasks[index], rows) for index, rows in cluster.spread(work.run, tasks, client))
        return
    devices = find_devices(work.device)
    # One replicate cannot keep a CPU's cores busy, so several run side by side.
    copies = max(1, min(cores(), 8) // len(devices)) if devices[0].platform == "cpu" else 1
    batched = [bool(work.width(task.cell, task.label, devices)) for task in tasks]
    yield from _threads(work.run, [t for t, b in zip(tasks, batched, strict=True) if b], [devices] * copies)
    single = [[device] for device in devices] * copies
    yield from _threads(work.run, [t for t, b in zip(tasks, batched, strict=True) if not b], single)


def _threads(
    run: Callable[[Task, list[Any]], list[Row]], tasks: list[Task], slots: list[list[Any]]
) -> Iterator[tuple[Task, list[Row]]]:
    """A thread for each slot of devices."""
    free: SimpleQueue[list[Any]] = SimpleQueue()
    for slot in slots:
        free.put(slot)

    def in_slot(task: Task) -> tuple[Task, list[Row]]:
        slot = free.get()
        try:
            return task, run(task, slot)
        finally:
            free.put(slot)

    with ThreadPoolExecutor(len(slots), initializer=limit_threads, initargs=(max(1, cores() // len(slots)),)) as pool:
        try:
            yield from (future.result() for future in as_completed([pool.submit(in_slot, task) for task in tasks]))
        finally:
            pool.shutdown(cancel_futures=True)
