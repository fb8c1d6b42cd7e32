"""A shorter first analysis: a spare core compiles its last steps while the first ones compile."""

from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import jax

from gkms_jax.backend.runtime import cores, numerics
from gkms_jax.kernels.program import is_traced

_rehearsed: set[Hashable] = set()


@contextmanager
def rehearsing(steps: Callable[[], object], data: object, choices: Hashable) -> Iterator[None]:
    """Run `steps` meanwhile, the first time that data of these shapes meet these choices.

    Their result is dropped, and JAX keeps their programs. If they fail, the real call says why.
    """
    arrays, structure = jax.tree.flatten(data)
    device = jax.default_device.value
    kind = (tuple(array.shape for array in arrays), structure, choices, device)
    if is_traced(data) or cores() == 1 or kind in _rehearsed:
        yield
        return
    _rehearsed.add(kind)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(numerics(device)(steps))
        yield
