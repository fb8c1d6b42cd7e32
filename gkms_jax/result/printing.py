"""A selection as text that fits a terminal, and as a notebook shows it."""

import textwrap
from collections.abc import Callable
from html import escape
from numbers import Integral, Real

import pandas as pd

from gkms_jax.result import Selection
from gkms_jax.result.findings import SHOWN_ROWS, listed, to_show
from gkms_jax.result.wording import about_the_list, cautions, headline, verdict
from gkms_jax.study.notes import Note

WIDTH = 100
SHOWN_DROPS = 8
NARROWEST_NAME = 16


def as_text(result: Selection, phrased: Callable[[str], str] = str) -> str:
    """`phrased` may reword the advice, before the lines are broken."""

    def paragraphs(texts: list[str]) -> list[str]:
        return [wrapped(phrased(text)) for text in texts]

    lines = paragraphs([headline(result), *verdict(result)])
    caption, cells = _table(result)
    if len(cells):
        lines += ["", caption, *table_lines(cells)]
    return "\n".join([*lines, "", *paragraphs(_remarks(result))])


def as_html(result: Selection) -> str:
    answer = [f"<b>{escape(headline(result))}</b>", *map(escape, verdict(result))]
    caption, cells = _table(result)
    with pd.option_context("display.max_colwidth", None):
        table = f"<p>{caption}</p>{cells.to_html()}" if len(cells) else ""  # pandas escapes it
    remarks = "".join(f"<li>{escape(remark)}</li>" for remark in _remarks(result))
    return f"<p>{'<br>'.join(answer)}</p>{table}<ul>{remarks}</ul>"


def wrapped(text: str, width: int = WIDTH) -> str:
    return textwrap.fill(text, width, subsequent_indent="  ", break_on_hyphens=False)


def table_lines(cells: pd.DataFrame) -> list[str]:
    """Of cells of text. A name that is too long goes on in further lines, so no member is lost."""
    columns = [[name, *cells[name]] for name in cells.columns]
    columns = [[cell.rjust(2 + max(map(len, own))) for cell in own] for own in columns]
    header, *rows = ("".join(own[row] for own in columns) for row in range(1 + len(cells)))
    names = list(map(str, cells.index))
    room = min(max(map(len, names)), max(WIDTH - len(header), NARROWEST_NAME))
    lines = [" " * room + header]
    for name, row in zip(names, rows, strict=True):
        first, *further = wrapped(name, max(room, 1)).split("\n")
        lines += [(first.ljust(room) + row).rstrip(), *further]
    return lines


def _table(result: Selection) -> tuple[str, pd.DataFrame]:
    rows = listed(result)
    caption = "Selected, strongest first:" if result.selected else "Nearest, and not selected:"
    if len(rows) > SHOWN_ROWS:
        caption = f"Selected (the first {SHOWN_ROWS} of {len(rows):,}; the table has all):"
    return caption, to_show(result, rows.head(SHOWN_ROWS)).map(_cell)


def _cell(value: object) -> str:
    is_fraction = isinstance(value, Real) and not isinstance(value, Integral)
    return f"{value:.3g}" if is_fraction else str(value)


def _remarks(result: Selection) -> list[str]:
    notes = [*about_the_list(result), *_shown_notes(result.notes)]
    remarks = [f"Warning: {text}" for text in cautions(result)]
    return [*remarks, *(f"Note: {text}" for text in notes), _method_line(result)]


def _shown_notes(notes: tuple[Note, ...]) -> list[str]:
    """Only those on dropped mediators are cut short: there can be one for each."""
    drops = [j for j, note in enumerate(notes) if note.kind == "mediators"]
    cut = set(drops[SHOWN_DROPS:])
    shown = [note.message for j, note in enumerate(notes) if j not in cut]
    if cut:
        shown.append(f"`notes` (run.json) has {len(cut)} more on mediators that were dropped.")
    return shown


def _method_line(result: Selection) -> str:
    settings = result.settings
    held_out = 0 if result.held_out is None else int(result.held_out.sum())
    used = len(result.study.rows) - held_out
    parts = [
        f"{used} {'subjects' if result.study.clusters is None else 'rows in clusters'}",
        f"method {result.method}",
    ]
    if "rule" in settings:
        parts.append(f"rule {settings['rule']}")
    if "statistic" in settings:
        chosen = " (chosen by auto)" if "held_out_loss" in settings else ""
        parts.append(f"statistic {settings['statistic']}{chosen}")
    if "seed" in settings:
        parts.append(f"seed {settings['seed']}")
    return "; ".join(parts) + "."
