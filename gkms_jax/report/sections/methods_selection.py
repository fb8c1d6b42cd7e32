"""The methods paragraph's sentences on how the mediators were selected."""

import re
from collections.abc import Iterator

from gkms_jax.aliases import Settings
from gkms_jax.kernels.conditional.linear import LONG_TAILED
from gkms_jax.report.formatting import series
from gkms_jax.report.wording import statistic_description
from gkms_jax.result import Selection, is_conditional, ran_both_rules
from gkms_jax.result.wording import method_name
from gkms_jax.selection import sets
from gkms_jax.statistics.lasso import FOLDS

PAPER = "Wang, Dai and others 2025"
LASSO = re.compile(r"Lasso\(penalty='?([^,']+)'?, importance='(\w+)', folds=(\w+)")


def sentences(result: Selection) -> Iterator[str]:
    settings = result.settings
    if result.method != "gkms":
        yield f"Mediators were selected by {method_name(result)} at level {result.fdr:g}."
        return
    filtered = ran_both_rules(result) or not is_conditional(result)
    if filtered:
        yield f"Mediators were selected by generalized knockoff mediator selection (GKMS; {PAPER})."
    else:
        yield f"Mediators were selected by a conditional-testing variant of GKMS ({PAPER})."
    yield from _shared(settings)
    if filtered:
        yield from _paths(settings)
        yield from _filter(settings, result.fdr)
    if ran_both_rules(result):
        yield (
            "The filter selected no candidate. As the procedure prescribes, we then ran "
            f"conditional tests at level {settings['level']:g}, a part of the target that the "
            "filter leaves unspent."
        )
    if is_conditional(result):
        yield from _conditional(settings)
        yield from _adafilter(settings, settings.get("level", result.fdr))
    if correlation := settings.get("path_correlation"):
        yield f"We allowed for a correlation of {correlation:.2f} between the paths' statistics."
    yield from _guarantee(result)


def _is_current(settings: Settings) -> bool:
    """Releases that recorded no requested rule fitted and tested otherwise."""
    return "rule_requested" in settings


def _shared(settings: Settings) -> Iterator[str]:
    """What holds for either rule."""
    if parcels := settings.get("parcels"):
        yield (
            f"Candidates were averaged within {parcels:,} parcels, formed without the outcome, so "
            "the error rate refers to parcels."
        )
    if groups := settings["groups"]:
        yield f"Candidates were tested in {groups:,} groups, so the error rate refers to groups."
    if settings.get("in_blocks"):
        yield (
            f"After a scan of all candidates, the {settings['screened_to']:,} most strongly linked "
            "to the exposure or the outcome were tested in blocks."
        )
    if settings["family"] == "poisson":
        law = "negative binomial" if _is_current(settings) else "Poisson"
        yield f"In the selection, the counts were modelled as {law}."
    if settings.get("confounder_splines"):
        yield "On both paths, continuous confounders entered as quadratic splines."
    if terms := settings.get("confounder_terms"):
        yield f"We also adjusted for {series(terms)}, which the data supported."
    if settings["split"]:
        yield "The two paths used separate halves of the subjects."
    else:
        yield "The two paths used the same subjects."


def _paths(settings: Settings) -> Iterator[str]:
    yield (
        "For the path from exposure to mediator, each candidate was compared with its knockoff "
        f"(its residuals with random signs) by {settings['path_a']} regression."
    )
    is_fixed_x = settings["knockoffs"].startswith("fixed-X")
    source = "Barber and Candès 2015" if is_fixed_x else "Candès and others 2018"
    yield (
        "For the path from mediator to outcome, the candidates and their knockoffs "
        f"({settings['knockoffs']}; {source}) were compared by "
        f"{'the lasso' if is_fixed_x else _statistic(settings)}."
    )
    if settings["statistic"] == "lasso" and not is_fixed_x:
        yield from _lasso(settings)
    if "screened_to" in settings and not settings.get("in_blocks"):
        kept = settings["screened_to"]
        yield f"A screen that treats the two alike first kept {kept:,} of these pairs."


def _lasso(settings: Settings) -> Iterator[str]:
    asked = LASSO.search(settings.get("statistic_requested", ""))
    if asked is None:
        return
    penalty, importance, folds = asked.groups()
    if importance == "entry":
        yield "A variable's importance was the penalty at which it entered the lasso."
    elif penalty not in ("auto", "cv"):
        yield f"The lasso's penalty was fixed at {penalty}."
    elif penalty == "auto" and folds == "None":
        yield "The lasso's penalty was set from the estimated noise level (Sun and Zhang 2012)."
    else:
        count = FOLDS if folds == "None" else folds
        yield f"The lasso's penalty was chosen by {count}-fold cross-validation."


