"""What an analysis returns, and how it reads."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from gkms_jax.errors import listing
from gkms_jax.study.notes import Note
from gkms_jax.study.record import Study

SHOWN_ROWS = 30
SHOWN_NOTES = 12


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The mediators that a method selected, with all that is needed to report them.

    Attributes:
        table: one row per input mediator, indexed by name. `selected` is always there, and `note` says why
            a mediator was left out or needs care. GKMS adds `w`, `z_a`, `z_a_knockoff`, `z_b`, `z_b_knockoff`, and
            `least_fdr`, the least target that selects it; with groups `group`; with several draws
            `frequency` and `e_value`.
        threshold: the least W that is selected, infinite if there is none. With several draws it applies
            to `e_value`. NaN for a comparator that has no W.
        fdr: the target.
        method: "gkms" or a comparator's name.
        study: the encoded data on all usable rows, narrowed to the selected mediators.
        settings: the seed and every choice as it was resolved, in plain JSON types.
        devices: the device that each library really used.
        diagnostics: measures of the knockoffs' quality.
        warnings: reasons for care, each with a remedy.
        held_out: marks the rows of `study` that selection did not see, if any.
    """

    table: pd.DataFrame
    threshold: float
    fdr: float
    method: str
    study: Study
    settings: dict[str, Any] = field(default_factory=dict)
    devices: dict[str, str] = field(default_factory=dict)
    diagnostics: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    held_out: np.ndarray | None = None

    @property
    def selected(self) -> list[Hashable]:
        """The selected mediators' names, in input order."""
        return self.table.index[self.table["selected"]].tolist()

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was dropped, filled in or inferred."""
        return self.study.notes

    def __repr__(self) -> str:
        caption, rows = leading_rows(self)
        body = [caption, rows.to_string(float_format="{:.3g}".format), ""] if len(rows) else []
        return "\n".join([headline(self), _method_line(self), "", *body, *_remarks(self)]).rstrip()

    def _repr_html_(self) -> str:
        caption, rows = leading_rows(self)
        remarks = "".join(f"<li>{escape(remark)}</li>" for remark in _remarks(self))
        return (
            f"<p><b>{escape(headline(self))}</b><br>{escape(_method_line(self))}</p><p>{escape(caption)}</p>"
            f"{rows.to_html(float_format='{:.3g}'.format)}<ul>{remarks}</ul>"
        )


def full_table(study: Study, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Spread columns over the analysed mediators to all input mediators, saying why some were dropped."""
    names = pd.Index(study.input_names, name="mediator", tupleize_cols=False)
    table = pd.DataFrame(
        {"note": ""} | columns, index=pd.Index(study.names, name="mediator", tupleize_cols=False)
    )
    if len(table) < len(names):
        selected = table["selected"].reindex(names, fill_value=False)
        labels = {"group": object} if "group" in table else {}  # or the gaps would turn 3 into 3.0
        table = table.astype(labels).reindex(names).assign(selected=selected)
    reasons = {
        item: note.message
        for note in study.notes
        if note.kind == "mediators"
        for item in note.items
    }
    remarks = table.pop("note").tolist()
    return table.assign(
        note=[reasons.get(*pair) for pair in zip(study.input_names, remarks, strict=True)]
    )


def headline(result: Selection) -> str:
    """The answer in a sentence."""
    table, study = result.table, result.study
    count = f"{len(result.selected) or 'None'} of {len(table)} candidates"
    if "group" in table and result.selected:
        count += f", in {table.loc[table['selected'], 'group'].nunique()} groups,"
    return (
        f"{count} {'was' if len(result.selected) < 2 else 'were'} selected as mediating the effect of "
        f"{study.exposure_name} on {study.outcome_name}, at a target FDR of {result.fdr:g}."
    )


def why_empty(result: Selection) -> str:
    """Why nothing was selected, and what that does not mean."""
    reason = "No candidate was strong enough on both paths."
    if result.method == "gkms" and result.settings["threshold"] == "knockoff+":
        least = math.ceil(1 / result.fdr - 1e-9)
        reason = (
            f"Knockoff+ cannot select fewer than 1/q = {least} at this target, "
            f"and no {least} candidates stood clear of their knockoffs on both paths."
        )
    return f"{reason} This is not evidence that there are no mediators."


def lost_both_paths(columns: Any) -> Any:
    """Marks the selected that their knockoffs beat twice, which also gives a positive W."""
    lost_a, lost_b = (columns[z] < columns[f"{z}_knockoff"] for z in ("z_a", "z_b"))
    return columns["selected"] & lost_a & lost_b


def leading_rows(result: Selection) -> tuple[str, pd.DataFrame]:
    """The selected rows, strongest first; or the strongest candidates when there are none."""
    table = result.table.drop(columns=["note", "z_a_knockoff", "z_b_knockoff"], errors="ignore")
    if "least_fdr" in table:
        table = table.sort_values(["least_fdr", "w"], ascending=[True, False], kind="stable")
    chosen = table[table["selected"]].drop(columns="selected")
    if len(chosen):
        cut = f" (the first {SHOWN_ROWS}; the table has all)" if len(chosen) > SHOWN_ROWS else ""
        return f"Selected{cut}:", chosen.head(SHOWN_ROWS)
    if "least_fdr" not in table:
        return "", chosen
    strongest = (
        table[
            (table["w"] > 0)
            & (result.table["z_b"] > result.table["z_b_knockoff"]).reindex(table.index)
        ]
        .drop(columns="selected")
        .head(10)
    )
    return (
        "Strongest candidates, with the least target that selects each (least_fdr; inf if none does):",
        strongest,
    )


def _method_line(result: Selection) -> str:
    used = len(result.study.rows) - (0 if result.held_out is None else int(result.held_out.sum()))
    parts = [f"{used} subjects", f"method {result.method}"]
    parts += [
        f"{key} {result.settings[key]}"
        for key in ("statistic", "knockoffs", "seed")
        if key in result.settings
    ]
    if "held_out_loss" in result.settings:
        parts[2] += " (chosen by auto)"
    return "; ".join(parts) + "."


def _remarks(result: Selection) -> list[str]:
    notes = [f"Note: {note.message}" for note in result.notes]
    if len(notes) > SHOWN_NOTES:
        notes[SHOWN_NOTES:] = [f"Note: {len(notes) - SHOWN_NOTES} more are in `notes` (run.json)."]
    if "z_a" in result.table and len(doubtful := result.table.index[lost_both_paths(result.table)]):
        notes.insert(
            0,
            f"Note: Weaker than their knockoffs on both paths, so probably false: {listing(doubtful)}.",
        )
    empty = [] if result.selected else [why_empty(result)]
    return [*empty, *(f"Warning: {text}" for text in result.warnings), *notes]
