"""A methods paragraph, written from the settings that were really used."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gkms_jax.result import Selection
from gkms_jax.version import __version__

if TYPE_CHECKING:
    from gkms_jax.effects import Effects

PAPER = (
    "Wang, Dai and others, “Model-free High Dimensional Mediator Selection with False Discovery Rate Control”"
)
OUTCOMES = {
    "gaussian": "continuous",
    "binomial": "binary",
    "multinomial": "categorical",
    "poisson": "count",
    "cox": "survival",
}
STATISTICS = {
    "lasso": "a cross-validated lasso",
    "basis": "a lasso on a nonlinear basis",
    "boosting": "gradient-boosted trees",
    "forest": "a random forest",
    "neural": "a neural network",
}
COMPARATORS = {
    "hima": "HIMA",
    "hima2": "HIMA2",
    "ehima": "eHIMA",
    "mcp": "MCP",
    "mediation_fdr": "MediationFDR",
}


def methods_paragraph(result: Selection, effects: Effects | None) -> str:
    selection = _gkms(result) if result.method == "gkms" else [_comparator(result)]
    return " ".join([*_data(result), *selection, *(_effects(effects) if effects else []), _software(result)])


def method_name(result: Selection) -> str:
    return "GKMS" if result.method == "gkms" else COMPARATORS.get(result.method, result.method)


def _data(result: Selection) -> list[str]:
    study = result.study
    left_out = {item for note in result.notes if note.kind == "confounders" for item in map(str, note.items)}
    confounders = [name for name in study.confounder_names if name not in left_out]
    adjustment = (
        f"adjusting for {_series(confounders)}" if confounders else "without adjustment for confounders"
    )
    sentences = [
        f"We tested {len(result.table) - dropped_count(result, 'mediators'):,} candidate mediators of the effect "
        f"of {study.exposure_name} on the {OUTCOMES[study.family]} outcome {study.outcome_name} in "
        f"{len(study.rows):,} subjects, {adjustment}."
    ]
    losses = [
        f"{count:,} further {noun}{'s' * (count > 1)}"
        for kind, noun in (("rows", "row"), ("mediators", "candidate"))
        if (count := dropped_count(result, kind))
    ]
    if losses:
        sentences.append(f"We left out {_series(losses)} as incomplete, unmatched or redundant.")
    if any(note.kind == "imputed" for note in result.notes):
        sentences.append("Missing mediator values were filled in by regression on the confounders.")
    if result.held_out is not None and result.held_out.any():
        sentences.append(f"Selection did not see {result.held_out.sum():,} subjects, who were held out.")
    return sentences


def dropped_count(result: Selection, kind: str) -> int:
    return sum(len(note.items) for note in result.notes if note.kind == kind)


def _gkms(result: Selection) -> list[str]:
    settings = result.settings
    statistic = STATISTICS.get(settings["statistic"], f"the custom statistic {settings['statistic']}")
    if len(candidates := settings.get("held_out_loss") or ()) > 1:
        statistic += f", chosen by held-out loss among {_series(list(candidates))}"
    path_a = "spline" if settings["path_a"] == "spline" else "linear"
    combination = (
        "the product of the two paths' differences between a candidate's importance and its knockoff's"
        if settings["osff"] in (None, "product")
        else f"the one-swap flip-sign function {settings['osff']}"
    )
    sentences = [
        f"Mediators were selected by generalized knockoff mediator selection (GKMS; {PAPER}).",
        f"For the path from exposure to mediator, each candidate was compared with its knockoff by {path_a} "
        "regression.",
        f"For the path from mediator to outcome, all candidates and their knockoffs ({settings['knockoffs']}) "
        f"were compared by {statistic}.",
        "The two paths used separate halves of the subjects."
        if settings["split"]
        else "Both paths used the same subjects.",
        f"The statistic W was {combination}.",
    ]
    if settings["groups"]:
        sentences.append(
            f"Candidates were tested in {settings['groups']:,} groups, and the error rate refers to groups."
        )
    rate = "false discovery rate" if settings["threshold"] == "knockoff+" else "modified false discovery rate"
    if settings["draws"] > 1:
        sentences.append(
            f"E-values were averaged over {settings['draws']} knockoff draws, and the e-BH procedure was applied "
            f"at a target false discovery rate of {result.fdr:g}."
        )
    else:
        sentences.append(
            f"We applied the {settings['threshold']} threshold at a target {rate} of {result.fdr:g}."
        )
    return [
        *sentences,
        "The guarantee is asymptotic in the number of candidates, and assumes valid knockoffs, weak dependence "
        "and separate subjects for the two paths.",
    ]


def _comparator(result: Selection) -> str:
    return f"Mediators were selected by {method_name(result)} at a target false discovery rate of {result.fdr:g}."


def _effects(effects: Effects) -> list[str]:
    settings = effects.settings
    model = (
        "from linear structural equations"
        if settings["model"] == "linear"
        else f"by the g-formula with {STATISTICS.get(settings['model'], settings['model'])}"
    )
    resamples = settings.get("bootstrap")
    intervals = (
        f"intervals from {resamples:,} bootstrap resamples" if resamples else "normal-theory intervals"
    )
    return [
        f"Effects ({effects.contrast}; {effects.scale}) were estimated {model}, with "
        f"{100 * settings['level']:g}% {intervals}" + (f" (seed {settings['seed']})." if resamples else "."),
        "They were estimated on the held-out subjects only."
        if settings.get("honest")
        else "They are not adjusted for the selection.",
    ]


def _software(result: Selection) -> str:
    version = result.settings.get("versions", {}).get("gkms_jax", __version__)
    seed = f" and seed {result.settings['seed']}" if result.settings.get("seed") is not None else ""
    return f"Selection used gkms_jax {version}{seed}."


def _series(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
