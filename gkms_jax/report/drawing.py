"""What the figures share: colours, axes, and users' names as text that matplotlib can draw."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import cache
from threading import Lock
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font

# From Okabe and Ito's palette, which stays distinct for colour-blind readers.
SELECTED, THRESHOLD, OTHER, INK = "#0072b2", "#d55e00", "#9aa3ad", "#30363d"
MOST_VECTOR_MARKS = 1500  # more are stored as pixels, which keeps SVG and PDF files small
LINE_LENGTH = 42
FONT_SIZE = 9

_for_browser: ContextVar[bool] = ContextVar("for_browser", default=False)
_rc_lock = Lock()


def plain_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """The given axes, or new ones in a pyplot figure so that a notebook shows them."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def wrapped(name: Any, width: int = LINE_LENGTH) -> str:
    """A name on up to two lines. A longer one loses its middle, since names often differ at the end."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) > 2 * width:
        text = f"{text[:width]}…{text[1 - width :]}"
    lines = textwrap.wrap(text, width)
    return "\n".join(lines if len(lines) <= 2 else [text[:width], text[width:]])


def text_width(line: str) -> float:
    """Inches that a line takes in the report at most: no usual font is wider than matplotlib's own."""
    return FONT_SIZE / 72 * sum(map(_ems, line))


def lettering(texts: Iterable[str]) -> tuple[list[str], dict[str, Any]]:
    """The texts and the text properties that draw them literally, in whichever fonts have their letters.

    A letter that no installed font has is spelt as its code point.
    """
    texts = list(texts)
    families, spelt = list(matplotlib.rcParams["font.family"]), {}
    if not _for_browser.get():
        usual = _letters(font_manager.findfont(font_manager.FontProperties()))
        lacking = {ord(letter) for text in texts for letter in text if letter != "\n"} - usual
        for font in font_manager.fontManager.ttflist:
            # "Last Resort" claims every letter, and draws a box for each.
            regular = (
                font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
            )
            if lacking and regular and lacking & _letters(font.fname):
                families.append(font.name)
                lacking -= _letters(
                    font_manager.findfont(font_manager.FontProperties(family=[font.name]))
                )
        spelt = {code: f"[U+{code:04X}]" for code in lacking}
    properties = {"fontfamily": families, "parse_math": False, "usetex": False}
    return [text.translate(spelt) for text in texts], properties


def write(setter: Callable[..., Any], text: str, **options: Any) -> None:
    """Set a title or an axis label that may hold users' names."""
    (text,), properties = lettering([text])
    setter(text, **properties, **options)


def svg(
    draw: Callable[[Axes], Any], size: tuple[float, float], margins: tuple[float, ...]
) -> bytes:
    """Draw without pyplot or the user's style, leaving the text for a browser to set.

    `margins` are left, bottom, right and top, in inches: an automatic layout would draw everything twice.
    """
    (width, height), (left, bottom, right, top) = size, margins
    token = _for_browser.set(True)
    try:
        with _rc_lock, matplotlib.rc_context(), warnings.catch_warnings():
            matplotlib.rcdefaults()
            matplotlib.rcParams.update(
                {"svg.fonttype": "none", "svg.hashsalt": "gkms", "font.size": FONT_SIZE}
            )
            warnings.filterwarnings(
                "ignore", "Glyph .* missing|Matplotlib currently does not support"
            )
            figure = Figure(figsize=size)
            box = (
                left / width,
                bottom / height,
                1 - (left + right) / width,
                1 - (bottom + top) / height,
            )
            draw(figure.add_axes(box))
            buffer = io.BytesIO()
            figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
            return buffer.getvalue()
    finally:
        _for_browser.reset(token)


@cache
def _ems(letter: str) -> float:
    path = font_manager.findfont("DejaVu Sans")
    if ord(letter) not in _letters(path):
        return 1.0
    font = FT2Font(path)
    font.set_size(100, 72)
    return font.load_char(ord(letter)).linearHoriAdvance / 65536 / 100


@cache
def _letters(font_file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(font_file).get_charmap())
    except (OSError, RuntimeError):  # matplotlib's list of fonts can outlive a font
        return frozenset()
