"""What a reader must be told to take the numbers rightly."""

import math
from typing import get_args

import numpy as np

from gkms_jax.aliases import Settings
from gkms_jax.effects.choices import Ratio, Scale
from gkms_jax.effects.resampling import Job
from gkms_jax.errors import listing
from gkms_jax.kernels.effects.mediation import ON_MEAN_SCALE
from gkms_jax.study.record import Study

ASSUMPTIONS = (
    "These effects are causal only if the confounders given account for all confounding among "
    "exposure, mediators and outcome, and the exposure affects none of them."
)
MEDIATOR_ASSUMPTIONS = (
    "A mediator's own effect also assumes that mediators do not cause one another. A candidate "
    "that was left out confounds them if it acts on the outcome and correlates with a mediator."
)
OVERALL_ASSUMPTIONS = (
    "The overall effects take the outcome as linear in the candidates, with the same slopes at "
    "every exposure."
)
CENSORING = "They take censoring to be independent of the exposure, confounders and candidates."
CANCELS = "Effects of opposite sign cancel in this indirect effect, so a small one can hide them."
MISSED = (
    "The subjects are few for so many candidates. If many of those each carry a little of the "
    "effect in the same direction, about {:.0%} of their effect counts as direct. Analyse fewer "
    "candidates, or means of similar ones, to check."
)
UNEQUAL_SLOPES = (
    "The outcome follows the candidates more steeply at some exposures than at others "
    "(p = {:.2g}), but the overall effects use one slope. For {}, the indirect effect would be "
    "{:.3g} with the slope at the reference, and {:.3g} with the slope when exposed. Report that "
    "range, or the effects of selected mediators, which allow for this."
)
OPTIMISTIC = "Intervals after selection are optimistic. Select with holdout=0.3 for honest ones."
HONEST = (
    "Effects come from the {} held-out rows that selection did not see, so selection does not "
    "bias them."
)
GIVEN = "Intervals and p-values are optimistic if these mediators were chosen on the same rows."
EMPTY = "No mediator was selected, which is no evidence against mediation: see the overall effects."
TREES = (
    "beta is a signed importance, not a slope: its size is from permuting the mediator, its sign "
    "from the partial dependence between its quartiles, and its p-value from a permutation test."
)
TRANSFORMED = (
    "alpha and beta are of the transformed mediators, not of the values in your table. The notes "
    "on the data give the transform."
)
NOT_ADDITIVE = (
    "In this model the mediators' own indirect effects need not add up to the indirect effect. "
    "Report that one for what passes through them all, and their own to compare them."
)
NO_INTERVALS = (
    "A tree model has no intervals without resamples: with bootstrap=0 they are left empty."
)
CONTRADICTED = (
    "The exposure changes the mediators' slopes (p = {:.2g}), but these effects assume no such "
    "interaction, so the direct and indirect effects can be far off. {}"
)
CURVED = (
    "The effect of {} on {} is curved, but these effects take it as straight, so they can be far "
    "off. Use path_a='spline'."
)
LEFT_OUT = (
    "The outcome also follows {}, which the selection left out. The selected mediators take in "
    "part of that effect, so beta and the indirect effect can be far off. Use add_unselected=True."
)
CONDENSED = (
    "The groups have more members than the rows can tell apart, so each stands in the model as its "
    "members' first principal component. What passes through them in other ways counts as direct. "
    "Select among smaller groups to avoid that."
)
ADDED = (
    "The model also has {}, which the selection left out, so that their effect on the outcome is "
    "not credited to the selected mediators. Such a row counts towards the indirect effect, but is "
    "no finding of a mediator."
)
NOT_ADDED = (
    "The outcome also follows {}, which the selection left out and the model cannot take: it has "
    "too many terms, or too few rows differ in them. Beta and the indirect effect can be far off. "
    "Group similar candidates, or hold out more rows if you hold out any."
)
INTERACTING = (
    "The model has an interaction of the exposure with each mediator{}. A pure effect holds the "
    "other path as it is at the reference, and a total one as it is when exposed. Only the average "
    "effects keep their size if reference and exposed are swapped. beta is at the reference."
)
NOT_INTERACTING = (
    "These effects assume that exposure and mediators do not interact (a test for an interaction "
    "gives p = {:#.2g}). interaction=True lets them."
)
FEW_VALUES = 5
LINKS = {
    "binomial": "log odds",
    "multinomial": "log odds against the first class",
    "ordinal": "log odds of a higher level",
    "poisson": "log mean count",
    "cox": "log hazard",
}


