"""What effect estimation returns, and how it reads."""

from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

SHOWN_ROWS = 40


@dataclass(frozen=True, eq=False, repr=False)
class Effects:
    """Mediation effects with their intervals and p-values.

    With an exposure of more than two levels, both frames have an outer index level, "contrast".

    Attributes:
        table: by "mediator": `alpha`, `beta` and `indirect`, each with `_low`, `_high` and `_p`.
        summary: by "effect" (direct, indirect, total): `estimate`, `low`, `high` and `p`.
        contrast: the exposures that are compared, in the user's labels or units.
        scale: the unit of the direct, indirect and total effects.
        settings: the seed and every choice as it was resolved, in plain JSON types.
        notes: how to read the numbers, and reasons for care.
    """

    table: pd.DataFrame
    summary: pd.DataFrame
    contrast: str
    scale: str
    settings: dict[str, Any]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        tables = [f"{caption}\n{frame.to_string()}\n" for caption, frame in _readable(self)]
        return "\n".join([*_heading(self), "", *tables, *(f"Note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        headline, method = map(escape, _heading(self))
        tables = "".join(
            f"<p>{escape(caption)}</p>{frame.to_html()}" for caption, frame in _readable(self)
        )
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return f"<p><b>{headline}</b><br>{method}</p>{tables}<ul>{notes}</ul>"


def _heading(effects: Effects) -> tuple[str, str]:
    model, bootstrap, level, rows, seed = map(
        effects.settings.get, ("model", "bootstrap", "level", "rows", "seed")
    )
    source = f"{bootstrap} resamples, seed {seed}" if bootstrap else "normal theory"
    intervals = (
        f"{100 * (level or 0):g}% intervals from {source}"
        if bootstrap or model == "linear"
        else "no intervals"
    )
    return (
        f"Effects of {effects.contrast} ({effects.scale}).",
        f"{rows} subjects; {model} model; {intervals}.",
    )


def _readable(effects: Effects) -> list[tuple[str, pd.DataFrame]]:
    def cells(frame: pd.DataFrame, *columns: str) -> list[str]:
        return [
            f"{value:.3g}" if pd.isna(low) else f"{value:.3g} ({low:.3g}, {high:.3g})"
            for value, low, high in frame[list(columns)].to_numpy()
        ]

    def with_p(columns: dict[str, list[str]], p: pd.Series) -> pd.DataFrame:
        shown = p.map(
            lambda value: "" if pd.isna(value) else f"{value:.2g}" if value >= 1e-16 else "<1e-16"
        )
        return pd.DataFrame(columns | {str(p.name): shown.tolist()}, index=p.index)

    summary, table = effects.summary, effects.table.head(SHOWN_ROWS)
    frames = [
        ("Overall:", with_p({"estimate": cells(summary, "estimate", "low", "high")}, summary["p"]))
    ]
    if len(table):
        paths = {
            path: cells(table, path, f"{path}_low", f"{path}_high")
            for path in ("alpha", "beta", "indirect")
        }
        cut = (
            f" (the first {SHOWN_ROWS}; the table has all)"
            if len(effects.table) > SHOWN_ROWS
            else ""
        )
        frames.append((f"By mediator{cut}:", with_p(paths, table["indirect_p"])))
    return frames
