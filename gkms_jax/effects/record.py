"""What effect estimation returns, and how it reads."""

import textwrap
from collections.abc import Hashable
from dataclasses import dataclass, field
from html import escape
from math import inf, isclose, nan
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from gkms_jax.aliases import Settings
from gkms_jax.effects.choices import Ratio
from gkms_jax.effects.intervals import LEAST_PERMUTATIONS

WIDTH = 100
SHOWN_ROWS = 40
SHOWN_ADDED = 5
SHORTEST_NAME = 12  # characters, to which a name may be cut
NOT_ESTIMATED = "not estimated"
NEAR_ZERO = "The total effect is too near 0: its interval holds 0."
OPPOSED = "It is beyond 0 to 100%, as the direct and indirect estimates have opposite signs."
TOTALS_DISAGREE = (
    "Warning: The model of the selected mediators gives another total effect, {}, so one of the "
    "two models fits poorly. Prefer this total, which needs no model of the mediators. The other "
    "takes the exposure to shift a mediator alike in everyone, which is often wrong for a skewed "
    "one: put its logarithm in your table."
)
TOGETHER = (
    "No single candidate was selected, but together they carry an effect: the interval of the "
    "indirect effect through all of them excludes 0."
)
MODELS = {
    "binomial": "logistic",
    "multinomial": "multinomial logistic",
    "ordinal": "proportional-odds",
    "poisson": "Poisson",
    "quantile": "quantile",
    "cox": "Cox proportional-hazards",
}


def _no_proportion() -> pd.Series:
    return pd.Series(nan, ["estimate", "low", "high"], name="proportion")


