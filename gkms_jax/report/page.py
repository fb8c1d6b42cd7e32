"""report.html: one page with no script and no link to anything outside it."""

from base64 import b64encode
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any

import pandas as pd

from gkms_jax.effects.record import Effects
from gkms_jax.report import figures as plot
from gkms_jax.report.drawing import svg, text_width
from gkms_jax.report.markup import Html, bullets, joined, number, table, tag
from gkms_jax.report.methods import losses, method_name, methods_paragraph
from gkms_jax.result import Selection, headline, leading_rows, lost_both_paths, why_empty

WIDTH = 8.0  # of every figure, in inches
MOST_NOTES = 50
MOST_FOLDED_ROWS = 300
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
COLUMNS = {  # heading and meaning
    "w": ("W", "the evidence for both paths together"),
    "z_a": ("Path a", "importance for the exposure"),
    "z_b": ("Path b", "importance for the outcome"),
    "least_fdr": ("Least FDR", "the least target that selects the candidate"),
    "group": ("Group", "candidates that are selected together"),
    "frequency": ("Frequency", "the share of knockoff draws that selected it"),
    "e_value": ("E-value", "its evidence, averaged over the draws"),
    "alpha": ("α", "the exposure's coefficient for the mediator"),
    "beta": ("β", "the mediator's coefficient for the outcome"),
    "indirect": ("αβ", "their product, as this method estimates it"),
    "p_a": ("p(a)", "the p-value of path a"),
    "p_b": ("p(b)", "the p-value of path b"),
    "p_a_holm": ("Holm p(a)", "the same after Holm's correction"),
    "p_adjusted": ("Adjusted p", "what is compared with the target"),
    "p_composite": ("Joint p", "the p-value of both paths together"),
}
DIAGNOSTICS = {
    "similarity": "Median correlation of a mediator with its knockoff. Near 1 there is no power.",
    "marginal_gap": "How far the knockoffs' distributions are from the mediators', in units of sampling "
    "noise. About 1 or less is good; from 2 the FDR is in doubt.",
    "dependence_gap": "The same for the dependence between mediators.",
}


def page(
    result: Selection, effects: Effects | None = None, provenance: dict[str, Any] | None = None
) -> str:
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
        tag(
            "style",
            Html(files("gkms_jax.report").joinpath("style.css").read_text(encoding="utf-8")),
        ),
    )
    body = [tag("section", tag("h2", title), *parts) for title, parts in sections.items() if parts]
    return f"<!doctype html>\n{tag('html', head, tag('body', _answer(result), *body), lang='en')}\n"