def scale_phrase(study: Study, scale: Scale) -> str:
    name = study.outcome_name
    if study.family == "multinomial":
        return f"difference in the probability of each class of {name}"
    if study.family == "binomial":
        event = f"{name} is {study.outcome_levels[1]}"
        if scale in get_args(Ratio):
            return f"{scale.replace('-', ' ')} that {event}"
        return f"difference in the probability that {event}"
    if study.family == "poisson":
        return f"difference in the expected count of {name}"
    if study.family == "cox":
        return f"log hazard ratio for {name}"
    if study.family == "ordinal":
        return f"log odds ratio for a higher level of {name}"
    unit = f"standard deviations of {name}" if scale == "standardized" else f"units of {name}"
    return unit if study.quantile is None else f"{unit}, at its {study.quantile:g} quantile"


def remarks(study: Study, job: Job) -> dict[str, list[str]]:
    """What is particular to this model and changes the reading of the summary, or of the table."""
    trees = job.model != "linear"
    summary = []
    least = math.ceil(2 / (1 - job.level) - 1 - 1e-9)  # leaves one resample in each tail
    if 0 < job.bootstrap < least:
        summary.append(
            f"{job.bootstrap} resamples are too few for this level: use at least {least}."
        )
    if trees and job.bootstrap == 0:
        summary.append(NO_INTERVALS)
    table = []
    if study.names and any(note.kind == "transformed" for note in study.notes):
        table.append(TRANSFORMED)
    discrete = _discrete(job)
    coarse = [
        name
        for j, name in enumerate(study.names)
        if j not in discrete and len(np.unique(study.mediators[:, j])) <= FEW_VALUES
    ]
    if coarse and (trees or study.family in ON_MEAN_SCALE):
        table.append(
            f"The mediators {listing(coarse)} take few values, but the exposure is taken to "
            "shift them as if they were continuous. Their effects are approximate."
        )
    return {"summary": summary, "table": table}


def guide(study: Study, job: Job, settings: Settings) -> list[str]:
    """How to read the tables, and what they assume. The report has this; it is not printed."""
    if not study.names:
        return [ASSUMPTIONS]
    trees = job.model != "linear"
    unit = "standard deviation" if settings["scale"] == "standardized" else "unit"
    beta_scale = LINKS.get(study.family) or scale_phrase(study, settings["scale"])
    beta = TREES if trees else f"beta is in {beta_scale} per {unit} of the mediator."
    notes = [f"alpha is the contrast's effect on the mediator, in its {unit}s. {beta}"]
    if trees:
        notes.append(f"An importance is in {beta_scale} per {unit} of the mediator.")
    if discrete := _discrete(job):
        notes.append(
            f"Path a is a logistic model for {listing(study.names[j] for j in discrete)}, "
            "so alpha is the mean change over subjects: for a 0/1 mediator, in its probability."
        )
    if trees or study.family in ON_MEAN_SCALE:
        notes.append(NOT_ADDITIVE)
    p = settings["interaction_p"]
    if settings["interaction"]:
        reason = "" if p is None else f", since the data show one (p = {p:.2g})"
        notes.append(INTERACTING.format(reason))
    elif not trees:
        notes.append(NOT_INTERACTING.format(p))
    return [*notes, ASSUMPTIONS, MEDIATOR_ASSUMPTIONS]


def overall_guide(study: Study) -> list[str]:
    censoring = [CENSORING] if study.family == "cox" else []
    return [OVERALL_ASSUMPTIONS, *censoring, ASSUMPTIONS]


def _discrete(job: Job) -> list[int]:
    return sorted(row for rows in job.sample.discrete for row in rows.ravel().tolist())
