"""What effect estimation returns, and how it reads."""

from dataclasses import dataclass
from html import escape

import pandas as pd

from gkms_jax.aliases import Settings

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
    settings: Settings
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
    settings = effects.settings
    model = settings.get("model")
    bootstrap = settings.get("bootstrap")
    coverage = f"{100 * (settings.get('level') or 0):g}%"
    if bootstrap:
        intervals = f"{coverage} intervals from {bootstrap} resamples, seed {settings.get('seed')}"
    elif model == "linear":
        intervals = f"{coverage} intervals from normal theory"
    else:
        intervals = "no intervals"
    return (
        f"Effects of {effects.contrast} ({effects.scale}).",
        f"{settings.get('rows')} subjects; {model} model; {intervals}.",
    )


def _readable(effects: Effects) -> list[tuple[str, pd.DataFrame]]:
    """Each table as text, with its caption."""
    summary = effects.summary
    overall = pd.DataFrame(index=summary.index)
    overall["estimate"] = _with_intervals(summary[["estimate", "low", "high"]])
    overall["p"] = [_p_text(p) for p in summary["p"]]
    if effects.table.empty:
        return [("Overall:", overall)]

    table = effects.table.head(SHOWN_ROWS)
    by_mediator = pd.DataFrame(index=table.index)
    for path in ("alpha", "beta", "indirect"):
        by_mediator[path] = _with_intervals(table[[path, f"{path}_low", f"{path}_high"]])
    by_mediator["indirect_p"] = [_p_text(p) for p in table["indirect_p"]]
    caption = "By mediator:"
    if len(effects.table) > SHOWN_ROWS:
        caption = f"By mediator (the first {SHOWN_ROWS}; the table has all):"
    return [("Overall:", overall), (caption, by_mediator)]


def _with_intervals(frame: pd.DataFrame) -> list[str]:
    return [
        f"{value:.3g}" if pd.isna(low) else f"{value:.3g} ({low:.3g}, {high:.3g})"
        for value, low, high in frame.to_numpy()
    ]


def _p_text(p: float) -> str:
    if pd.isna(p):
        return ""
    return f"{p:.2g}" if p >= 1e-16 else "<1e-16"
