"""Independent tasks side by side in this process, each with devices that no other thread is using."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

from gkms_jax.backend.runtime import cores
from gkms_jax.backend.trees import limit_threads


@contextmanager
def started(
    function: Callable[[Any, Any], Any], tasks: Sequence[Any], slots: Sequence[Any]
) -> Iterator[list[Future]]:
    """A future of `function(task, slot)` for each task, with a thread for each slot."""
    free: SimpleQueue[Any] = SimpleQueue()
    for slot in slots:
        free.put(slot)

    def in_slot(task: Any) -> Any:
        slot = free.get()
        try:
            return function(task, slot)
        finally:
            free.put(slot)

    pool = ThreadPoolExecutor(
        len(slots), initializer=limit_threads, initargs=(max(1, cores() // len(slots)),)
    )
    try:
        yield [pool.submit(in_slot, task) for task in tasks]
    finally:
        pool.shutdown(cancel_futures=True)  # so that an interrupt does not wait for the rest
