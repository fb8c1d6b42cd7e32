"""Every program that JAX dispatches, down to a lone `jnp` operation, lowered for CUDA.

JAX has no public hook for this, so the tool's requirements pin its version.
"""

import gc
import math
import mmap
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cache
from unittest.mock import patch

import jax
import numpy as np
from jax._src import pjit
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from benchmarks.gpu.replay import Turns, counting, labelled

# Only a callback needs the real backend in order to be lowered.
NEEDS_BACKEND = "is different from the lowering platform"

_run = pjit._pjit_call_impl_python


@dataclass(frozen=True, eq=False)
class Program:
    name: str
    module: str = ""
    cards: int = 1
    refusal: str = ""  # why it could not be lowered


@dataclass
class Use:
    """What one call of the library did with a program."""

    runs: int = 0
    turns: Turns = field(default_factory=Turns)
    held_bytes: int = 0  # the most that was on a device when it started, its arguments included


_programs: dict[ClosedJaxpr, Program] = {}


@contextmanager
def recorded(*, shapes_only: bool = False) -> Iterator[dict[Program, Use]]:
    """With `shapes_only` nothing is computed, and the host code goes on with stand-ins."""
    uses: dict[Program, Use] = {}
    gc.collect()
    earlier = jax.live_arrays()

    def dispatch(*arguments: jax.Array, jaxpr: ClosedJaxpr, name: str, **rest: object) -> object:
        if jaxpr not in _programs:
            _programs[jaxpr] = _lowered(name, jaxpr, arguments)
        use = uses.setdefault(_programs[jaxpr], Use())
        use.runs += 1
        uploaded = [each for each in arguments if isinstance(each, np.ndarray)]
        held = _bytes([*jax.live_arrays(), *uploaded]) - _bytes(earlier)
        use.held_bytes = max(use.held_bytes, held)
        if shapes_only and not any(_is_key(each) for each in jaxpr.out_avals):
            return [_stand_in(each) for each in jaxpr.out_avals], None, None, []
        for_cpu, turns = _counting(jaxpr)
        turns.clear()
        results = _run(*arguments, jaxpr=for_cpu, name=name, **rest)
        jax.block_until_ready(results[0])
        use.turns += turns
        return results

    with (
        patch.object(pjit, "_pjit_call_impl_python", dispatch),
        patch.object(pjit, "_get_fastpath_data", lambda *_: None),  # or C++ takes the later calls
    ):
        yield uses


def unrecorded() -> AbstractContextManager[object]:
    """For making a call's data, which is no part of the call."""
    return patch.object(pjit, "_pjit_call_impl_python", _run)


def _lowered(name: str, jaxpr: ClosedJaxpr, arguments: tuple[jax.Array, ...]) -> Program:
    """Exported, as the cache of traces does it on a GPU. That also refuses a host callback."""
    function = jax.jit(jaxpr_as_fun(labelled(jaxpr)))
    try:
        exported = jax.export.export(function, platforms=["cuda"])(*arguments)
    except Exception as error:  # not raised, since the library may catch it and go on
        is_callback = NEEDS_BACKEND in str(error)
        return Program(name, refusal="it has a host callback" if is_callback else repr(error))
    return Program(name, exported.mlir_module(), exported.nr_devices)


@cache
def _counting(jaxpr: ClosedJaxpr) -> tuple[ClosedJaxpr, Turns]:
    turns = Turns()
    return counting(jaxpr, turns), turns


def _bytes(arrays: list[jax.Array | np.ndarray]) -> int:
    return sum(each.nbytes for each in arrays)


def _is_key(shape: ShapedArray) -> bool:
    return jax.dtypes.issubdtype(shape.dtype, jax.dtypes.prng_key)


def _stand_in(like: ShapedArray) -> jax.Array:
    """Ones send the host code down its longer ways. Matrices of data stay 0, to take no memory."""
    values = untouched(like.shape, like.dtype)
    if values.ndim < 2 or values.dtype.kind != "f":
        values[...] = 1
    return jax.device_put(values, may_alias=True)


def untouched(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros on pages of their own, which JAX then uses without a copy."""
    size = math.prod(shape)
    pages = mmap.mmap(-1, max(size * dtype.itemsize, 1), flags=mmap.MAP_PRIVATE)
    return np.frombuffer(pages, dtype, size).reshape(shape)
