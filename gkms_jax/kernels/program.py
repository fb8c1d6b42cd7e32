"""`jax.jit` for the kernels that an analysis calls from the host, with a shorter first call.

Inside another kernel, a program is an ordinary jitted function. The host code between programs runs
on known values in a single analysis, and is itself traced in a sweep. The functions at the end let
it skip work in the first case and still trace in the second.
"""

import functools
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from types import MethodType, ModuleType
from typing import Generic, Self, TypeAlias, TypeVar

import jax
import numpy as np
from jax import Array
from jax.extend.core import find_top_trace

Result = TypeVar("Result")
Tree = TypeVar("Tree")
Kernel: TypeAlias = Callable[..., Result]

# XLA's older CPU code generator compiles in half the time, to code nearly as fast. 0.11 has none.
OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None

#: Given a kernel and its arguments, this stands in for the call while JAX traces it.
recall: ContextVar[Callable[[Kernel, tuple, dict], object] | None] = ContextVar(
    "recall", default=None
)


class Program(Generic[Result]):
    """A jitted function or method. XLA takes options only for the outermost one."""

    def __init__(self, kernel: Kernel[Result], static_argnames: str | Sequence[str] = ()) -> None:
        @functools.wraps(kernel)
        def recalled(*arguments: object, **named: object) -> object:
            if stand_in := recall.get():
                return stand_in(kernel, arguments, named)
            return kernel(*arguments, **named)

        functools.update_wrapper(self, kernel)
        self.kernel = kernel
        self._inner = jax.jit(kernel, static_argnames=static_argnames)
        self._outermost = jax.jit(
            recalled, static_argnames=static_argnames, compiler_options=OPTIONS
        )

    def __call__(self, *arguments: object, **named: object) -> Result:
        is_outermost = type(find_top_trace(())).__name__ == "EvalTrace"
        return (self._outermost if is_outermost else self._inner)(*arguments, **named)

    def __get__(self, instance: object, owner: type | None = None) -> Self | Kernel[Result]:
        return self if instance is None else MethodType(self, instance)

    def __reduce__(self) -> str:
        """By name, as a function is. A result's `predict` holds one."""
        return self.kernel.__qualname__


def program(*static_argnames: str) -> Callable[[Kernel[Result]], Program[Result]]:
    """A decorator. The named arguments are compiled in."""
    return functools.partial(Program, static_argnames=static_argnames)


def once(values: Array) -> Array:
    """The same values, kept in memory. XLA would otherwise work them out afresh for each use.

    On the CPU it ignores its own barrier, but it fuses nothing across a loop.
    """

    def negated_twice(values: Array) -> Array:
        return jax.lax.fori_loop(0, 2, lambda _, values: -values, values)

    barrier = jax.lax.optimization_barrier
    return jax.lax.platform_dependent(values, cpu=negated_twice, default=barrier)


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def surely(flags: Array | np.ndarray | bool) -> bool:
    """Whether any of these is known to be true."""
    return not is_traced(flags) and bool(np.any(np.asarray(flags)))


def maybe(flags: Array | np.ndarray | bool) -> bool:
    """Whether any of these is true, or is not known yet."""
    return is_traced(flags) or surely(flags)


def fetched(tree: Tree) -> Tree:
    """As NumPy arrays, if the values are known. Small steps on those need no compiling."""
    return tree if is_traced(tree) else jax.device_get(tree)


def namespace(tree: object) -> ModuleType:
    """NumPy for what `fetched` could fetch, and otherwise JAX's version of it."""
    return jax.numpy if is_traced(tree) else np
