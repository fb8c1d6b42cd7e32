"""Sets of mediators whose effect is estimated as a whole: selected groups, and the selection."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gkms_jax.result import Selection
from gkms_jax.study.least_squares import dependent_columns, standard_scores
from gkms_jax.study.record import Study

NAMED_MEMBERS = 3


class Sets(NamedTuple):
    groups: dict[Hashable, list[Hashable]]  # by label, the names in the study that it has
    members: list[str]  # of each group, in words
    added: int = 0  # the study's last mediators, which were not selected

    def selected(self, study: Study) -> np.ndarray:
        return np.arange(len(study.names)) < len(study.names) - self.added

    def indicators(self, study: Study) -> np.ndarray | None:
        """A row for each group; then, if any were added, for the selected and for those."""
        is_selected = self.selected(study)
        groups = map(set, self.groups.values())
        rows = [is_selected & [name in own for name in study.names] for own in groups]
        if self.added:
            rows += [is_selected, ~is_selected]
        return np.array(rows, float) if rows else None


def selected_groups(result: Selection | None, study: Study) -> Sets:
    """A parcel is already one mediator: its voxels' mean."""
    if result is None or result.regions is not None or "group" not in result.table:
        return Sets({}, [])
    label_of = result.table.loc[result.table["selected"], "group"].to_dict()
    groups: dict[Hashable, list[Hashable]] = {}
    for name, candidate in zip(study.names, study.candidates, strict=True):
        groups.setdefault(label_of[candidate], []).append(name)
    return Sets(groups, [_in_words(names) for names in groups.values()])


def is_crowded(study: Study, sets: Sets) -> bool:
    """Whether groups have more members than the rows can tell apart, in a resample too."""
    if len(sets.groups) in (0, len(set(study.candidates))):
        return False
    terms = np.hstack([study.adjustment, study.exposure, study.mediators])
    if 2 * terms.shape[1] > len(terms):
        return True
    return bool(dependent_columns(terms)[-len(study.names) :].any())


def condensed(study: Study, sets: Sets) -> tuple[Study, Sets]:
    """Each group as one mediator: the first principal component of its standardised members."""
    components = []
    for names in sets.groups.values():
        scores = standard_scores(study.with_mediators(names).mediators)
        loadings = np.linalg.svd(scores, full_matrices=False)[2][0]
        components.append(scores @ loadings * np.copysign(1, loadings.sum()))
    mediators = standard_scores(np.column_stack(components))
    study = replace(study, names=tuple(sets.groups), mediators=mediators, indicators=())
    return study, sets._replace(groups={label: [label] for label in sets.groups})


def _in_words(names: list[Hashable]) -> str:
    shown = ", ".join(map(str, names[:NAMED_MEMBERS]))
    more = len(names) - NAMED_MEMBERS
    return f"{shown} and {more} more" if more > 0 else shown
