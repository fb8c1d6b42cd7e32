"""From a selection, or from chosen mediators, to their effects."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from gkms_jax.aliases import Client, Columns, Prevalence, Settings
from gkms_jax.backend.runtime import find_devices, numerics, root_key
from gkms_jax.choices import DeviceKind, FamilyChoice, Incomplete, PathA, Transform
from gkms_jax.effects import frames, groups, inputs, linear, wording
from gkms_jax.effects.choices import ModelChoice, Ratio, Scale, Switch, check_scale
from gkms_jax.effects.confounding import bias_table
from gkms_jax.effects.record import Effects
from gkms_jax.effects.resampling import Devices, Estimates, Job
from gkms_jax.effects.specification import Request, Specification, choose_model, specify
from gkms_jax.effects.standardise import discrete_columns, original_units
from gkms_jax.effects.unselected import choose_addition
from gkms_jax.errors import GkmsWarning, InputError, check_choice, check_count, check_fraction
from gkms_jax.kernels.effects.variance import needs_sandwich
from gkms_jax.result import Selection
from gkms_jax.study.record import Study

RESAMPLES = {"linear": 1000, "forest": 100, "boosting": 100}


def estimate_effects(
    result: Selection | None = None,
    *,
    exposure: Columns | None = None,
    mediators: Columns | None = None,
    outcome: Columns | None = None,
    confounders: Columns | None = None,
    data: pd.DataFrame | None = None,
    clusters: Columns | None = None,
    weights: Columns | None = None,
    prevalence: Prevalence | None = None,
    family: FamilyChoice = "auto",
    quantile: float | None = None,
    incomplete: Incomplete = "auto",
    transform: Transform = "auto",
    min_present: float = 0.0,
    model: ModelChoice = "auto",
    interaction: Switch = "auto",
    add_unselected: Switch = "auto",
    path_a: PathA | None = None,
    bootstrap: int | None = None,
    reference: Hashable | None = None,
    exposed: Hashable | None = None,
    scale: Scale = "original",
    level: float = 0.95,
    device: DeviceKind = "auto",
    client: Client | None = None,
    seed: int = 0,
) -> Effects:
    """Estimate natural direct and indirect effects, and each mediator's α, β and own effect.

    In place of `result`, give the data as for `select`: `exposure`, `mediators`, `outcome`,
    `confounders`, `data`, `clusters`, `weights`, `prevalence`, `family`, `quantile`, `incomplete`,
    `transform` and `min_present`. Every usable mediator is then in the model.

    Args:
        result: a selection. Its held-out rows are used if it has any.
        model: path b is "linear", "forest" or "boosting". "auto" follows the statistic that
            selected.
        interaction: whether the exposure may change the mediators' slopes. "auto" lets it where a
            test finds that it does (p < 0.01). False warns there.
        add_unselected: adjust for the candidates that act on the outcome, though `result` did not
            select them. "auto" does if `result` kept them. False warns if they bias the effects.
        path_a: "linear", or "spline" for curved effects of a continuous exposure; by default that
            of `result`, or else "linear".
        bootstrap: the number of resamples; by default 1000 for "linear" and 100 for trees. 0 gives
            normal-theory intervals for "linear", and none for trees.
        reference: the level or value of the exposure to compare against; by default the first
            level, or the mean.
        exposed: the level or value to compare; by default every other level, or one unit more.
        scale: "standardized" puts the mediators, a continuous outcome and the default step of a
            continuous exposure in standard deviations. "risk-ratio" and "odds-ratio" are for a
            binary outcome, whose effects are otherwise differences in risk.
        level: the intervals' coverage.
        device: "auto", "cpu" or "gpu". Resamples are spread over all devices of that kind.
        client: a Dask client or scheduler address to spread the resamples over.
        seed: fixes the resamples, wherever they run.
    """
    arguments = dict(locals())
    check_choice("model", model, get_args(ModelChoice))
    check_choice("scale", scale, get_args(Scale))
    check_fraction("level", level, example=0.95)
    root_key(seed)  # checks it
    if bootstrap is not None:
        check_count("bootstrap", bootstrap, least=0)
    if bootstrap == 1:
        raise InputError("bootstrap=1 gives no interval. Use 0 for none, or at least 2 resamples.")
    for name in ("interaction", "add_unselected"):
        if not isinstance(arguments[name], bool) and arguments[name] != "auto":
            raise InputError(f"{name}={arguments[name]!r} must be True, False or 'auto'.")
    if path_a is not None:
        check_choice("path_a", path_a, get_args(PathA))
    study = inputs.study_of(result, arguments)
    check_scale(scale, study.family)
    honest = result is not None and result.held_out is not None
    if result is not None and result.held_out is not None:
        study = study.with_rows(result.held_out)

    # A selection has already raised its study's warnings.
    cautions = list(study.warnings) if result is None else []
    sets = groups.selected_groups(result, study)
    seen = _seen(result)
    if groups.is_crowded(study, sets):
        seen = seen and groups.condensed(seen, sets)[0]
        study, sets = groups.condensed(study, sets)
        cautions.append(wording.CONDENSED)
    addition = choose_addition(seen, study, add_unselected)
    study = study.with_unselected(addition.names)
    sets = sets._replace(added=len(addition.names))

    inherited = {} if result is None else result.settings
    request = Request(
        model=choose_model(model, result, study, interaction),
        path_a=path_a or inherited.get("path_a") or "linear",
        interaction=interaction,
        reference=reference,
        exposed=exposed,
        scale=scale,
        rows="held-out rows" if honest else "rows",
    )
    first_device = find_devices(device)[0]
    with numerics(first_device):
        specification = specify(study, request, first_device)
    wanted: Settings = {"sets": sets.indicators(study)}
    if scale in get_args(Ratio):
        wanted["of_odds"] = np.array(scale == "odds-ratio")
    job = Job(
        sample=specification.sample._replace(**wanted),
        labels=_row_labels(study, specification.contrasts.labels),
        family=study.family,
        model=request.model,
        bootstrap=RESAMPLES[request.model] if bootstrap is None else int(bootstrap),
        level=float(level),
        device=device,
        seed=int(seed),
    )
    estimates = _estimates(job, client)
    if job.model == "linear" and estimates.resamples is None:
        job = replace(job, bootstrap=0)  # the resamples may have been of no use

    cautions += [*specification.warnings, *estimates.warnings, *addition.warnings]
    for caution in cautions:
        warnings.warn(caution, GkmsWarning, stacklevel=2)
    settings = _settings(study, job, specification, estimates.devices)
    settings |= {"scale": scale, "honest": honest, "warnings": cautions}
    settings |= {"unselected": len(addition.names), "chosen": result is None}
    shown, others = _on_the_rows(study, settings)
    with numerics(first_device):
        effects = _record(study, job, specification, estimates, sets, settings)
    remarks = effects.remarks | {"summary": [*effects.remarks["summary"], *shown]}
    notes = (*cautions, *shown, *others, *addition.notes, *effects.notes)
    return replace(effects, notes=notes, remarks=remarks)


def _seen(result: Selection | None) -> Study | None:
    """The rows that selected."""
    if result is None:
        return None
    return result.study if result.held_out is None else result.study.with_rows(~result.held_out)


def _on_the_rows(study: Study, settings: Settings) -> tuple[list[str], list[str]]:
    """Notes on where the data and the mediators came from: those to print, and the others."""
    if settings["chosen"]:
        inferred = [note.message for note in study.notes if note.kind == "info"]
        return inputs.changes(study), [wording.GIVEN, *inferred]
    if not study.names:
        return [wording.EMPTY], []
    if settings["honest"]:
        return [], [wording.HONEST.format(len(study.rows))]
    return [wording.OPTIMISTIC], []


def _row_labels(study: Study, contrasts: dict[int, str]) -> dict[int, str]:
    if study.family != "multinomial":
        return contrasts
    classes = study.outcome_levels
    return {
        row * len(classes) + code: f"{contrast} for the class {level!r}"
        for row, contrast in contrasts.items()
        for code, level in enumerate(classes)
    }


def _estimates(job: Job, client: Client | None) -> Estimates:
    if job.model == "linear":
        return linear.estimate(job, client)
    from gkms_jax.effects import gformula  # xgboost is slow to import

    return gformula.estimate(job, client)


def _by_library(devices: Devices) -> dict[str, str]:
    return {
        library: ", ".join(sorted(name for owner, name in devices if owner == library))
        for library, _ in sorted(devices)
    }


def _settings(study: Study, job: Job, specification: Specification, devices: Devices) -> Settings:
    sample = job.sample
    values = specification.contrasts.values
    return inputs.described(study) | {
        "model": job.model,
        "sensitivity_model": "linear",
        "interaction": sample.interacting is not None,
        "interaction_p": specification.interaction_p,
        "path_a": "spline" if len(sample.exposure) > len(sample.steps) else "linear",
        "discrete_mediators": len(discrete_columns(study)),
        "bootstrap": job.bootstrap,
        "sandwich": job.model == "linear"
        and not job.bootstrap
        and needs_sandwich(job.family, sample),
        "level": job.level,
        "reference": values[0],
        "exposed": values[1:],
        "seed": job.seed,
        "devices": _by_library(devices),
    }


def _record(
    study: Study,
    job: Job,
    specification: Specification,
    estimates: Estimates,
    sets: groups.Sets,
    settings: Settings,
) -> Effects:
    units = original_units(study, job.layout)
    if settings["scale"] == "standardized":
        units[:] = 1
    contrasts = specification.contrasts
    labels = frames.Labels.of(study, list(contrasts.labels.values()))
    remarks = wording.remarks(study, job)
    remarks["summary"] += contrasts.notes
    return Effects(
        **frames.tables(study, job, estimates, units, sets, labels),
        contrast="; ".join(contrasts.labels.values()),
        scale=wording.scale_phrase(study, settings["scale"]),
        settings=settings,
        notes=(*remarks["summary"], *remarks["table"], *wording.guide(study, job, settings)),
        bias=bias_table(study, job, estimates.linear, labels, unit=units[-1]),
        remarks=remarks,
    )
