"""What an analysis returns. The modules beside this one say how it reads."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gkms_jax.aliases import Settings
from gkms_jax.study.notes import Note
from gkms_jax.study.record import Study

NAMED_MEMBERS = 20  # of a group; no set has more


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The mediators that a method selected, with all that is needed to report them.

    Attributes:
        table: one row per input mediator, indexed by name. `selected` is always there, and `note`
            says why a mediator was left out or needs care. GKMS adds `w`, `z_a`, `z_a_knockoff`,
            `z_b` and `z_b_knockoff` wherever the filter ran, and `frequency` and `e_value` with
            several draws; `p_a`, `p_b` and `weight` wherever the conditional rule ran; and always
            `least_fdr`, the least target that selects it. The members of a group or set share a
            label in `group`, and `members` names them, unless they are places in an image.
        threshold: wherever the filter ran, the least W that it selected, infinite if there is none.
            With several draws it applies to `e_value`. Under the conditional rule alone, the
            largest selected `p_a` or `p_b / weight`, or 0. NaN for a comparator that has no W.
        fdr: the target.
        method: "gkms" or a comparator's name.
        study: the encoded data on all usable rows, narrowed to the selected mediators. Its
            `unselected` has the other candidates with the strongest path b.
        settings: the seed and every choice as it was resolved, in plain JSON types. `rule` is the
            one that gave the list, and `level` is its level.
        devices: the device that each library really used.
        diagnostics: measures of the knockoffs' quality.
        warnings: reasons for care, each with a remedy.
        held_out: marks the rows of `study` that selection did not see, if any.
        regions: with parcels, one row for each: its `size`; its centre `x`, `y`, `z` and `width` in
            millimetres, and its `atlas` name, where these are known; then the columns of `table`.
            `study` and the effects are then of the parcels' means.
    """

    table: pd.DataFrame
    threshold: float
    fdr: float
    method: str
    study: Study
    settings: Settings = field(default_factory=dict)
    devices: dict[str, str] = field(default_factory=dict)
    diagnostics: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    held_out: np.ndarray | None = None
    regions: pd.DataFrame | None = None

    @property
    def selected(self) -> list[Hashable]:
        """The selected mediators' names, in input order."""
        return self.table.index[self.table["selected"]].tolist()

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was dropped, filled in or inferred."""
        return self.study.notes

    def __repr__(self) -> str:
        from gkms_jax.result.printing import as_text  # which imports this module

        return as_text(self)

    def _repr_html_(self) -> str:
        from gkms_jax.result.printing import as_html

        return as_html(self)


def full_table(study: Study, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for every input mediator, from columns over the analysed ones.

    The note of a mediator that was dropped says why.
    """
    analysed = pd.Index(study.candidates, name="mediator", tupleize_cols=False)
    inputs = pd.Index(study.input_names, name="mediator", tupleize_cols=False)
    table = pd.DataFrame({"note": ""} | columns, index=analysed)
    table = table[~analysed.duplicated()]  # a categorical mediator's columns have one verdict
    if "group" in table and study.space is None:
        table["members"] = _members(table["group"])
    if len(table) < len(inputs):
        if "group" in table:
            table = table.astype({"group": object})  # or the gaps would turn 3 into 3.0
        selected = table["selected"].reindex(inputs, fill_value=False)
        table = table.reindex(inputs).assign(selected=selected)
    notes = dict(zip(study.input_names, table.pop("note").tolist(), strict=True))
    for note in study.notes:
        if note.kind == "mediators":
            notes |= dict.fromkeys(note.items, note.message)
    return table.assign(note=[notes[name] for name in study.input_names])


def _members(labels: pd.Series) -> pd.Series:
    """Blank for a mediator that is a group by itself."""
    shared = labels[labels.duplicated(keep=False)]
    words = {
        label: in_words(own.index.tolist()) for label, own in shared.groupby(shared, sort=False)
    }
    return shared.map(words).astype(object).reindex(labels.index, fill_value="")


def in_words(members: Sequence[Hashable], most: int = NAMED_MEMBERS) -> str:
    shown = ", ".join(map(str, members[:most]))
    return shown if len(members) <= most else f"{shown} and {len(members) - most:,} more"


def tested_rows(result: Selection) -> pd.DataFrame:
    """The table of regions if parcels were tested, and otherwise that of the mediators."""
    return result.table if result.regions is None else result.regions


def dropped_items(result: Selection, kind: str) -> list[object]:
    return [item for note in result.notes if note.kind == kind for item in note.items]


def by_filter(result: Selection) -> bool:
    """Whether the knockoff filter gave the list. The first release recorded no rule."""
    return result.method == "gkms" and not is_conditional(result)


def is_conditional(result: Selection) -> bool:
    """Whether the conditional rule gave the list."""
    return result.settings.get("rule") == "conditional"


def ran_both_rules(result: Selection) -> bool:
    """Whether the conditional rule followed the filter's empty list."""
    return "law" in result.settings


def lost_both_paths(columns: pd.DataFrame | Mapping[str, np.ndarray]) -> pd.Series | np.ndarray:
    """Marks the selected that their knockoffs beat twice, which also gives a positive W."""
    lost_a = columns["z_a"] < columns["z_a_knockoff"]
    lost_b = columns["z_b"] < columns["z_b_knockoff"]
    return columns["selected"] & lost_a & lost_b
