"""The top of the page: the answer in a sentence, and the warnings."""

from markupsafe import Markup

from gkms_jax.effects.record import Effects, without_a_list
from gkms_jax.report.rendering import render
from gkms_jax.result import Selection
from gkms_jax.result.wording import cautions, headline, method_name, unit_noun, verdict


def section(result: Selection, overall: Effects | None) -> Markup:
    together = without_a_list(result.selected, overall)
    return render(
        "answer.html",
        result=result,
        headline=headline(result),
        verdict=[*together, *verdict(result)],
        noun=unit_noun(result),
        method=method_name(result),
        cautions=cautions(result),
    )
