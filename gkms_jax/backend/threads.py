"""Independent tasks side by side in this process, each thread with its own slot of devices."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import TypeVar

import jax

from gkms_jax.backend.runtime import core_share, cores, numerics, progress

MOST_CPU_THREADS = 8  # each holds its own data, and more would wait for memory
GPU_THREADS = 2  # one prepares data on the host while the GPU works on the other's

Task = TypeVar("Task")
Slot = TypeVar("Slot")
Result = TypeVar("Result")


def use_cores(count: int) -> None:
    """Keep the calling thread to its share, in xgboost and in any pool that it starts."""
    import xgboost

    core_share.set(count)
    xgboost.set_config(nthread=count)  # for this thread alone. Pools that share cores are very slow


@contextmanager
def started(
    function: Callable[[Task, Slot], Result], tasks: Sequence[Task], slots: Sequence[Slot]
) -> Iterator[list[Future[Result]]]:
    """A future of `function(task, slot)` for each task, with a thread for each slot."""
    free: SimpleQueue[Slot] = SimpleQueue()
    for slot in slots:
        free.put(slot)

    def in_slot(task: Task) -> Result:
        slot = free.get()
        try:
            return function(task, slot)
        finally:
            free.put(slot)

    cores_each = max(1, cores() // len(slots))
    pool = ThreadPoolExecutor(len(slots), initializer=use_cores, initargs=(cores_each,))
    try:
        yield [pool.submit(in_slot, task) for task in tasks]
    finally:
        pool.shutdown(cancel_futures=True)  # so that an interrupt does not wait for the rest


def slots_of(devices: Sequence[jax.Device]) -> list[jax.Device]:
    """A device for each thread. One task keeps only one core of a CPU busy."""
    if devices[0].platform != "cpu":
        return list(devices) * GPU_THREADS
    return list(devices) * max(min(cores(), MOST_CPU_THREADS) // len(devices), 1)


def on_devices(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    devices: Sequence[jax.Device],
    label: str,
) -> Iterator[Result]:
    """Each task's result, in order, from whichever device was free."""

    def on_device(task: Task, device: jax.Device) -> Result:
        with numerics(device):
            return function(task)

    with (
        started(on_device, tasks, slots_of(devices)) as futures,
        progress(len(tasks), label) as bar,
    ):
        while futures:
            yield futures.pop(0).result()
            bar.update()