def _statistic(settings: Settings) -> str:
    by_draw = settings.get("statistic_by_draw", {})
    if len(by_draw) > 1:
        shares = [
            f"{statistic_description(name)} ({count} of {settings['draws']} draws)"
            for name, count in by_draw.items()
        ]
        phrase = series(shares)
    else:
        phrase = statistic_description(settings["statistic"])
    if start := settings.get("tree_start"):
        phrase += f" grown on the residuals of {statistic_description(start)}"
    candidates = list(settings.get("held_out_loss") or ())
    if len(candidates) > 1:
        phrase += f", chosen by held-out loss among {series(candidates)}"
    return phrase


def _filter(settings: Settings, fdr: float) -> Iterator[str]:
    osff = settings["osff"]
    if osff == "product":
        yield (
            "The statistic W was the product of the two paths' leads in importance "
            "over the knockoff."
        )
    else:
        yield f"The statistic W came from a custom one-swap flip-sign function ({osff})."
    rate = "false discovery rate"
    if settings["threshold"] != "knockoff+":
        rate = f"modified {rate}"
    rule = f"the {settings['threshold']} threshold (Barber and Candès 2015)"
    if (draws := settings["draws"]) > 1:
        rule = (
            f"e-BH (Ren and Barber 2024) to the mean e-values of {draws} knockoff draws "
            f"(inner level {fdr / 2:g})"
        )
    yield f"We applied {rule} at a target {rate} of {fdr:g}."


def _conditional(settings: Settings) -> Iterator[str]:
    is_current = _is_current(settings)
    is_lasso = settings["statistic"] == "lasso"
    law = f" ({settings.get('law', settings['knockoffs'])})"  # of the last test that was made
    skewness = " and for skewness (Hall 1992)" * is_current
    yield (
        f"The path from exposure to mediator was tested by {settings['path_a']} regression (Shah "
        f"and Peters 2020), allowing for unequal spread{skewness}."
    )
    yield (
        "The path from mediator to outcome was tested by a distilled conditional randomisation "
        "test (Liu and others 2022) on the residuals of a lasso, against each candidate's "
        f"estimated law given the others{law * is_lasso}."
    )
    if is_current:
        yield from _test_lasso(settings)
    if not is_lasso:
        ranked = " to rank candidates for a lasso on a nonlinear basis," * (
            "ranked_for_basis" in settings
        )
        yield (
            "This path was also tested on five held-out folds (Tansey and others 2022) with "
            f"{_statistic(settings)},{ranked} against such a law{law}. The two p-values were "
            "combined by a weighted Bonferroni rule."
        )
    elif "held_out_loss" in settings and "law" not in settings:
        yield f"No other of {series(list(settings['held_out_loss']))} predicted clearly better."


def _test_lasso(settings: Settings) -> Iterator[str]:
    """The conditional test's lasso takes a fixed penalty, but never cross-validates."""
    asked = LASSO.search(settings.get("statistic_requested", ""))
    penalty = "its penalty from the estimated noise level (Sun and Zhang 2012)"
    if asked and settings["statistic"] == "lasso" and asked[1] not in ("auto", "cv"):
        penalty = f"the fixed penalty {asked[1]}"
    robust = ", and large residuals were capped (Huber 1964)" * (settings["family"] in LONG_TAILED)
    yield f"That lasso took {penalty}{robust}."
    yield (
        "It was refitted with less penalty on large coefficients (Zhang 2010), and with any curves "
        "and products that its residuals plainly followed."
    )


def _adafilter(settings: Settings, level: float) -> Iterator[str]:
    if _is_current(settings):
        yield (
            "Each p-value of this path was divided by a weight, which grew with the link between "
            "the outcome's residuals and the part of the candidate that the others predict."
        )
    if settings.get("sets"):
        yield (
            "Candidates linked to the exposure were also clustered by average linkage, and each "
            f"set of up to {sets.LARGEST} whose halves had a mean absolute correlation of at least "
            f"{sets.ALIKE:g} was tested by its members' largest p-value on the first path, "
            "corrected for sets that did not form, and by their signed sum on the second."
        )
    weighted = "a weighted form of " * _is_current(settings)
    yield (
        f"We applied {weighted}AdaFilter (Wang and others 2022) to the two paths' p-values at a "
        f"false discovery rate of {level:g}."
    )
    if settings.get("sets"):
        yield (
            "Only the smallest sets that passed were reported and counted (Katsevich, Sabatti and "
            "Bogomolov 2023), so the error rate refers to these findings and not to their members."
        )


def _guarantee(result: Selection) -> Iterator[str]:
    settings = result.settings
    if is_conditional(result):
        yield (
            "The tests are asymptotic in the number of subjects, and assume weak dependence and a "
            "good model of either the candidates or the outcome."
        )
    else:
        yield (
            "The guarantee is asymptotic in the number of candidates, and assumes valid knockoffs, "
            "weak dependence and separate subjects for the two paths."
        )
        if not settings["split"]:
            yield "We used all subjects for both, for power, as the method's own simulations do."
    if ran_both_rules(result):
        yield (
            f"That the two stages together hold the target of {result.fdr:g} rests on simulation, "
            "not on proof."
        )
