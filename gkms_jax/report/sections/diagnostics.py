"""Measures of the knockoffs' quality."""

from markupsafe import Markup

from gkms_jax.report.rendering import render
from gkms_jax.result import Selection, is_conditional

READINGS = {
    "similarity": "Median correlation of a mediator with its knockoff. Near 1 there is no power.",
    "marginal_gap": (
        "How far the knockoffs' distributions are from the mediators', in units of sampling noise. "
        "About 1 or less is good; from 2 the FDR is in doubt."
    ),
    "dependence_gap": "The same for the dependence between mediators.",
    "spread_gap": "The same for how a mediator's size follows the subject's overall spread.",
    "curve_gap": "The same for how a mediator follows the square of another.",
}


def section(result: Selection) -> Markup | None:
    # The knockoffs do not bear on a list that the conditional rule gave.
    if not result.diagnostics or (is_conditional(result) and result.selected):
        return None
    return render(
        "diagnostics.html",
        diagnostics=result.diagnostics,
        readings=READINGS,
        is_fixed_x=result.settings.get("knockoffs", "").startswith("fixed-X"),
    )
