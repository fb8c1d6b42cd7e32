"""Independent tasks on a Dask cluster. Dask is imported only when a client is given."""

import os
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, nullcontext, suppress
from operator import attrgetter
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Generic, TypeVar

from gkms_jax.aliases import Client
from gkms_jax.backend.runtime import process_cores, versions
from gkms_jax.backend.threads import use_cores
from gkms_jax.errors import InputError, import_extra

if TYPE_CHECKING:
    import distributed

Task = TypeVar("Task")
Result = TypeVar("Result")
Value = TypeVar("Value")

QUIET_SECONDS = 10.0  # without a result, before the scheduler is asked whether it has workers
NUMERICAL = ("jax", "jaxlib", "optax", "xgboost")  # Dask compares Python, NumPy and pandas itself
KILLED = (
    "Every Dask worker that ran this task died, most often for lack of memory. "
    "Give the workers more, or fewer threads each; their logs have the cause."
)


def spread(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    client: Client,
    if_killed: Callable[[Task], Result] | None = None,
) -> Iterator[tuple[int, Result]]:
    """Yield (index, function(tasks[index])) as tasks finish.

    Dask reruns the tasks of a worker that dies, so they must be deterministic and free of side
    effects. A task that kills every worker that tries it is an error, unless `if_killed` gives a
    result in its place.
    """
    with connected(client) as cluster:
        try:
            session = _Session(cluster, function)
            killed = yield from session.run(dict(enumerate(tasks)))
            for index in killed:
                # Dask blames all the tasks that a dead worker held. Alone, the harmless ones pass.
                if len(killed) == 1 or (yield from session.run({index: tasks[index]})):
                    if if_killed is None:
                        raise ChildProcessError(KILLED)
                    yield index, if_killed(tasks[index])
        except CancelledError as error:
            raise _lost_scheduler() from error


def connected(client: Client) -> AbstractContextManager["distributed.Client"]:
    """A client made from an address is closed afterwards. The caller's own stays open."""
    dask = import_extra("distributed", "dask", "Running on a cluster")
    if isinstance(client, dask.Client):
        if client.status != "running":
            raise InputError("The Dask client is closed or has lost its scheduler. Make a new one.")
        return nullcontext(client)
    if not isinstance(client, str):
        raise InputError(f"client must be a Dask Client or a scheduler address, not {client!r}.")
    try:
        return dask.Client(client, set_as_default=False, timeout=20)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client!r}. "
            "Give the address that `dask scheduler` printed."
        ) from error


class _Session(Generic[Task, Result]):
    """One function on one cluster, and what the user has been told about that cluster."""

    def __init__(self, cluster: "distributed.Client", function: Callable[[Task], Result]) -> None:
        self._cluster = cluster
        self._warned: set[str] = set()
        # The function may hold a whole data set. As a task of its own it is sent once and, unlike
        # scattered data, is rebuilt if its worker dies.
        self._function = cluster.submit(attrgetter("value"), _Opaque(function), pure=False)

    def run(self, tasks: Mapping[int, Task]) -> Generator[tuple[int, Result], None, list[int]]:
        """Yield the results by index. Return the indices of the tasks that Dask gave up on."""
        from distributed import KilledWorker

        done: SimpleQueue[distributed.Future] = SimpleQueue()
        pending = {self._submit(task): index for index, task in tasks.items()}
        for future in pending:
            future.add_done_callback(done.put)
        killed = []
        try:
            while pending:
                future = self._next(done)
                index = pending.pop(future)
                try:
                    result, theirs = future.result()
                except KilledWorker:
                    killed.append(index)
                    continue
                self._compare(theirs)
                yield index, result
        finally:
            if pending and self._cluster.status == "running":
                with suppress(OSError):  # the scheduler may be what failed
                    self._cluster.cancel(list(pending))
        return killed

    def _submit(self, task: Task) -> "distributed.Future":
        if self._cluster.status != "running":
            raise _lost_scheduler()
        release = versions()["gkms_jax"]
        return self._cluster.submit(_applied, self._function, _Opaque(task), release, pure=False)

    def _next(self, done: "SimpleQueue[distributed.Future]") -> "distributed.Future":
        while True:
            with suppress(Empty):
                return done.get(timeout=QUIET_SECONDS)
            if self._cluster.status != "running":
                raise _lost_scheduler()
            if not self._cluster.nthreads():  # not an error: they may be in a job queue
                self._warn(
                    "The Dask scheduler has no workers, so the work is waiting for one. "
                    f"Start them with: dask worker {self._cluster.scheduler.address}"
                )

    def _compare(self, theirs: Mapping[str, str]) -> None:
        # xgboost-cpu and the CUDA builds are one library under other names.
        libraries = {name.partition("-")[0]: version for name, version in theirs.items()}
        for name, ours in versions().items():
            library = name.partition("-")[0]
            if library in NUMERICAL and libraries.get(library, ours) != ours:
                self._warn(
                    f"A Dask worker has {library} {libraries[library]}, and this process has "
                    f"{ours}, so a seed may not repeat its result. "
                    "Install the same versions everywhere."
                )

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, RuntimeWarning, stacklevel=1)


def _lost_scheduler() -> ConnectionError:
    return ConnectionError(
        "The Dask scheduler went away or cancelled the work. Start it and run again; "
        "a sweep with a checkpoint resumes where it stopped."
    )


class _Opaque(Generic[Value]):
    """Keeps Dask from searching a value for futures and rebuilding its tuples and records."""

    def __init__(self, value: Value) -> None:
        self.value = value


def _applied(
    function: Callable[[Task], Result], box: _Opaque[Task], release: str
) -> tuple[Result, dict[str, str]]:
    """What a worker runs. Its versions go back with each result, since workers come and go."""
    from distributed import get_worker

    worker = get_worker()
    own = versions()
    if own["gkms_jax"] != release:
        raise InputError(
            f"The Dask worker at {worker.address} has gkms_jax {own['gkms_jax']}, "
            f"and this process has {release}. Install the same release everywhere."
        )
    use_cores(_cores_for_a_task(worker.state.nthreads))
    return function(box.value), own


def _cores_for_a_task(worker_threads: int) -> int:
    """A worker cannot see who shares its cores, so a task takes one, or OMP_NUM_THREADS."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    allowed = int(asked) if asked.isdecimal() else 1
    return max(1, min(allowed, process_cores() // worker_threads))
