"""Users' inputs as one validated, named, encoded record. Nothing below this layer sees pandas."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gkms_jax.choices import Family
from gkms_jax.study.notes import Note
from gkms_jax.study.space import Space

ROLES = ("exposure", "mediators", "outcome", "confounders")
SPARE_ROWS = 8  # beyond the design's columns: fewer leaves nothing to cross-validate on


@dataclass(frozen=True, eq=False)
class Study:
    """Complete rows and usable mediators, in the user's units.

    Attributes:
        exposure: (n, k). The value itself, or one indicator for each level after the first.
        mediators: (n, p), the columns in `names`.
        outcome: (n,) values or level codes; for Cox (n, 2), time and event.
        confounders: (n, c), categories as indicators, of full rank, without an intercept.
        exposure_levels, outcome_levels: labels in code order; empty for a continuous variable.
        rows: the label of each row.
        input_names: every mediator that was given, dropped ones included.
        notes: what was dropped, filled in or inferred.
    """

    exposure: np.ndarray
    mediators: np.ndarray
    outcome: np.ndarray
    confounders: np.ndarray
    family: Family
    names: tuple[Hashable, ...]
    input_names: tuple[Hashable, ...]
    rows: tuple[Hashable, ...]
    exposure_name: str
    exposure_levels: tuple[Hashable, ...]
    outcome_name: str
    outcome_levels: tuple[Hashable, ...]
    confounder_names: tuple[str, ...]
    notes: tuple[Note, ...] = ()
    space: Space | None = None

    @property
    def columns(self) -> np.ndarray:
        """Where each of `names` stands in `input_names`."""
        position = {name: index for index, name in enumerate(self.input_names)}
        return np.array([position[name] for name in self.names], dtype=int)

    def with_mediators(self, names: Sequence[Hashable]) -> Self:
        position = {name: index for index, name in enumerate(self.names)}
        columns = [position[name] for name in names]
        return replace(self, names=tuple(names), mediators=self.mediators[:, columns])

    def with_rows(self, rows: np.ndarray) -> Self:
        """The study on some rows, given as positions or as a mask. Its design may lose rank."""
        positions = np.arange(len(self.rows))[rows]
        return replace(
            self,
            exposure=self.exposure[positions],
            mediators=self.mediators[positions],
            outcome=self.outcome[positions],
            confounders=self.confounders[positions],
            rows=tuple(self.rows[position] for position in positions),
        )
