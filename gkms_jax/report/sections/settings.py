"""Every setting as it was resolved, folded away at the foot of the page."""

from markupsafe import Markup

from gkms_jax.aliases import Settings
from gkms_jax.effects.record import Effects
from gkms_jax.report.formatting import NO_VALUE, number
from gkms_jax.report.rendering import render
from gkms_jax.result import Selection

MOST_ITEMS = 50


def section(
    result: Selection | None, effects: Effects | None, provenance: Settings | None
) -> Markup:
    groups = {
        "Selection": result.settings | {"devices": result.devices} if result else None,
        "Effects": effects.settings if effects else None,
        "Source": provenance,
    }
    phrases = {
        title: {name: _phrase(value) for name, value in entries.items()}
        for title, entries in groups.items()
        if entries
    }
    return render("settings.html", groups=phrases)


def _phrase(value: object) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_phrase(item)}" for key, item in value.items()) or NO_VALUE
    if isinstance(value, list | tuple):
        shown = ", ".join(map(_phrase, value[:MOST_ITEMS]))
        more = len(value) - MOST_ITEMS
        return f"{shown} and {more:,} more" if more > 0 else shown
    if isinstance(value, float):
        return f"{value:g}"
    return number(value)
