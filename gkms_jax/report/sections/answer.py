"""The top of the page: the answer in a sentence, and the warnings."""

from markupsafe import Markup

from gkms_jax.report.rendering import render
from gkms_jax.report.wording import method_name
from gkms_jax.result import Selection, headline, unsteadiness, why_empty


def section(result: Selection) -> Markup:
    return render(
        "answer.html",
        result=result,
        headline=headline(result),
        why_empty=None if result.selected else why_empty(result),
        unsteadiness=unsteadiness(result),
        method=method_name(result),
    )
