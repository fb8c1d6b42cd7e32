"""A change to the whole process that lasts only while some thread needs it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from threading import Lock
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Shared(Generic[Value]):
    """A context that the first thread to come enters, and the last to go leaves."""

    def __init__(self, context: Callable[[], AbstractContextManager[Value]]) -> None:
        self._context = context
        self._lock = Lock()
        self._holders = 0
        self._entered = ExitStack()

    @contextmanager
    def held(self) -> Iterator[Value]:
        with self._lock:
            if self._holders == 0:
                self._value = self._entered.enter_context(self._context())
            self._holders += 1
        try:
            yield self._value
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._entered.close()
