"""report.html: one page with no script and no link to anything outside it."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import pandas as pd

from gkms_jax.report import plot
from gkms_jax.report.drawing import svg, text_width, wrapped
from gkms_jax.report.markup import Html, bullets, joined, number, table, tag
from gkms_jax.report.methods import dropped_count, method_name, methods_paragraph
from gkms_jax.result import SHOWN_ROWS, Selection, headline, leading_rows, why_empty

if TYPE_CHECKING:
    from gkms_jax.effects import Effects

WIDTH = 8.0  # of every figure, in inches
MOST_NOTES = 50
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
COLUMNS = {  # heading and meaning
    "w": ("W", "the evidence for both paths together"),
    "z_a": ("Path a", "importance for the exposure"),
    "z_b": ("Path b", "importance for the outcome"),
    "least_fdr": ("Least FDR", "the least target that selects the candidate"),
    "group": ("Group", "candidates that are selected together"),
    "frequency": ("Frequency", "the share of knockoff draws that selected it"),
    "e_value": ("E-value", "its evidence, averaged over the draws"),
}
DIAGNOSTICS = {
    "similarity": "Median correlation of a mediator with its knockoff. Near 1 there is no power.",
    "marginal_gap": "How far the knockoffs' distributions are from the mediators', in units of sampling noise. "
    "About 1 or less is good; from 2 the FDR is in doubt.",
    "dependence_gap": "The same for the dependence between mediators.",
}


def page(result: Selection, effects: Effects | None = None, provenance: dict[str, Any] | None = None) -> str:
    sections = {
        "Selected mediators" if result.selected else "Strongest candidates": _mediators(result),
        "Location": _location(result),
        "Effects": _effects(effects) if effects else [],
        "Evidence for the selection": _evidence(result),
        "Knockoff diagnostics": _diagnostics(result),
        "Data and what was dropped": _data(result),
        "Methods": [tag("p", methods_paragraph(result, effects), id="methods")],
        "Settings": _settings(result, effects, provenance),
    }
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", content=POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"Mediators of {result.study.exposure_name} on {result.study.outcome_name}"),
        tag("style", Html(files("gkms_jax.report").joinpath("style.css").read_text(encoding="utf-8"))),
    )
    body = [tag("section", tag("h2", title), *parts) for title, parts in sections.items() if parts]
    return f"<!doctype html>\n{tag('html', head, tag('body', _answer(result), *body), lang='en')}\n"


def _answer(result: Selection) -> Html:
    meaning = (
        f"The target allows an average of {100 * result.fdr:g}% of such selections to be false. "
        "It concerns the list as a whole, not any one entry."
    )
    facts = [f"{len(result.study.rows):,} subjects", f"Method: {method_name(result)}"]
    facts += [
        f"{key.capitalize()}: {result.settings[key]}"
        for key in ("statistic", "seed")
        if key in result.settings
    ]
    return tag(
        "header",
        tag("h1", headline(result)),
        tag("p", meaning if result.selected else why_empty(result)),
        bullets(facts, class_="facts"),
        bullets(result.warnings, class_="warnings"),
    )


def _mediators(result: Selection) -> list[Html]:
    _, rows = leading_rows(result)
    if not len(rows):
        return []
    count = len(result.selected)
    lead = f"The first {len(rows)} of {count:,}. " if count > len(rows) else ""
    lead = lead if count else "None of these was selected. "
    header = ["Mediator", *(COLUMNS.get(name, (name,))[0] for name in rows.columns)]
    key = " ".join(f"{title}: {meaning}." for name, (title, meaning) in COLUMNS.items() if name in rows)
    return [
        table(header, ([name, *map(_cell, cells)] for name, *cells in rows.itertuples(name=None))),
        tag("p", f"{lead}{key} Every candidate is in mediators.csv.", class_="aside"),
    ]


def _cell(value: Any) -> str:
    return tag("div", value, class_="label") if isinstance(value, str) else number(value)


def _location(result: Selection) -> list[Html]:
    if result.study.space is None:
        return []
    caption = "Slices of the input's space, with their positions in its coordinates. "
    caption += (
        "The whole map is in w.nii.gz." if "w" in result.table else "The whole map is in selected.nii.gz."
    )
    return [_figure(partial(plot.slices, result), caption, 5.4, (0.2, 0.4, 1.1, 0.15))]


def _effects(effects: Effects) -> list[Html]:
    interval = f"{100 * effects.settings['level']:g}% interval"
    parts = [tag("p", "Contrast: ", tag("b", effects.contrast), ". Scale: ", tag("b", effects.scale), ".")]
    rows = [
        [
            _row_name(effects.summary, key, str.capitalize),
            number(row.estimate),
            _span(row.low, row.high),
            _p(row.p),
        ]
        for key, row in effects.summary.iterrows()
    ]
    parts.append(table(["Effect", "Estimate", interval, "p"], rows))
    if len(effects.table):
        shown = effects.table.sort_values("indirect", key=abs, ascending=False, kind="stable").head(
            SHOWN_ROWS
        )
        cut = (
            f"The {len(shown)} largest of {len(effects.table):,}. " if len(shown) < len(effects.table) else ""
        )
        caption = (
            f"{cut}The indirect effect through each mediator (circles) and the overall effects (diamonds)."
        )
        parts.append(
            _rows_figure(partial(plot.forest, effects), caption, list(plot.forest_rows(effects).label))
        )
        header = ["Mediator", "α, path a", "p", "β, path b", "p", "Indirect effect", "p"]
        rows = [[_row_name(shown, key), *_path_cells(row)] for key, row in shown.iterrows()]
        parts.append(table(header, rows))
        parts.append(
            tag("p", f"{cut}Estimates with their {interval}s; all are in effects.csv.", class_="aside")
        )
    return [*parts, bullets(effects.notes, class_="aside")]


def _row_name(frame: pd.DataFrame, key: Any, style: Callable[[str], str] = str) -> Html:
    if frame.index.nlevels == 1:
        return joined([style(str(key))])
    return joined([style(str(key[1])), tag("small", key[0])])


def _path_cells(row: pd.Series) -> list[str]:
    cells: list[str] = []
    for name in ("alpha", "beta", "indirect"):
        interval = tag("small", _span(row[f"{name}_low"], row[f"{name}_high"]))
        cells += [joined([number(row[name]), interval]), _p(row[f"{name}_p"])]
    return cells


def _span(low: float, high: float) -> str:
    return "–" if pd.isna(low) and pd.isna(high) else f"{number(low)} to {number(high)}"


def _p(value: float) -> str:
    return "–" if pd.isna(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def _evidence(result: Selection) -> list[Html]:
    figures = []
    several = "frequency" in result.table
    if "w" in result.table:
        caption = "A candidate that is no mediator is as likely to have a negative W as a positive one. "
        if several:
            caption += (
                "W is averaged over the draws; the selection rests on their e-values, so it has no threshold."
            )
        elif plot.w_threshold(result) is None:
            caption += "No threshold meets the target."
        else:
            caption += "So the bars that reach the dotted line estimate how many of the selected are false."
        figures.append(_figure(partial(plot.ranked_w, result), caption, 3.3, (0.95, 0.5, 0.15, 0.25)))
    if "z_a" in result.table:
        caption = "A mediator should beat its knockoff on both paths, which puts it at the upper right."
        figures.append(_figure(partial(plot.paths, result), caption, 4.0, (0.95, 0.5, 0.15, 0.35)))
    if several:
        labels = [wrapped(name) for name in plot.frequency_rows(result).index]
        caption = "How often each leading candidate was selected by one draw. Frequency has no FDR guarantee."
        figures.append(_rows_figure(partial(plot.frequency, result), caption, labels))
    return figures


def _rows_figure(draw: Callable[..., Any], caption: str, labels: list[str]) -> Html:
    left = 0.2 + max(text_width(line) for label in labels for line in label.split("\n"))
    return _figure(draw, caption, plot.rows_height(labels), (left, 0.8, 0.3, 0.3))


def _figure(draw: Callable[..., Any], caption: str, height: float, margins: tuple[float, ...]) -> Html:
    # As an image, a figure keeps its ids to itself and can be saved from the page.
    source = "data:image/svg+xml;base64," + b64encode(svg(draw, (WIDTH, height), margins)).decode()
    return tag("figure", tag("img", src=source, alt=caption), tag("figcaption", caption))


def _diagnostics(result: Selection) -> list[Html]:
    rows = [
        [name.replace("_", " ").capitalize(), number(value), DIAGNOSTICS.get(name, "")]
        for name, value in result.diagnostics.items()
    ]
    return [table(["Measure", "Value", "How to read it"], rows, "words")] if rows else []


def _data(result: Selection) -> list[Html]:
    rows, mediators, confounders = (
        dropped_count(result, kind) for kind in ("rows", "mediators", "confounders")
    )
    losses = (
        f"Dropped: {rows:,} of {rows + len(result.study.rows):,} rows, {mediators:,} of {len(result.table):,} "
        f"candidates and {confounders} of {len(result.study.confounder_names)} confounders. run.json names each."
    )
    notes = [note.message for note in result.notes]
    if len(notes) > MOST_NOTES:
        notes[MOST_NOTES:] = [f"{len(notes) - MOST_NOTES:,} more notes are in run.json."]
    return [tag("p", losses if rows or mediators or confounders else "Nothing was dropped."), bullets(notes)]


def _settings(result: Selection, effects: Effects | None, provenance: dict[str, Any] | None) -> list[Html]:
    groups = {
        "Selection": result.settings | {"devices": result.devices},
        "Effects": effects and effects.settings,
        "Source": provenance,
    }
    return [
        tag(
            "details",
            tag("summary", title),
            table([], [[k, _phrase(v)] for k, v in entries.items()], "words"),
        )
        for title, entries in groups.items()
        if entries
    ]


def _phrase(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_phrase(item)}" for key, item in value.items()) or "–"
    if isinstance(value, list | tuple):
        more = f" and {len(value) - MOST_NOTES:,} more" if len(value) > MOST_NOTES else ""
        return ", ".join(map(_phrase, value[:MOST_NOTES])) + more
    return f"{value:g}" if isinstance(value, float) else number(value)
