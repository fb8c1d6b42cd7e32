"""A methods paragraph, written from the settings that were really used."""

from collections.abc import Iterator

from markupsafe import Markup

from gkms_jax.effects.record import Effects
from gkms_jax.report.formatting import percent, series
from gkms_jax.report.references import cited_in
from gkms_jax.report.rendering import render
from gkms_jax.report.sections import methods_effects, methods_selection
from gkms_jax.report.wording import dropped_phrase, row_noun
from gkms_jax.result import Selection, dropped_items, in_words
from gkms_jax.study.notes import EXCLUDED
from gkms_jax.study.record import Study
from gkms_jax.version import __version__

OUTCOMES = {
    "gaussian": "continuous",
    "binomial": "binary",
    "multinomial": "categorical",
    "ordinal": "ordinal",
    "poisson": "count",
    "quantile": "continuous",
    "cox": "survival",
}


def section(
    result: Selection | None, effects: Effects | None, overall: Effects | None = None
) -> Markup:
    paragraph = methods_paragraph(result, effects, overall)
    return render("methods.html", paragraph=paragraph, references=cited_in(paragraph))


def methods_paragraph(
    result: Selection | None, effects: Effects | None, overall: Effects | None = None
) -> str:
    estimated = [own for own in (effects, overall) if own is not None]
    of_effects = [sentence for own in estimated for sentence in methods_effects.sentences(own)]
    if result is None:
        data = methods_effects.chosen_data(estimated[0].settings)
        return " ".join([*data, *of_effects, f"The analysis used gkms_jax {__version__}."])
    sentences = [*_data(result), *_design(result.study), *methods_selection.sentences(result)]
    return " ".join([*sentences, *of_effects, _software(result)])


def _data(result: Selection) -> Iterator[str]:
    study = result.study
    tested = len(result.table) - len(dropped_items(result, "mediators"))
    left_out = set(map(str, dropped_items(result, "confounders")))
    confounders = series([name for name in study.confounder_names if name not in left_out])
    noun = row_noun(result)
    yield (
        f"We tested {tested:,} candidate mediators of the effect of {study.exposure_name} "
        f"on the {OUTCOMES[study.family]} outcome {study.outcome_name} "
        f"in {len(study.rows):,} {noun}, adjusting for {confounders or 'no confounders'}."
    )
    if study.family == "ordinal":
        yield "The outcome was modelled by proportional odds."
    if study.quantile is not None:
        yield f"Its {study.quantile:g} quantile was modelled, with a smoothed check loss."
    if dropped := dropped_phrase(result):
        yield f"This is after leaving out {dropped}."
    for note in result.notes:
        if f"mediators {EXCLUDED}:" in note.message:
            yield f"We excluded {in_words(note.items, most=8)} from the candidates beforehand."
    if share := study.min_present:
        yield f"A numeric candidate had to be non-zero in at least {percent(share)} of the {noun}."
    if any(note.kind == "imputed" for note in result.notes):
        yield (
            "Missing mediator values were filled in by regression on the exposure, confounders "
            "and related mediators."
        )
    yield from (note.message for note in result.notes if note.kind == "transformed")
    if result.held_out is not None:
        yield f"Selection did not see {result.held_out.sum():,} of the {noun}: they were held out."


def _design(study: Study) -> Iterator[str]:
    if study.clusters is None:
        yield "Subjects were taken to be independent."
    else:
        yield (
            f"The rows formed {len(set(study.clusters.tolist())):,} clusters, which were taken to "
            "be independent, with equal correlation within each."
        )
    if study.weights is not None:
        yield "Sampling weights were used throughout."
    if study.prevalence is not None:
        yield (
            f"The sample was taken as case-control, and reweighted to a prevalence of "
            f"{study.prevalence:g} ({study.outcome_name} = {study.outcome_levels[1]}) for the path "
            "from exposure to mediator and for the effects."
        )
    elif study.weights is None and study.family == "binomial":
        yield "Subjects were taken to be sampled without regard to their outcome."
    if any(note.kind == "imputed confounder" for note in study.notes):
        yield "Missing confounders were filled in once, by predictive mean matching."


def _software(result: Selection) -> str:
    version = result.settings.get("versions", {}).get("gkms_jax", __version__)
    seed = result.settings.get("seed")
    if seed is None:
        return f"Selection used gkms_jax {version}."
    return f"Selection used gkms_jax {version} and seed {seed}."
