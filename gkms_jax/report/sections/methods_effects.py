"""The methods paragraph's sentences on how the effects were estimated."""

from collections.abc import Iterator

from gkms_jax.aliases import Settings
from gkms_jax.effects.record import Effects, is_overall, model_name
from gkms_jax.kernels.effects.mediation import ON_MEAN_SCALE
from gkms_jax.report.formatting import percent, series
from gkms_jax.report.wording import statistic_description


def sentences(effects: Effects) -> Iterator[str]:
    settings = effects.settings
    measure = f"The contrast was {effects.contrast}, and the scale was the {_scale(effects)}."
    if is_overall(effects):
        yield from _overall(effects)
    elif effects.table.empty:
        yield f"With no mediator selected, the total effect was estimated {_model(settings)}."
        yield measure
    else:
        yield (
            "We estimated the natural direct and indirect effects (Robins and Greenland 1992) "
            "through the mediators jointly (VanderWeele and Vansteelandt 2014): the pure direct "
            "effect and the total indirect effect, which together give the total effect."
        )
        yield measure
        yield from _paths(settings)
        yield from _mediators(effects)
        yield from _robustness(effects)


def chosen_data(settings: Settings) -> Iterator[str]:
    """The study in brief, where no selection describes it."""
    rows = f"rows in {settings['clusters']:,} clusters" if settings["clusters"] else "subjects"
    yield (
        f"We studied mediation of the effect of {settings['exposure']} on {settings['outcome']} in "
        f"{settings['rows']:,} {rows}, adjusting for "
        f"{series(settings['confounders']) or 'no confounders'}."
    )
    if settings["splines"]:
        yield "Continuous confounders entered as quadratic splines."
    if terms := settings["terms"]:
        yield f"Further terms that the data called for were {series(terms)}."
    if settings["weighted"]:
        yield "Sampling weights were used throughout."
    if prevalence := settings["prevalence"]:
        yield f"The case-control sample was reweighted to a prevalence of {prevalence:g}."


def _scale(effects: Effects) -> str:
    is_unit = effects.scale.startswith(("units", "standard deviations"))
    return f"difference in {effects.scale}" if is_unit else effects.scale


def _overall(effects: Effects) -> Iterator[str]:
    settings = effects.settings
    is_categorical = settings["family"] in ("binomial", "multinomial", "quantile")
    model = "linear probability model" if is_categorical else "linear model of the outcome's mean"
    yield (
        f"The overall indirect effect of {effects.contrast}, through all "
        f"{settings['candidates']:,} candidates, was estimated as the total effect less the direct "
        f"effect in a {model}. Its scale was the {_scale(effects)}."
    )
    if settings["penalised"]:
        yield (
            "For that direct effect the candidates were partialled out of the exposure and the "
            "outcome (compare Chernozhukov and others 2018) by ridge regression, with no penalty "
            "on the confounders or on candidates that passed a forward selection."
        )
    if settings["family"] == "cox":
        yield "Survival entered it as pseudo-observations from the Kaplan-Meier curve."
    yield (
        f"Its {percent(settings['level'])} interval came from sandwich standard errors, "
        f"corrected for the leverage of each {'cluster' if settings['clusters'] else 'subject'}."
    )


def _paths(settings: Settings) -> Iterator[str]:
    discrete = ", or logistic regression if it was categorical," * bool(
        settings.get("discrete_mediators")
    )
    yield (
        f"Each mediator was modelled by linear regression{discrete} on the exposure and any "
        "confounders."
    )
    yield f"The effects were estimated {_model(settings)}."
    if settings["model"] != "linear":
        yield (
            f"For that formula (Robins 1986), the trees were fitted to what {_regression(settings)}"
            " on linear terms and selected products left unexplained."
        )
    if settings.get("interaction"):
        yield (
            "The outcome's model had an interaction of the exposure with each mediator, so we also "
            "give the total direct and pure indirect effects, and the average of each pair."
        )
        if (p := settings.get("interaction_p")) is not None:
            yield f"That interaction was included because a score test found it (p = {p:.2g})."
    elif settings["model"] == "linear":
        yield "Exposure and mediators were assumed not to interact."
    if settings.get("family") in ON_MEAN_SCALE:
        yield "Predicted outcomes were averaged over the subjects' confounders and mediator errors."
    if settings.get("path_a") == "spline":
        yield "The exposure entered both paths as a quadratic spline."


def _mediators(effects: Effects) -> Iterator[str]:
    settings = effects.settings
    if effects.groups is not None:
        yield "The effect through a selected group was that of moving all its members together."
    if added := settings.get("unselected"):
        yield (
            f"The model also had {added} of the unselected candidates, chosen for predicting the "
            "outcome given the selected mediators. The indirect effect includes any such "
            "candidate, and the FDR does not cover it."
        )
    if settings.get("honest"):
        yield "The effects were estimated on the held-out subjects only."
    elif not settings.get("chosen"):
        yield "The effects are not adjusted for the selection."


def _robustness(effects: Effects) -> Iterator[str]:
    if effects.bias is not None:
        model = "" if effects.settings["model"] == "linear" else ", in a model without trees,"
        yield (
            f"Sensitivity to unmeasured confounding was measured{model} by the correlation of the "
            "mediators' and the outcome's errors that would remove the indirect effect (Imai, "
            "Keele and Yamamoto 2010)."
        )
    if effects.e_values is not None:
        yield (
            "E-values were computed from the risk ratios (VanderWeele and Ding 2017; Smith and "
            "VanderWeele 2019)."
        )


def _model(settings: Settings) -> str:
    if settings["model"] == "linear":
        return f"from {_regression(settings)}, {_intervals(settings)}"
    trees = statistic_description(settings["model"])
    return f"by the g-formula with {trees}, {_intervals(settings)}"


def _regression(settings: Settings) -> str:
    return f"a {model_name(settings | {'model': 'linear'})} regression of the outcome"


def _intervals(settings: Settings) -> str:
    level = percent(settings["level"])
    if settings["bootstrap"]:
        resamples = f"{settings['bootstrap']:,} bootstrap resamples"
        if settings.get("clusters"):
            resamples += " of whole clusters"
        kind = "their percentiles" if settings["model"] == "linear" else "their standard deviation"
        return f"with {level} intervals from {resamples} (seed {settings['seed']}), using {kind}"
    if settings["model"] != "linear":
        return "without intervals"
    if settings.get("sandwich"):
        kind = "cluster-robust" if settings["clusters"] else "robust"
        return f"with {level} intervals from {kind} (sandwich) standard errors"
    return f"with {level} normal-theory intervals by the delta method"
