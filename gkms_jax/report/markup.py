"""HTML in which everything is escaped unless it was built here."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from numbers import Integral, Real
from typing import Any

import numpy as np


class Html(str):
    """Text that is already markup."""


def joined(children: Iterable[Any]) -> Html:
    return Html(
        "".join(child if isinstance(child, Html) else escape(str(child)) for child in children)
    )


def tag(name: str, /, *children: Any, **attributes: Any) -> Html:
    """An element; `class_` stands for `class`."""
    opening = name + "".join(
        f' {key.rstrip("_")}="{escape(str(value))}"' for key, value in attributes.items()
    )
    return Html(
        f"<{opening}>" if name in ("img", "meta") else f"<{opening}>{joined(children)}</{name}>"
    )


def bullets(items: Iterable[Any], **attributes: Any) -> Html:
    lines = [tag("li", item) for item in items]
    return tag("ul", *lines, **attributes) if lines else Html()


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]], class_: str = "numbers") -> Html:
    """A table whose first column names the rows. It scrolls by itself on a narrow screen."""
    head = (
        tag("thead", tag("tr", *(tag("th", name, scope="col") for name in header)))
        if header
        else ""
    )
    body = [
        tag("tr", tag("th", row[0], scope="row"), *(tag("td", cell) for cell in row[1:]))
        for row in rows
    ]
    return tag("div", tag("table", head, tag("tbody", *body), class_=class_), class_="scroll")


def number(value: Any) -> str:
    """Three significant digits with a true minus sign, and a dash for no value."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return "–" if value is None else str(value)
    value = float(value)
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "−∞"
    if value == 0:
        return "0"
    return (f"{value:,.0f}" if 99.95 <= abs(value) < 1e7 else f"{value:#.3g}").replace("-", "−")
