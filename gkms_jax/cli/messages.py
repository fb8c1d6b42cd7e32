"""Messages for a terminal: they name flags in place of Python's arguments, and fit its width."""

import re
import textwrap
from collections.abc import Collection

WIDTH = 100
RENAMED = {"client": "scheduler"}
# An argument, its value if it has one, and the flag that some messages already add in brackets.
ARGUMENT = re.compile(
    r"""(?<![\w'"/=-])(?P<name>[a-z_]+)="""
    r"""(?P<value>'[^']*'|"[^"]*"|gkms\.|[-+]?\w+(?:[.+-]\w+)*)?(?: \(--[^)]*\))?"""
)
SELECT_FUNCTION = re.compile(r"\bgkms\.select\b(?!\()")
QUOTED_ARGUMENT = re.compile(r"`([a-z_]+)`")
CLASS_PREFIX = re.compile(r"(?<![=(])\bgkms\.(?=[A-Z])")


def fitted(text: str) -> str:
    """With each line broken to fit, but never within a word, so that a path can be copied."""
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, text.split("\n")))


def with_flags(message: str, known: Collection[str]) -> str:
    """Rewrite the arguments that the running command has as flags.

    >>> message = "Use family='cox', or overwrite=True (--overwrite). n=3."
    >>> with_flags(message, {"family", "overwrite"})
    'Use --family cox, or --overwrite. n=3.'
    """
    if "method" in known:
        message = SELECT_FUNCTION.sub("--method gkms", message)
    message = QUOTED_ARGUMENT.sub(
        lambda match: f"{match[1]}=" if match[1] in known else match[0], message
    )
    message = ARGUMENT.sub(lambda match: _as_flag(match, known), message)
    return CLASS_PREFIX.sub("Python's gkms.", message)


def _as_flag(match: re.Match[str], known: Collection[str]) -> str:
    name = RENAMED.get(match["name"], match["name"])
    value = match["value"]
    if name not in known or value == "gkms.":
        return match[0]
    flag = f"--{name.replace('_', '-')}"
    if value in (None, "True"):
        return flag
    if value == "None":
        return f"{flag} none"
    if value == "False":
        return f"no {flag}"
    if re.fullmatch(r"'[\w.+-]+'", value):  # a shell needs no quotes around it
        value = value[1:-1]
    looks_like_flag = value.lstrip("'").startswith("-") and not re.fullmatch(r"-[\d.]*", value)
    return f"{flag}={value}" if looks_like_flag else f"{flag} {value}"
