"""From a study and the user's choices to the model that is fitted."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import jax

from gkms_jax.choices import PathA
from gkms_jax.effects import checks, wording
from gkms_jax.effects.choices import Model, ModelChoice, Scale, Switch
from gkms_jax.effects.contrast import Contrasts, contrasts_of
from gkms_jax.effects.standardise import discrete_columns, standardise
from gkms_jax.errors import InputError, listing
from gkms_jax.kernels.effects.mediation import ON_MEAN_SCALE
from gkms_jax.kernels.effects.sample import Sample
from gkms_jax.result import Selection
from gkms_jax.study.record import Study

TREE_FAMILIES = ("gaussian", "binomial", "poisson", "cox")


@dataclass(frozen=True)
class Request:
    """`rows` is what messages call the study's rows."""

    model: Model
    path_a: PathA
    interaction: Switch
    reference: Hashable | None
    exposed: Hashable | None
    scale: Scale
    rows: str


class Specification(NamedTuple):
    sample: Sample
    contrasts: Contrasts
    interaction_p: float | None  # if it was tested
    warnings: list[str]


def choose_model(
    model: ModelChoice, result: Selection | None, study: Study, interaction: Switch
) -> Model:
    """By default, the one nearest to the statistic that selected, if that can be fitted."""
    obstacle = None
    if study.family not in TREE_FAMILIES:
        obstacle = f"be used with family {study.family!r}"
    elif interaction is False:
        obstacle = "leave out interactions"
    if model != "auto":
        if obstacle and model != "linear":
            raise InputError(f"model={model!r} cannot {obstacle}. Use model='linear'.")
        return model
    if obstacle or result is None or result.method != "gkms" or not study.names:
        return "linear"
    statistic = result.settings.get("statistic")
    if statistic in (None, "lasso"):
        return "linear"
    return "forest" if statistic == "forest" else "boosting"


def specify(study: Study, request: Request, device: jax.Device) -> Specification:
    sample, contrasts = _sample(study, request, interacts=request.interaction is True)
    if not study.names:
        return Specification(sample, contrasts, None, [])
    warnings = _curve_warnings(study, request, sample)
    if request.interaction is True:
        if not checks.has_room_for_interaction(sample, rows_a_term=1):
            raise InputError(
                f"The {request.rows} are too few for interaction=True, which gives each mediator "
                "a slope at each exposure. Use fewer mediators, merge rare levels, or leave it out."
            )
        return Specification(checks.with_interaction(sample), contrasts, None, warnings)

    p = checks.interaction_p(study.family, sample, device)
    if p >= checks.INTERACTION_LEVEL:
        return Specification(sample, contrasts, p, warnings)
    if request.interaction is False:
        warnings.append(wording.CONTRADICTED.format(p, "Use interaction=True."))
    elif not checks.has_room_for_interaction(sample, rows_a_term=2):
        remedy = "There are too few rows to fit it well: use fewer mediators."
        warnings.append(wording.CONTRADICTED.format(p, remedy))
    else:
        sample, contrasts = _sample(study, request, interacts=True)
        sample = checks.with_interaction(sample)
    return Specification(sample, contrasts, p, warnings)


def _sample(study: Study, request: Request, *, interacts: bool) -> tuple[Sample, Contrasts]:
    curved = request.path_a == "spline" and not study.exposure_levels
    is_linear = request.model == "linear" and study.family not in ON_MEAN_SCALE
    straight = is_linear and not (curved or interacts or discrete_columns(study))
    per_sd = request.scale == "standardized"
    contrasts = contrasts_of(
        study, request.reference, request.exposed, per_sd=per_sd, straight=straight
    )
    return standardise(study, contrasts, request.rows, curved=curved), contrasts


def _curve_warnings(study: Study, request: Request, sample: Sample) -> list[str]:
    if study.exposure_levels or request.path_a == "spline":
        return []
    curved = [study.names[j] for j in checks.curved_mediators(sample)]
    return [wording.CURVED.format(study.exposure_name, listing(curved))] if curved else []
