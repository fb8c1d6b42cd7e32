"""Messages name Python arguments. On the command line they should name flags."""

import re
from collections.abc import Collection

RENAMED = {"client": "scheduler"}
# An argument, its value if it has one, and the flag that some messages already add in brackets.
ARGUMENT = re.compile(
    r"""(?<![\w'"/=-])(?P<name>[a-z_]+)="""
    r"""(?P<value>'[^']*'|"[^"]*"|gkms\.|[-+]?\w+(?:[.+-]\w+)*)?(?: \(--[^)]*\))?"""
)


def with_flags(message: str, known: Collection[str]) -> str:
    """Rewrite the arguments that the running command has as flags.

    >>> with_flags("Use family='cox', or overwrite=True (--overwrite). n=3.", {"family", "overwrite"})
    'Use --family cox, or --overwrite. n=3.'
    """

    def flag(match: re.Match[str]) -> str:
        name, value = RENAMED.get(match["name"], match["name"]), match["value"]
        if name not in known or value == "gkms.":
            return match[0]
        option = f"--{name.replace('_', '-')}"
        if value in (None, "True", "False"):
            return f"no {option}" if value == "False" else option
        if re.fullmatch(r"'[\w.+-]+'", value):
            value = value[1:-1]
        looks_like_flag = value.lstrip("'").startswith("-") and not re.fullmatch(r"-[\d.]*", value)
        return f"{option}{'=' if looks_like_flag else ' '}{value}"

    if "method" in known:
        message = re.sub(r"\bgkms\.select\b(?!\()", "--method gkms", message)
    return re.sub(r"(?<![=(])\bgkms\.(?=[A-Z])", "Python's gkms.", ARGUMENT.sub(flag, message))
