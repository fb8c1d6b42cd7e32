"""Hand a sweep's tasks to this machine's devices, or to a Dask cluster."""

from collections.abc import Iterator, Sequence
from concurrent.futures import as_completed
from dataclasses import dataclass
from math import ceil

import jax

from gkms_jax.aliases import Client
from gkms_jax.backend import cluster, threads
from gkms_jax.backend.memory import analysis_bytes, batch_size
from gkms_jax.backend.runtime import cores, find_devices
from gkms_jax.choices import DeviceKind
from gkms_jax.simulation.methods import Method
from gkms_jax.simulation.replicates import Task, run_batched, run_one
from gkms_jax.simulation.sources import Cell, Source, mediator_count
from gkms_jax.storage.checkpoint import Row

LARGEST_CHUNK = 256
LEAST_BATCHED_TASK = 8  # replicates; a smaller task would spend its time on the checkpoint


@dataclass(frozen=True, eq=False)
class Work:
    """All that a worker needs besides its task."""

    source: Source
    methods: dict[str, Method]
    device: DeviceKind
    chunk: int | None
    replicates: int

    def batched_task_size(self, cell: Cell, devices: list[jax.Device] | None = None) -> int:
        """The replicates in a batched task: a whole number of batches on these devices."""
        devices = devices or find_devices(self.device)
        batch = self._chunk_size(cell, devices) * len(devices)
        return batch * ceil(LEAST_BATCHED_TASK / batch)

    def run(self, task: Task, devices: list[jax.Device] | None = None) -> tuple[Task, list[Row]]:
        devices = devices or find_devices(self.device)
        method = self.methods[task.label]
        if task.batched:
            assert not callable(self.source)
            # A task that was cut for a smaller device is not padded to this one's width.
            chunk = min(self._chunk_size(task.cell, devices), ceil(task.size / len(devices)))
            return task, run_batched(self.source, method, task, devices, chunk)
        return task, [run_one(self.source, method, task, seed, devices[0]) for seed in task.seeds]

    def _chunk_size(self, cell: Cell, devices: list[jax.Device]) -> int:
        """How many replicates a device takes at once."""
        if self.chunk is not None:
            return self.chunk
        assert not callable(self.source)
        p = mediator_count(self.source, cell)
        linear = all(method == "lasso" for method in self.methods.values())
        bytes_each = analysis_bytes(p, cell["n"], dense=True, linear=linear)
        per_device = ceil(self.replicates / len(devices))
        return batch_size(devices[0], bytes_each, min(per_device, LARGEST_CHUNK))


def batched_task_sizes(work: Work, cells: Sequence[Cell], client: Client | None) -> list[int]:
    """For the cell of each batched job. On a cluster the workers' devices decide, not ours."""
    if client is None or not cells:
        return [work.batched_task_size(cell) for cell in cells]
    with cluster.connected(client) as connection:
        wanted = dict(cluster.spread(work.batched_task_size, cells, connection))
        workers = max(1, len(connection.nthreads()))
    enough_for_all = max(LEAST_BATCHED_TASK, ceil(work.replicates * len(cells) / workers))
    return [min(wanted[index], enough_for_all) for index in range(len(cells))]


def finished(
    work: Work, tasks: Sequence[Task], client: Client | None
) -> Iterator[tuple[Task, list[Row]]]:
    """Each task with its rows, as it finishes."""
    if client is not None:
        yield from (done for _, done in cluster.spread(work.run, tasks, client, _as_failed))
        return
    devices = find_devices(work.device)
    copies = 1
    if devices[0].platform == "cpu":  # one replicate cannot keep the cores busy
        copies = max(1, min(cores(), threads.MOST_CPU_THREADS) // len(devices))
    # A batched task is spread over all devices. Any other has one device to itself.
    batched = [task for task in tasks if task.batched]
    yield from _in_threads(work, batched, [devices] * copies)
    single = [task for task in tasks if not task.batched]
    yield from _in_threads(work, single, [[device] for device in devices] * copies)


def _as_failed(task: Task) -> tuple[Task, list[Row]]:
    """The rows of a task that kills workers. The rest of the sweep goes on."""
    return task, [{"error": f"KilledWorker: {cluster.KILLED}"} for _ in task.seeds]


def _in_threads(
    work: Work, tasks: Sequence[Task], slots: list[list[jax.Device]]
) -> Iterator[tuple[Task, list[Row]]]:
    with threads.started(work.run, tasks, slots) as futures:
        yield from (future.result() for future in as_completed(futures))
