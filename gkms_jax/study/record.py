"""Users' inputs as one validated, named, encoded record. Nothing below this layer sees pandas."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gkms_jax.choices import Family, Transform
from gkms_jax.errors import InputError, listing
from gkms_jax.study.adjustment import splines
from gkms_jax.study.notes import Note
from gkms_jax.study.space import Place

ROLES = ("exposure", "mediators", "outcome", "confounders")
DESIGN = ("clusters", "weights", "prevalence")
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
        indicators: for mediators with over two levels, pairs of a column's name and its mediator's.
        notes: what was dropped, filled in or inferred.
        clusters: (n,), each row's cluster as a whole number; None if all rows are independent.
        weights: (n,), the sampling weights that were given, if any. All are positive.
        prevalence: of the outcome's second level in the population, for a case-control sample.
        quantile: of the outcome, for the family "quantile".
        terms: (n, t), further curves and products of confounders, which `term_names` names.
        moderation: (n, t), products of the exposure and confounders, which it names too.
        whole: the number of rows in the study that this is a part of, if it is one.
        warnings: what about the data can make an answer wrong.
        unselected: (n, u), in a selection's study: the other candidates with the strongest path b,
            which `unselected_names` names. The effects are checked against them.
        transform, min_present: as they were asked for. `notes` says what they did.
        pool: the study with every candidate, if this one was narrowed from it. It is not saved.
        overall: the arrays of `effects.overall.Fit`, which a saved study has in place of `pool`.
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
    space: Place | None = None
    clusters: np.ndarray | None = None
    weights: np.ndarray | None = None
    prevalence: float | None = None
    quantile: float | None = None
    terms: np.ndarray | None = None
    moderation: np.ndarray | None = None
    term_names: tuple[str, ...] = ()
    whole: int | None = None
    indicators: tuple[tuple[Hashable, Hashable], ...] = ()
    warnings: tuple[str, ...] = ()
    unselected: np.ndarray | None = None
    unselected_names: tuple[Hashable, ...] = ()
    transform: Transform = "auto"
    min_present: float = 0.0
    pool: "Study | None" = None
    overall: dict[str, np.ndarray] | None = None

    @property
    def adjustment(self) -> np.ndarray:
        """(n, terms): what stands for the confounders in every model. It may lack full rank."""
        added = [terms for terms in (self.terms, self.moderation) if terms is not None]
        return np.hstack([splines(self.confounders, self.whole), *added])

    @property
    def has_splines(self) -> bool:
        return splines(self.confounders, self.whole).shape[1] > self.confounders.shape[1]

    @property
    def population_weights(self) -> np.ndarray | None:
        """Weights with mean 1 that make these rows stand for the population, if they need any."""
        if self.prevalence is None:
            return None if self.weights is None else self.weights / self.weights.mean()
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        is_case = self.outcome == 1
        share = np.where(is_case, self.prevalence, 1 - self.prevalence)
        sampled = np.where(is_case, weights[is_case].sum(), weights[~is_case].sum())
        weights = weights * share / sampled
        return weights / weights.mean()

    @property
    def candidates(self) -> tuple[Hashable, ...]:
        """The input mediator of each of `names`. A categorical one has several columns."""
        owner = dict(self.indicators)
        return tuple(owner.get(name, name) for name in self.names)

    @property
    def categorical_columns(self) -> list[list[int]]:
        """The positions in `names` of each mediator's indicators, if it has over two levels."""
        owner = dict(self.indicators)
        found: dict[Hashable, list[int]] = {}
        for j, name in enumerate(self.names):
            if name in owner:
                found.setdefault(owner[name], []).append(j)
        return list(found.values())

    @property
    def columns(self) -> np.ndarray:
        """Where each of `candidates` stands in `input_names`."""
        position = {name: index for index, name in enumerate(self.input_names)}
        return np.array([position[name] for name in self.candidates], dtype=int)

    def refuse_categories(self, method: str, instead: str) -> None:
        if self.categorical_columns:
            names = listing(self.candidates[own[0]] for own in self.categorical_columns)
            raise InputError(
                f"{method} cannot take {names}, with more than two levels. Merge levels, leave "
                f"such mediators out, or use {instead}."
            )

    def with_mediators(self, names: Sequence[Hashable]) -> Self:
        position = {name: index for index, name in enumerate(self.names)}
        columns = [position[name] for name in names]
        mediators = self.mediators[:, columns]
        return replace(self, names=tuple(names), mediators=mediators, pool=self.pool or self)

    def with_unselected(self, names: Sequence[Hashable]) -> Self:
        """The study with these of `unselected_names` after its mediators."""
        if self.unselected is None or not names:
            return self
        added = self.unselected[:, [self.unselected_names.index(name) for name in names]]
        mediators = np.hstack([self.mediators, added])
        return replace(self, names=(*self.names, *names), mediators=mediators)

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
            clusters=None if self.clusters is None else self.clusters[positions],
            weights=None if self.weights is None else self.weights[positions],
            terms=None if self.terms is None else self.terms[positions],
            moderation=None if self.moderation is None else self.moderation[positions],
            unselected=None if self.unselected is None else self.unselected[positions],
            whole=self.whole or len(self.rows),
        )