def _answer(result: Selection) -> Html:
    units = "groups" if "group" in result.table else "candidates"
    meaning = (
        f"The target allows {100 * result.fdr:g}% of the selected {units} to be false, on average."
    )
    if result.settings.get("threshold") == "knockoff":
        meaning += (
            " With this threshold only a modified FDR is controlled, so a short list may have more."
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
    def listed(frame: pd.DataFrame) -> Html:
        if "group" in frame:  # a label, even if it is a number
            frame = frame.astype({"group": str})
        header = ["Mediator", *(COLUMNS.get(name, (name,))[0] for name in frame.columns)]
        return table(
            header, ([name, *map(_cell, cells)] for name, *cells in frame.itertuples(name=None))
        )

    _, rows = leading_rows(result)
    rows = rows.drop(
        columns=["alpha_se", "beta_se", "importance"], errors="ignore"
    )  # too wide with these
    if not len(rows):
        return []
    parts = [] if result.selected else [tag("p", "None of these was selected.")]
    parts.append(listed(rows))
    others = result.table[result.table["selected"] & ~result.table.index.isin(rows.index)][
        rows.columns
    ]
    if len(others) > MOST_FOLDED_ROWS:
        parts.append(tag("p", f"{len(others):,} more were selected."))
    elif len(others):
        others = (
            others.sort_values("w", ascending=False, kind="stable") if "w" in others else others
        )
        parts.append(
            tag("details", tag("summary", f"{len(others)} more were selected"), listed(others))
        )
    key = [f"{title}: {meaning}. " for name, (title, meaning) in COLUMNS.items() if name in rows]
    return [*parts, tag("p", *key, "Every candidate is in mediators.csv.", class_="aside")]


def _cell(value: Any) -> str:
    return tag("div", value, class_="label") if isinstance(value, str) else number(value)


def _location(result: Selection) -> list[Html]:
    if result.study.space is None:
        return []
    caption = "Slices of the input's space, with their positions in its coordinates. "
    caption += (
        "The whole map is in w.nii.gz."
        if "w" in result.table
        else "The whole map is in selected.nii.gz."
    )
    return [_figure(partial(plot.slices, result), caption, 5.4, (0.2, 0.4, 1.1, 0.15))]


def _effects(effects: Effects) -> list[Html]:
    interval = f"{100 * effects.settings['level']:g}% interval"
    parts = [
        tag(
            "p", "Contrast: ", tag("b", effects.contrast), ". Scale: ", tag("b", effects.scale), "."
        )
    ]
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
    if len(shown := plot.largest_effects(effects)):
        count = len(effects.table)
        cut = f" These are the {len(shown)} largest of {count:,}." if len(shown) < count else ""
        caption = f"The indirect effect through each mediator.{cut}"
        header = ["Mediator", "α, path a", "p", "β, path b", "p", "Indirect effect", "p"]
        parts += [
            _rows_figure(partial(plot.forest, effects), caption, shown),
            table(
                header,
                ([_row_name(shown, key), *_path_cells(row)] for key, row in shown.iterrows()),
            ),
            tag(
                "p",
                f"Below each estimate is its {interval}.{cut} All are in effects.csv.",
                class_="aside",
            ),
        ]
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
        caption = (
            "A candidate that is no mediator is as likely to have a negative W as a positive one. "
        )
        if several:
            caption += "W is averaged over the draws; the selection rests on their e-values, so it has no threshold."
        elif plot.w_threshold(result) is None:
            caption += "No threshold meets the target."
        else:
            caption += "So the bars that reach the dotted line estimate how many of the selected are false."
        figures.append(
            _figure(partial(plot.ranked_w, result), caption, 3.3, (0.95, 0.5, 0.15, 0.25))
        )
    if "z_a" in result.table:
        caption = (
            "A mediator should beat its knockoff on both paths, which puts it at the upper right."
        )
        if lost_both_paths(result.table).any():
            caption += " Any selected at the lower left lost on both, which also gives a positive W: doubt them."
        figures.append(_figure(partial(plot.paths, result), caption, 4.0, (0.95, 0.5, 0.15, 0.35)))
    if several:
        caption = "How often each leading candidate was selected by one draw. Frequency has no FDR guarantee."
        figures.append(
            _rows_figure(partial(plot.frequency, result), caption, plot.frequency_rows(result))
        )
    return figures


def _rows_figure(draw: Callable[..., Any], caption: str, rows: pd.DataFrame) -> Html:
    labels = plot.row_labels(rows)
    left = 0.2 + max(text_width(line) for label in labels for line in label.split("\n"))
    return _figure(draw, caption, plot.rows_height(labels), (left, 0.8, 0.3, 0.3))


def _figure(
    draw: Callable[..., Any], caption: str, height: float, margins: tuple[float, ...]
) -> Html:
    # As an image, a figure keeps its ids to itself and can be saved from the page.
    source = "data:image/svg+xml;base64," + b64encode(svg(draw, (WIDTH, height), margins)).decode()
    return tag("figure", tag("img", src=source, alt=caption), tag("figcaption", caption))


def _diagnostics(result: Selection) -> list[Html]:
    rows = [
        [name.replace("_", " ").capitalize(), number(value), DIAGNOSTICS.get(name, "")]
        for name, value in result.diagnostics.items()
    ]
    parts = [table(["Measure", "Value", "How to read it"], rows, "words")] if rows else []
    if parts and result.settings.get("knockoffs", "").startswith("fixed-X"):
        parts.append(
            tag("p", "Fixed-X knockoffs need not look like the mediators, so ignore the gaps.")
        )
    return parts


def _data(result: Selection) -> list[Html]:
    lost = losses(result)
    lead = f"Dropped: {lost}; run.json names each." if lost else "Nothing was dropped."
    notes = [note.message for note in result.notes]
    if len(notes) > MOST_NOTES:
        notes[MOST_NOTES:] = [f"{len(notes) - MOST_NOTES:,} more notes are in run.json."]
    return [tag("p", f"{len(result.study.rows):,} subjects were used. {lead}"), bullets(notes)]


def _settings(
    result: Selection, effects: Effects | None, provenance: dict[str, Any] | None
) -> list[Html]:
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