@dataclass(frozen=True, eq=False, repr=False)
class Effects:
    """Mediation effects with their intervals and p-values.

    With an exposure of more than two levels, the frames have an outer index level, "contrast".
    With a multinomial outcome they have one called "class". A frame that does not apply is None.

    Attributes:
        table: by "mediator": `alpha`, `beta` and `indirect` (the pure one), each with `_low`,
            `_high` and `_p`. Under an interaction also `beta_exposed` and `total_indirect`. If
            unselected candidates were added, also `selected`, which is False for those.
        summary: by "effect" (direct, indirect, total): `estimate`, `low`, `high` and `p`. They are
            the pure direct and the total indirect effect.
        contrast: the exposures that are compared, in the user's labels or units.
        scale: the unit of the direct, indirect and total effects.
        settings: the seed and every choice as it was resolved, in plain JSON types.
        notes: how to read the numbers, and reasons for care.
        proportion: the proportion mediated: `estimate`, `low` and `high`, in a frame if there are
            outer levels. The interval is unbounded while the total effect's interval holds 0.
        bias: what `sensitivity` needs.
        decomposition: as `summary`, for the pure, total and average direct and indirect effects.
        proportions: the proportion mediated by the pure, total and average "indirect" effect.
        groups: by "group", the indirect effect through each selected group as a whole.
        parts: the indirect effect through the "selected" mediators, and through those that were
            added though "not selected".
        risks: of a binary outcome, with exposure and mediators each at the reference or exposed.
        e_values: of a binary outcome, each effect's `risk_ratio` and its E-values.
        remarks: the notes that are printed, by the table that they concern.
    """

    table: pd.DataFrame
    summary: pd.DataFrame
    contrast: str
    scale: str
    settings: Settings
    notes: tuple[str, ...]
    proportion: pd.Series | pd.DataFrame = field(default_factory=_no_proportion)
    bias: pd.DataFrame | None = None
    decomposition: pd.DataFrame | None = None
    proportions: pd.DataFrame | None = None
    groups: pd.DataFrame | None = None
    parts: pd.DataFrame | None = None
    risks: pd.DataFrame | None = None
    e_values: pd.DataFrame | None = None
    remarks: dict[str, list[str]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return _as_text(self, _blocks(self))

    def _repr_html_(self) -> str:
        answer, *method = map(escape, heading(self))
        blocks = "".join(
            f"<p>{escape(caption)}</p>{frame.to_html()}<p>{'<br>'.join(map(escape, remarks))}</p>"
            for caption, frame, remarks in _blocks(self)
        )
        return f"<p><b>{answer}</b><br>{' '.join(method)}</p>{blocks}"


class _Block(NamedTuple):
    caption: str
    cells: pd.DataFrame  # of text
    remarks: list[str]


def is_overall(effects: Effects) -> bool:
    return effects.settings.get("model") == "ridge"


def no_effect(effects: Effects) -> int:
    """The value of an effect that is none."""
    return int(effects.settings.get("scale") in get_args(Ratio))


def model_name(settings: Settings) -> str:
    model: str = settings.get("model", "linear")
    if model == "ridge" and not settings["penalised"]:
        return "linear"
    return MODELS.get(settings.get("family", ""), model) if model == "linear" else model


def is_floor(effects: Effects, path: str, p: float) -> bool:
    """Whether `p`, of "alpha", "beta" or an effect, is only the least that resampling can give."""
    resamples = effects.settings.get("bootstrap") or 0
    if effects.settings.get("model") == "linear":
        return resamples > 0 and isclose(p, 2 / (resamples + 1))
    if path == "beta":
        resamples = max(resamples, LEAST_PERMUTATIONS)
    return resamples > 0 and isclose(p, 1 / (resamples + 1))


def labelled(frame: pd.DataFrame, effects: Effects) -> pd.DataFrame:
    """A frame to show, where a candidate that was only adjusted for cannot pass for a finding."""
    if "selected" not in effects.table:
        return frame
    added = effects.table.index[~effects.table["selected"]].unique("mediator")
    labels = {name: f"{name} (not selected)" for name in added}
    return frame.rename(index=labels, level="mediator")


def findings(effects: Effects) -> pd.DataFrame:
    """A row for each selected group, by its label and members, or else for each mediator."""
    table = effects.table
    if "selected" in table:
        table = table[table["selected"]]
    if effects.groups is None:
        return table
    mediators = set(map(str, table.index.unique("mediator")))
    members = effects.groups["members"].groupby(level="group", sort=False).first()
    if mediators.issuperset(members):  # no group has two members, and a mediator's row says more
        return table
    labels = {
        label: own if own in mediators else f"{_group_name(label)}: {own}"
        for label, own in members.items()
    }
    return effects.groups.rename(index=labels, level="group")


def _group_name(label: Hashable) -> str:
    return label if isinstance(label, str) else f"group {label}"


def adjusted_for(effects: Effects) -> pd.DataFrame:
    """The rows of the candidates that were added to the model."""
    table = labelled(effects.table, effects)
    return table[~table["selected"]] if "selected" in table else table.iloc[:0]


def outer_label(key: object) -> str:
    """A row's contrast and class."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def proportion_sentences(proportion: pd.Series | pd.DataFrame) -> list[str]:
    if proportion.isna().to_numpy().all():
        return []
    names = [""] if isinstance(proportion, pd.Series) else map(outer_label, proportion.index)
    sentences = []
    for name, row in zip(names, proportion.to_numpy().reshape(-1, 3), strict=True):
        subject = f"Proportion mediated ({name})" if name else "Proportion mediated"
        estimate, low, high = (f"{100 * value:.0f}%" for value in row)
        if row[2] == inf:
            sentences.append(f"{subject}: not given. {NEAR_ZERO}")
        else:
            ends = "" if pd.isna(row[1]) else f" ({low} to {high})"
            caveat = "" if 0 <= round(row[0], 2) <= 1 else f" {OPPOSED}"
            sentences.append(f"{subject}: {estimate}{ends}.{caveat}")
    return sentences


def named_proportions(effects: Effects, named: bool) -> list[str]:
    """Of each decomposition if `named`, and otherwise of the summary's alone."""
    if effects.proportions is None or not named:
        return proportion_sentences(effects.proportion)
    return proportion_sentences(effects.proportions.rename(index="{} indirect".format, level=-1))


def says_more(effects: Effects, overall: Effects | None) -> bool:
    """With no mediator there is only a total effect, which the overall effects may have too."""
    return overall is None or len(effects.table) > 0 or effects.scale != overall.scale


def beside_overall(overall: Effects, effects: Effects | None) -> list[str]:
    """What the selected mediators carry, and whether the two models agree on the total."""
    if effects is None or effects.table.empty:
        return []
    rows = effects.summary.iloc[1::3] if effects.parts is None else effects.parts.iloc[::2]
    which = [f" ({outer_label(key[:-1])})" if rows.index.nlevels > 1 else "" for key in rows.index]
    scale = "" if effects.scale == overall.scale else f"; {effects.scale}"
    carried = [
        f"Through the selected mediators alone{own}: {text}{scale}."
        for own, text in zip(which, _with_intervals(rows), strict=True)
    ]
    return [*carried, *_disagreement(overall, effects)]


def without_a_list(selected: list[Hashable], overall: Effects | None) -> list[str]:
    """What the overall effects add to an empty list. Several contrasts would be several looks."""
    if selected or overall is None or len(overall.summary) > 3:
        return []
    indirect = overall.summary.iloc[1]
    return [TOGETHER] if indirect["low"] * indirect["high"] > 0 else []


def _disagreement(overall: Effects, effects: Effects) -> list[str]:
    """Both are from the same rows, so chance does not put each outside the other's interval."""
    if effects.scale != overall.scale or effects.settings["honest"]:
        return []
    totals = effects.summary.iloc[2::3]
    overall_totals = overall.summary.iloc[2::3]
    apart = totals[_is_outside(totals, overall_totals) & _is_outside(overall_totals, totals)]
    return [TOTALS_DISAGREE.format(_with_intervals(apart)[0])] if len(apart) else []


def _is_outside(rows: pd.DataFrame, intervals: pd.DataFrame) -> np.ndarray:
    estimate = rows["estimate"].to_numpy()
    return (estimate < intervals["low"].to_numpy()) | (estimate > intervals["high"].to_numpy())


def remarks_on(effects: Effects, table: str) -> list[str]:
    """Warnings that concern no other table stand beside the summary."""
    warnings = effects.settings.get("warnings", [])
    notes = effects.remarks.get(table, [])
    if table == "summary":
        placed = {note for own in effects.remarks.values() for note in own}
        notes = [*(warning for warning in warnings if warning not in placed), *notes]
    return [f"{'Warning' if note in warnings else 'Note'}: {note}" for note in notes]


def in_brief(effects: Effects, beside: Effects | None = None) -> str:
    """As it prints, with only the first table. `beside` are the selected mediators' effects."""
    return _as_text(effects, [_summary_block(effects, beside)])


def heading(effects: Effects) -> list[str]:
    """The answer, then what it is of and how it was found."""
    settings = effects.settings
    through = f" through all {settings['candidates']:,} candidates" if is_overall(effects) else ""
    _, indirect, total = _with_intervals(effects.summary.iloc[:3])
    if effects.table.empty and not through:
        answer = f"The total effect is {total}."
    else:
        answer = f"The indirect effect{through or ' through the modelled mediators'} is {indirect}."
    if len(effects.summary) > 3:
        answer = f"Direct, indirect and total effects{through}."
    clusters = settings.get("clusters")
    rows = f"rows in {clusters} clusters" if clusters else "subjects"
    return [
        answer,
        f"Effects of {effects.contrast} ({effects.scale}).",
        f"{settings.get('rows')} {rows}; {model_name(settings)} model; {_intervals(settings)}.",
    ]


def wrapped_lines(lines: list[str]) -> list[str]:
    return [
        textwrap.fill(line, WIDTH, subsequent_indent="  ", break_on_hyphens=False) for line in lines
    ]


def table_lines(cells: pd.DataFrame) -> list[str]:
    """A contrast heads its rows, and a name loses its middle if the line would be too long."""
    columns = [[name, *cells[name]] for name in cells.columns]
    columns = [[cell.rjust(2 + max(map(len, own))) for cell in own] for own in columns]
    header, *rows = map("".join, zip(*columns, strict=True))
    is_nested = cells.index.nlevels > 1
    names = [str(key[-1] if is_nested else key) for key in cells.index]
    room = min(max(map(len, names), default=0), max(WIDTH - len(header), SHORTEST_NAME))
    lines = [" " * room + header]
    outer = None
    for key, name, row in zip(cells.index, names, rows, strict=True):
        if is_nested and key[:-1] != outer:
            outer = key[:-1]
            lines += wrapped_lines([f"{outer_label(outer)}:"])
        if len(name) > room:
            name = f"{name[: room // 2]}…{name[room // 2 + 1 - room :]}"
        lines.append((name.ljust(room) + row).rstrip())
    return lines


def _as_text(effects: Effects, blocks: list[_Block]) -> str:
    lines = wrapped_lines(heading(effects))
    for caption, cells, remarks in blocks:
        lines += ["", *filter(None, [caption]), *table_lines(cells), *wrapped_lines(remarks)]
    return "\n".join(lines)


def _intervals(settings: Settings) -> str:
    coverage = f"{100 * (settings.get('level') or 0):g}% intervals"
    if settings.get("bootstrap"):
        return f"{coverage} from {settings['bootstrap']} resamples, seed {settings.get('seed')}"
    if settings.get("sandwich"):
        return f"{coverage} from sandwich errors"
    return f"{coverage} from normal theory" if settings.get("model") == "linear" else "no intervals"


def _blocks(effects: Effects) -> list[_Block]:
    blocks = [_summary_block(effects)]
    if no_effect(effects) and effects.risks is not None and effects.e_values is not None:
        risks = pd.DataFrame({"risk": _with_intervals(effects.risks)}, effects.risks.index)
        blocks.append(_Block("Risks, by what the exposure has changed:", risks, []))
        e_values = effects.e_values[["e_value", "e_value_interval"]].map(_number)
        blocks.append(_Block("E-values, of the estimate and of its interval:", e_values, []))
    found = findings(effects)
    if len(found):
        caption = _caption(f"By {found.index.names[-1]}", found, SHOWN_ROWS)
        cells = _mediator_cells(effects, found.head(SHOWN_ROWS))
        blocks.append(_Block(caption, cells, remarks_on(effects, "table")))
    added = adjusted_for(effects)
    if len(added):
        caption = _caption("Adjusted for, but not selected", added, SHOWN_ADDED)
        blocks.append(_Block(caption, _mediator_cells(effects, added.head(SHOWN_ADDED)), []))
    return blocks


def _caption(title: str, rows: pd.DataFrame, most: int) -> str:
    return f"{title} (the first {most} of {len(rows)}):" if len(rows) > most else f"{title}:"


def overall_rows(effects: Effects, named: bool) -> pd.DataFrame:
    """The summary, or if `named` each decomposition; then the parts of the indirect effect."""
    frames = [effects.summary]
    if named and effects.decomposition is not None:
        frames = [effects.decomposition, effects.summary.iloc[2::3]]
    if effects.parts is not None:
        label = "total indirect, {}" if named else "indirect, {}"
        frames.append(effects.parts.rename(index=label.format, level=-1))
    rows = pd.concat(frames)
    if rows.index.nlevels == 1:
        return rows
    return rows.iloc[rows.index.droplevel(-1).factorize()[0].argsort(kind="stable")]


def _summary_block(effects: Effects, beside: Effects | None = None) -> _Block:
    named = bool(effects.settings.get("interaction"))
    rows = overall_rows(effects, named)
    cells = pd.DataFrame({"estimate": _with_intervals(rows)}, rows.index)
    cells["p"] = [_p_text(effects, p) for p in rows["p"]]
    if effects.table.empty and not is_overall(effects):
        cells.loc[rows.index.get_level_values(-1) == "indirect"] = [NOT_ESTIMATED, ""]
    sentences = [*named_proportions(effects, named), *beside_overall(effects, beside)]
    return _Block("", cells, [*sentences, *remarks_on(effects, "summary")])


def _mediator_cells(effects: Effects, table: pd.DataFrame) -> pd.DataFrame:
    def ends(path: str) -> list[str]:
        return _with_intervals(table[[path, f"{path}_low", f"{path}_high"]])

    cells = table.filter(["alpha", "beta"]).map(_number).astype(object)
    if effects.settings.get("model") != "linear":
        cells = cells.rename(columns={"beta": "importance"})
    if "total_indirect" in table:
        both = {"pure indirect": ends("indirect"), "total indirect": ends("total_indirect")}
        cells = cells.assign(**both)
        return cells if max(map(len, table_lines(cells))) <= WIDTH else cells[list(both)]
    return cells.assign(
        indirect=ends("indirect"), p=[_p_text(effects, p) for p in table["indirect_p"]]
    )


def _with_intervals(frame: pd.DataFrame) -> list[str]:
    """Of the first three columns."""
    return [
        _number(value) if pd.isna(low) else f"{_number(value)} ({_number(low)}, {_number(high)})"
        for value, low, high in frame.iloc[:, :3].to_numpy()
    ]


def _number(value: float) -> str:
    """Three digits, but no exponent for an effect in grams or dollars."""
    if pd.isna(value):
        return ""
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e7 else f"{value:#.3g}"


def _p_text(effects: Effects, p: float) -> str:
    if pd.isna(p):
        return ""
    if is_floor(effects, "indirect", p):
        return f"≤{p:.2g}"
    return f"{p:.2g}" if p >= 1e-16 else "<1e-16"
