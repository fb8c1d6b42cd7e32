"""The record of something done to the user's data."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Note:
    """One sentence on what was done, and every row label or column name that it concerns.

    The kinds "rows", "mediators" and "confounders" say that these were dropped. A reader's
    "warning" becomes one of the result's warnings.
    """

    kind: Literal[
        "rows",
        "mediators",
        "confounders",
        "imputed",
        "imputed confounder",
        "transformed",
        "info",
        "warning",
    ]
    message: str
    items: tuple[Hashable, ...] = ()
