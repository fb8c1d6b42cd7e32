"""The kinds of value that flags take, and which flags were given."""

from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypedDict

from gkms_jax.errors import InputError


class _Several(TypedDict):
    nargs: str
    action: str
    default: list[str]


#: For a flag that takes several values and may be repeated.
SEVERAL = _Several(nargs="+", action="extend", default=[])


class Once(Action):
    """Refuse a second value, which argparse would let replace the first."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, value: object, flag: str | None = None
    ) -> None:
        if getattr(namespace, self.dest) is not None:
            raise ArgumentError(self, "is given twice, but a run has only one")
        setattr(namespace, self.dest, value)


def fraction(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise ArgumentTypeError(
        f"{text!r} must lie strictly between 0 and 1: a share, not a percentage"
    )


def count(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise ArgumentTypeError(f"{text!r} must be a whole number of at least {least}")
        return int(text)

    return whole_number


def resamples(text: str) -> int:
    if text == "1":
        raise ArgumentTypeError("'1' gives no interval: use 0 for none, or at least 2")
    return count(0)(text)


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of the named flags that have a value, as keyword arguments."""
    values = {name: getattr(arguments, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def refuse(arguments: Namespace, *names: str, when: str) -> None:
    """Raise if any of the named flags was given. `when` says in what case it does nothing."""
    idle = list(given(arguments, *names))
    if idle:
        raise InputError(f"--{idle[0].replace('_', '-')} does nothing {when}. Leave it out.")
