"""The record of something done to the user's data."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Literal

from gkms_jax.errors import listing

Kind = Literal[
    "rows",
    "mediators",
    "confounders",
    "imputed",
    "imputed confounder",
    "transformed",
    "info",
    "warning",
]
EXCLUDED = "as asked"  # the reason in the note on columns that the user excluded


@dataclass(frozen=True)
class Note:
    """One sentence on what was done, and every row label or column name that it concerns.

    The kinds "rows", "mediators" and "confounders" say that these were dropped. A reader's
    "warning" becomes one of the result's warnings.
    """

    kind: Kind
    message: str
    items: tuple[Hashable, ...] = ()


def listed(kind: Kind, message: str, items: Iterable[Hashable]) -> list[Note]:
    """A note that ends by naming its items, or no note if there are none."""
    own = tuple(items)
    return [Note(kind, f"{message}: {listing(dict.fromkeys(own))}.", own)] if own else []
