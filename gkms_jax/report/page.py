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
    result: Selection,
    effects: Effects | None = None,
    provenance: Settings | None = None,
    overall: Effects | None = None,
) -> str:
    sections = [
        answer.section(result, overall),
        selection.section(result),
        location.section(result),
        effects_section.section(overall, beside=effects),
        effects_section.section(effects),
        evidence.section(result),
        diagnostics.section(result),
        data.section(result),
        methods.section(result, effects, overall),
        settings.section(result, effects, provenance),
    ]
    names = {"exposure": result.study.exposure_name, "outcome": result.study.outcome_name}
    return str(render("page.html", **names, sections=filter(None, sections)))


def effects_page(effects: Effects, provenance: Settings | None = None) -> str:
    """For effects that no selection led to."""
    sections = [
        effects_section.header(effects),
        effects_section.section(effects),
        methods.section(None, effects),
        settings.section(None, effects, provenance),
    ]
    names = {role: effects.settings[role] for role in ("exposure", "outcome")}
    return str(render("page.html", **names, sections=sections))
