"""From a selection, or from chosen mediators, to their effects."""

import warnings
from collections.abc import Hashable
from typing import get_args

import numpy as np
import pandas as pd

from gkms_jax.aliases import Client, Columns
from gkms_jax.backend.runtime import root_key
from gkms_jax.choices import DeviceKind, FamilyChoice, Incomplete
from gkms_jax.effects import linear, wording
from gkms_jax.effects.choices import Model, ModelChoice, Scale
from gkms_jax.effects.contrast import Contrasts, between_levels, between_values
from gkms_jax.effects.intervals import Inference
from gkms_jax.effects.record import Effects
from gkms_jax.effects.resampling import Devices, Estimates, Job
from gkms_jax.effects.standardise import original_units, standardise
from gkms_jax.errors import GkmsWarning, InputError, check_choice, check_count, check_fraction
from gkms_jax.result import Selection
from gkms_jax.study.prepare import prepare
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
    family: FamilyChoice = "auto",
    incomplete: Incomplete = "auto",
    model: ModelChoice = "auto",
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

    Args:
        result: a selection. Its held-out rows are used if it has any.
        exposure, mediators, outcome, confounders, data, family, incomplete: in place of `result`,
            as for `select`. Every mediator given is used.
        model: path b is "linear", "forest" or "boosting". "auto" follows the statistic that
            selected.
        bootstrap: the number of resamples; by default 1000 for "linear" and 100 for trees. 0 gives
            normal-theory intervals for "linear", and none for trees.
        reference: the level or value of the exposure to compare against; by default the first
            level, or the mean.
        exposed: the level or value to compare; by default every other level, or one unit more.
        scale: "standardized" puts the mediators, a continuous outcome and the default step of a
            continuous exposure in standard deviations.
        level: the intervals' coverage.
        device: "auto", "cpu" or "gpu". Resamples are spread over all devices of that kind.
        client: a Dask client or scheduler address to spread the resamples over.
        seed: fixes the resamples, wherever they run.
    """
    check_choice("model", model, get_args(ModelChoice))
    check_choice("scale", scale, get_args(Scale))
    check_fraction("level", level, example=0.95)
    root_key(seed)  # checks it
    if bootstrap is not None:
        check_count("bootstrap", bootstrap, least=0)
    if bootstrap == 1:
        raise InputError("bootstrap=1 gives no interval. Use 0 for none, or at least 2 resamples.")
    if result is None:
        required = {"exposure": exposure, "mediators": mediators, "outcome": outcome}
        if exposure is None or mediators is None or outcome is None:
            missing = ", ".join(role for role, values in required.items() if values is None)
            raise InputError(f"Give the result of select, or the data: {missing} missing.")
        study = prepare(
            exposure=exposure,
            mediators=mediators,
            outcome=outcome,
            confounders=confounders,
            data=data,
            family=family,
            incomplete=incomplete,
        )
        notes = [wording.GIVEN, *(note.message for note in study.notes)]
    else:
        _check_result_alone(
            result,
            exposure=exposure,
            mediators=mediators,
            outcome=outcome,
            confounders=confounders,
            data=data,
            family=None if family == "auto" else family,
            incomplete=None if incomplete == "auto" else incomplete,
        )
        study, notes = _selected_study(result)
    if study.family == "multinomial":
        raise InputError(
            f"The outcome {study.outcome_name!r} has {len(study.outcome_levels)} classes (family "
            "'multinomial'), so it has no single effect. Give one class against the rest as the "
            "outcome."
        )
    if model == "auto":
        model = _model_for(result)
    bootstrap = RESAMPLES[model] if bootstrap is None else int(bootstrap)
    standardized = scale == "standardized"
    honest = result is not None and result.held_out is not None

    contrasts = _contrasts(study, reference, exposed, model, standardized)
    job = Job(
        sample=standardise(study, contrasts, "held-out rows" if honest else "rows"),
        labels=contrasts.labels,
        family=study.family,
        model=model,
        bootstrap=bootstrap,
        level=float(level),
        device=device,
        seed=int(seed),
    )
    inference, devices, cautions = _estimates(job, client)

    for caution in cautions:
        warnings.warn(caution, GkmsWarning, stacklevel=2)
    if not standardized:
        inference = inference.scaled(original_units(study))
    labels = list(contrasts.labels.values())
    settings = {
        "model": model,
        "family": study.family,
        "bootstrap": bootstrap,
        "level": job.level,
        "scale": scale,
        "reference": contrasts.values[0],
        "exposed": contrasts.values[1:],
        "seed": job.seed,
        "rows": len(study.rows),
        "honest": honest,
        "devices": _by_library(devices),
    }
    notes = [*cautions, *notes, *contrasts.notes, *wording.model_notes(study, job, standardized)]
    return Effects(
        *_frames(study, inference, labels),
        contrast="; ".join(labels),
        scale=wording.scale_phrase(study, standardized),
        settings=settings,
        notes=(*notes, wording.ASSUMPTIONS),
    )


def _check_result_alone(result: object, **data_arguments: object) -> None:
    if not isinstance(result, Selection):
        raise InputError(
            f"The first argument must be the result of select, not a {type(result).__name__}. "
            "Give data by keyword: exposure=, mediators=, outcome=. Unpack a loaded one: result, "
            "_ = gkms.load(...)."
        )
    given = ", ".join(name for name, value in data_arguments.items() if value is not None)
    if given:
        raise InputError(f"A result already holds its data. Leave out {given}, or the result.")


def _selected_study(result: Selection) -> tuple[Study, list[str]]:
    """The rows to estimate on, and what to say about them."""
    if result.held_out is None:
        study = result.study
        note = wording.OPTIMISTIC
    else:
        study = result.study.with_rows(result.held_out)
        note = wording.HONEST.format(len(study.rows))
    return study, [note if study.names else wording.EMPTY]


def _model_for(result: Selection | None) -> Model:
    """The model of path b that is nearest to the statistic that selected."""
    if result is None or result.method != "gkms":
        return "linear"
    statistic = result.settings.get("statistic")
    if statistic in (None, "lasso"):
        return "linear"
    return "forest" if statistic == "forest" else "boosting"


def _contrasts(
    study: Study,
    reference: Hashable | None,
    exposed: Hashable | None,
    model: Model,
    standardized: bool,
) -> Contrasts:
    if study.exposure_levels:
        return between_levels(study, reference, exposed)
    straight = model == "linear" and study.family in ("gaussian", "cox")
    return between_values(study, reference, exposed, per_sd=standardized, straight=straight)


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


def _frames(
    study: Study, inference: Inference, labels: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table by mediator, and the summary."""
    p = len(study.names)
    parts = np.stack(inference, axis=-1)
    mediators = pd.Index(study.names, name="mediator", tupleize_cols=False)
    effects = pd.Index(["direct", "indirect", "total"], name="effect")
    if len(study.exposure_levels) > 2:
        outer = pd.Index(labels, name="contrast")
        mediators = pd.MultiIndex.from_product([outer, mediators])
        effects = pd.MultiIndex.from_product([outer, effects])
    columns = [
        path + part
        for path in ("alpha", "beta", "indirect")
        for part in ("", "_low", "_high", "_p")
    ]
    by_mediator = np.concatenate(np.split(parts[:, : 3 * p], 3, axis=1), axis=-1)
    return (
        pd.DataFrame(by_mediator.reshape(-1, len(columns)), mediators, columns),
        pd.DataFrame(parts[:, 3 * p :].reshape(-1, 4), effects, ["estimate", "low", "high", "p"]),
    )
