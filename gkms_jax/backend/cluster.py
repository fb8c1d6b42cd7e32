"""Independent tasks on a Dask cluster. Nothing here is imported or started unless a client is given."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from gkms_jax.backend.runtime import cores
from gkms_jax.backend.trees import limit_threads
from gkms_jax.errors import InputError, import_extra


def spread(
    function: Callable[[Any], Any], tasks: Sequence[Any], client: Any
) -> Iterator[tuple[int, Any]]:
    """Yield (index, function(tasks[index])) as tasks finish, on a Dask client or scheduler address.

    Dask reruns the tasks of a worker that dies, so they must be deterministic and free of side effects.
    """
    distributed = import_extra("distributed", "dask", "Running on a cluster")
    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(
                    distributed.Client(client, set_as_default=False, timeout=20)
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {client!r}. Give the address that `dask scheduler` printed."
                ) from error
        elif not isinstance(client, distributed.Client):
            raise InputError(
                f"client must be a Dask Client or a scheduler address, not {client!r}."
            )
        # The function may hold a whole data set. As a task of its own it is sent once and, unlike
        # scattered data, is rebuilt if its worker dies.
        shared = client.submit(_unwrapped, _Opaque(function), pure=False)
        futures = [client.submit(_applied, shared, _Opaque(task), pure=False) for task in tasks]
        stack.callback(client.cancel, [shared, *futures])
        index = {future.key: position for position, future in enumerate(futures)}
        for future, result in distributed.as_completed(
            futures, loop=client.loop, with_results=True
        ):
            yield index[future.key], result


class _Opaque:
    """Keeps Dask from searching a value for futures and rebuilding its tuples and records."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrapped(box: _Opaque) -> Any:
    return box.value


def _applied(function: Callable[[Any], Any], box: _Opaque) -> Any:
    from distributed import get_worker

    limit_threads(max(1, cores() // get_worker().state.nthreads))
    return function(box.value)
