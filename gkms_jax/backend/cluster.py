"""Independent tasks on a Dask cluster. Dask is imported only when a client is given."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Generic, TypeVar

from gkms_jax.aliases import Client
from gkms_jax.backend.runtime import cores
from gkms_jax.backend.trees import limit_threads
from gkms_jax.errors import InputError, import_extra

if TYPE_CHECKING:
    import distributed

Task = TypeVar("Task")
Result = TypeVar("Result")
Value = TypeVar("Value")


def spread(
    function: Callable[[Task], Result], tasks: Sequence[Task], client: Client
) -> Iterator[tuple[int, Result]]:
    """Yield (index, function(tasks[index])) as tasks finish.

    Dask reruns the tasks of a worker that dies, so they must be deterministic and free of side
    effects.
    """
    dask = import_extra("distributed", "dask", "Running on a cluster")
    with _connected(client) as cluster:
        # The function may hold a whole data set. As a task of its own it is sent once and, unlike
        # scattered data, is rebuilt if its worker dies.
        shared = cluster.submit(_unwrapped, _Opaque(function), pure=False)
        futures = [cluster.submit(_applied, shared, _Opaque(task), pure=False) for task in tasks]
        index = {future.key: position for position, future in enumerate(futures)}
        try:
            for future, result in dask.as_completed(futures, loop=cluster.loop, with_results=True):
                yield index[future.key], result
        finally:
            cluster.cancel([shared, *futures])


def _connected(client: Client) -> AbstractContextManager["distributed.Client"]:
    """A client made from an address is closed afterwards. The caller's own stays open."""
    import distributed

    if isinstance(client, distributed.Client):
        return nullcontext(client)
    if not isinstance(client, str):
        raise InputError(f"client must be a Dask Client or a scheduler address, not {client!r}.")
    try:
        return distributed.Client(client, set_as_default=False, timeout=20)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client!r}. "
            "Give the address that `dask scheduler` printed."
        ) from error


class _Opaque(Generic[Value]):
    """Keeps Dask from searching a value for futures and rebuilding its tuples and records."""

    def __init__(self, value: Value) -> None:
        self.value = value


def _unwrapped(box: _Opaque[Value]) -> Value:
    return box.value


def _applied(function: Callable[[Task], Result], box: _Opaque[Task]) -> Result:
    from distributed import get_worker

    limit_threads(max(1, cores() // get_worker().state.nthreads))
    return function(box.value)
