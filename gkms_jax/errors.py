"""The one error and the one warning that users see, and the phrases they share."""

import difflib
from collections.abc import Collection, Iterable
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be analysed as given. The message names the cause and the remedy."""


class GkmsWarning(UserWarning):
    """A result that needs care. The same text is kept on the result."""


def listing(items: Iterable[object], most: int = 5) -> str:
    """Quote the first few items and count the rest."""
    items = list(items)
    shown = ", ".join(repr(str(item)) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(count: int, noun: str) -> str:
    """As in "1 row was" and "2 rows were"."""
    return f"1 {noun} was" if count == 1 else f"{count} {noun}s were"


def nearest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the known names closest to a misspelt one."""
    by_folded = {str(item).casefold(): item for item in known}
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=3)
    if close:
        return f"Did you mean {listing(by_folded[match] for match in close)}?"
    return f"Choose from {listing(by_folded.values(), most=8)}."


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        is_short = isinstance(value, str | Real | None)
        shown = repr(value) if is_short else f"<{type(value).__name__}>"
        known = listing(choices, most=20)
        raise InputError(f"{argument}={shown} is not known. Use one of {known}.")


def check_count(argument: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{argument}={value!r} must be a whole number of at least {least}.")


def check_fraction(argument: str, value: object, example: float = 0.2) -> None:
    if not isinstance(value, Real):
        raise InputError(f"{argument}={value!r} must be a number, such as {example}.")
    if not 0 < float(value) < 1:
        raise InputError(
            f"{argument}={value!r} must lie strictly between 0 and 1, for example {example}."
        )


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f'{purpose} needs {module}. In the gkms_jax checkout, run: pip install ".[{extra}]"'
        ) from error
