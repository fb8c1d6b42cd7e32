"""report.html: one page with no script and no link to anything outside it."""

from gkms_jax.aliases import Settings
from gkms_jax.effects.record import Effects
from gkms_jax.report.rendering import render
from gkms_jax.report.sections import (
    answer,
    data,
    diagnostics,
    evidence,
    location,
    methods,
    selection,
    settings,
)
from gkms_jax.report.sections import effects as effects_section
from gkms_jax.result import Selection


def page(
    result: Selection, effects: Effects | None = None, provenance: Settings | None = None
) -> str:
    sections = [
        answer.section(result),
        selection.section(result),
        location.section(result),
        effects_section.section(effects),
        evidence.section(result),
        diagnostics.section(result),
        data.section(result),
        methods.section(result, effects),
        settings.section(result, effects, provenance),
    ]
    return str(render("page.html", study=result.study, sections=filter(None, sections)))
