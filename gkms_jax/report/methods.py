"""A methods paragraph, written from the settings that were really used."""

from collections.abc import Iterator
from typing import Any

from gkms_jax.effects.record import Effects
from gkms_jax.result import Selection
from gkms_jax.version import __version__

PAPER = "Wang, Dai and others, “Model-free High Dimensional Mediator Selection with False Discovery Rate Control”"
OUTCOMES = {
    "gaussian": "continuous",
    "binomial": "binary",
    "multinomial": "categorical",
    "poisson": "count",
    "cox": "survival",
}
STATISTICS = {
    "lasso": "the lasso",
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
    comparator = f"Mediators were selected by {method_name(result)} at level {result.fdr:g}."
    selection = _gkms(result) if result.method == "gkms" else [comparator]
    return " ".join(
        [*_data(result), *selection, *(_effects(effects) if effects else []), _software(result)]
    )


def method_name(result: Selection) -> str:
    return "GKMS" if result.method == "gkms" else COMPARATORS.get(result.method, result.method)


def dropped_count(result: Selection, kind: str) -> int:
    return sum(len(note.items) for note in result.notes if note.kind == kind)


def losses(result: Selection) -> str:
    """What was dropped, as "2 input rows and 1 candidate"; empty if nothing was."""
    nouns = {"rows": "input row", "mediators": "candidate", "confounders": "confounder"}
    counts = {noun: dropped_count(result, kind) for kind, noun in nouns.items()}
    return _series(
        [f"{count:,} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count]
    )


def _data(result: Selection) -> Iterator[str]:
    study = result.study
    left_out = {
        str(item) for note in result.notes if note.kind == "confounders" for item in note.items
    }
    confounders = _series([name for name in study.confounder_names if name not in left_out])
    yield (
        f"We tested {len(result.table) - dropped_count(result, 'mediators'):,} candidate mediators of the "
        f"effect of {study.exposure_name} on the {OUTCOMES[study.family]} outcome {study.outcome_name} in "
        f"{len(study.rows):,} subjects, adjusting for {confounders or 'no confounders'}."
    )
    if lost := losses(result):
        yield f"This is after leaving out {lost} that could not be used."
    if any(note.kind == "imputed" for note in result.notes):
        yield "Missing mediator values were filled in by regression on the exposure, confounders and related mediators."
    if result.held_out is not None:
        yield f"Selection did not see {result.held_out.sum():,} of the subjects, who were held out."


def _gkms(result: Selection) -> Iterator[str]:
    settings = result.settings
    yield f"Mediators were selected by generalized knockoff mediator selection (GKMS; {PAPER})."
    yield (
        "For the path from exposure to mediator, each candidate was compared with its knockoff (its residuals with "
        f"random signs) by {settings['path_a']} regression."
    )
    yield (
        "For the path from mediator to outcome, the candidates and their knockoffs "
        f"({settings['knockoffs']}) were compared by {_statistic(settings)}."
    )
    if settings.get("confounder_splines"):
        yield "On both paths, continuous confounders entered as quadratic splines."
    if "screened_to" in settings:
        yield f"A screen that treats the two alike first kept {settings['screened_to']:,} of these pairs."
    yield f"The two paths used {'separate halves of the' if settings['split'] else 'the same'} subjects."
    if settings["groups"]:
        yield f"Candidates were tested in {settings['groups']:,} groups, so the error rate refers to groups."
    if settings["osff"] == "product":
        yield "The statistic W was the product of the two paths' leads in importance over the knockoff."
    else:
        yield f"The statistic W came from a custom one-swap flip-sign function ({settings['osff']})."
    rate = (
        "false discovery rate"
        if settings["threshold"] == "knockoff+"
        else "modified false discovery rate"
    )
    rule = f"the {settings['threshold']} threshold"
    if settings["draws"] > 1:
        draws = f"{settings['draws']} knockoff draws (inner level {result.fdr / 2:g})"
        rule = f"e-BH to the mean e-values of {draws}"
    yield f"We applied {rule} at a target {rate} of {result.fdr:g}."
    yield (
        "The guarantee is asymptotic in the number of candidates, and assumes valid knockoffs, weak "
        "dependence and separate subjects for the two paths."
    )


def _statistic(settings: dict[str, Any]) -> str:
    def described(name: str) -> str:
        return STATISTICS.get(name, f"the custom statistic {name}")

    phrase = described(settings["statistic"])
    if len(by_draw := settings.get("statistic_by_draw", {})) > 1:
        total = settings["draws"]
        phrase = _series(
            [f"{described(name)} ({count} of {total} draws)" for name, count in by_draw.items()]
        )
    if len(candidates := settings.get("held_out_loss") or ()) > 1:
        phrase += f", chosen by held-out loss among {_series(list(candidates))}"
    return phrase


def _effects(effects: Effects) -> list[str]:
    settings = effects.settings
    model = (
        "from linear structural equations"
        if settings["model"] == "linear"
        else f"by the g-formula with {STATISTICS.get(settings['model'], settings['model'])}"
    )
    intervals = f"with {100 * settings['level']:g}% "
    if settings["bootstrap"]:
        intervals += f"intervals from {settings['bootstrap']:,} bootstrap resamples (seed {settings['seed']})"
    else:
        intervals = (
            f"{intervals}normal-theory intervals"
            if settings["model"] == "linear"
            else "without intervals"
        )
    return [
        f"Effects ({effects.contrast}; {effects.scale}) were estimated {model}, {intervals}.",
        "They were estimated on the held-out subjects only."
        if settings.get("honest")
        else "They are not adjusted for the selection.",
    ]


def _software(result: Selection) -> str:
    version = result.settings.get("versions", {}).get("gkms_jax", __version__)
    seed = f" and seed {result.settings['seed']}" if result.settings.get("seed") is not None else ""
    return f"Selection used gkms_jax {version}{seed}."


def _series(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
