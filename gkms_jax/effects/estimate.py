"""From a selection, or from chosen mediators, to their effects."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from gkms_jax.backend.runtime import root_key
from gkms_jax.effects import linear, wording
from gkms_jax.effects.contrast import between_levels, between_values
from gkms_jax.effects.intervals import Inference
from gkms_jax.effects.record import Effects
from gkms_jax.effects.resampling import Devices, Estimates, Job
from gkms_jax.effects.standardise import original_units, standardise
from gkms_jax.errors import GkmsWarning, InputError, check_choice, check_count, check_fraction
from gkms_jax.result import Selection
from gkms_jax.study.prepare import prepare
from gkms_jax.study.record import Study

RESAMPLES = {"linear": 1000, "forest": 100, "boosting": 100}
MODEL_OF_STATISTIC = {None: "linear", "lasso": "linear", "forest": "forest"}  # any other: boosting


def estimate_effects(
    result: Selection | None = None,
    *,
    exposure: Any = None,
    mediators: Any = None,
    outcome: Any = None,
    confounders: Any = None,
    data: pd.DataFrame | None = None,
    family: str = "auto",
    incomplete: str = "auto",
    model: str = "auto",
    bootstrap: int | None = None,
    reference: Any = None,
    exposed: Any = None,
    scale: str = "original",
    level: float = 0.95,
    device: str = "auto",
    client: Any = None,
    seed: int = 0,
) -> Effects:
    """Estimate the natural direct and indirect effects, and each mediator's α, β and indirect effect.

    Args:
        result: a selection. Its held-out rows are used if it has any.
        exposure, mediators, outcome, confounders, data, family, incomplete: in place of `result`, as for
            `select`. Every mediator given is used.
        model: path b is "linear", "forest" or "boosting". "auto" follows the statistic that selected.
        bootstrap: the number of resamples; by default 1000 for "linear" and 100 for trees. 0 gives
            normal-theory intervals for "linear", and none for trees.
        reference: the level or value of the exposure to compare against; by default the first level, or
            the mean.
        exposed: the level or value to compare; by default every other level, or one unit more.
        scale: "standardized" puts the mediators, a continuous outcome and the default step of a continuous
            exposure in standard deviations.
        level: the intervals' coverage.
        device: "auto", "cpu" or "gpu". Resamples are spread over all devices of that kind.
        client: a Dask client or scheduler address to spread the resamples over.
        seed: fixes the resamples, wherever they run.
    """
    check_choice("model", model, ("auto", *RESAMPLES))
    check_choice("scale", scale, ("original", "standardized"))
    check_fraction("level", level, example=0.95)
    root_key(seed)  # checks it
    if bootstrap is not None:
        check_count("bootstrap", bootstrap, least=0)
    if bootstrap == 1:
        raise InputError("bootstrap=1 gives no interval. Use 0 for none, or at least 2 resamples.")
    inputs = {
        "exposure": exposure,
        "mediators": mediators,
        "outcome": outcome,
        "confounders": confounders,
    }
    study, notes = _study(
        result, inputs | {"data": data}, {"family": family, "incomplete": incomplete}
    )
    if study.family == "multinomial":
        raise InputError(
            f"The outcome {study.outcome_name!r} has {len(study.outcome_levels)} classes (family "
            "'multinomial'), so it has no single effect. Give one class against the rest as the outcome."
        )
    if model == "auto":
        statistic = result.settings.get("statistic") if result and result.method == "gkms" else None
        model = MODEL_OF_STATISTIC.get(statistic, "boosting")
    bootstrap = RESAMPLES[model] if bootstrap is None else int(bootstrap)
    standardized, honest = (
        scale == "standardized",
        result is not None and result.held_out is not None,
    )

    if study.exposure_levels:
        contrasts = between_levels(study, reference, exposed)
    else:
        straight = model == "linear" and study.family in ("gaussian", "cox")
        contrasts = between_values(
            study, reference, exposed, per_sd=standardized, straight=straight
        )
    sample = standardise(study, contrasts, "held-out rows" if honest else "rows")
    job = Job(
        sample, contrasts.labels, study.family, model, bootstrap, float(level), device, int(seed)
    )
    inference, devices, cautions = _estimates(job, client)

    for caution in cautions:
        warnings.warn(caution, GkmsWarning, stacklevel=2)
    units = 1.0 if standardized else original_units(study)
    inference = Inference(
        units * inference.estimate, units * inference.low, units * inference.high, inference.p
    )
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


def _study(result: Any, inputs: dict[str, Any], options: dict[str, str]) -> tuple[Study, list[str]]:
    """The rows to estimate on, and what to say about them."""
    if result is None:
        if missing := [
            role for role in ("exposure", "mediators", "outcome") if inputs[role] is None
        ]:
            raise InputError(
                f"Give the result of select, or the data: {', '.join(missing)} missing."
            )
        study = prepare(**inputs, **options)
        return study, [wording.GIVEN, *(note.message for note in study.notes)]
    if not isinstance(result, Selection):
        raise InputError(
            f"The first argument must be the result of select, not a {type(result).__name__}. "
            "Give data by keyword: exposure=, mediators=, outcome=. Unpack a loaded one: result, _ = gkms.load(...)."
        )
    given = [name for name, value in inputs.items() if value is not None]
    if given := given + [name for name, value in options.items() if value != "auto"]:
        raise InputError(
            f"A result already holds its data. Leave out {', '.join(given)}, or the result."
        )
    study = result.study if result.held_out is None else result.study.with_rows(result.held_out)
    if not study.names:
        return study, [wording.EMPTY]
    return study, [
        wording.OPTIMISTIC if result.held_out is None else wording.HONEST.format(len(study.rows))
    ]


def _estimates(job: Job, client: Any) -> Estimates:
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
    p, parts = len(study.names), np.stack(inference, axis=-1)
    mediators = pd.Index(study.names, name="mediator", tupleize_cols=False)
    effects = pd.Index(["direct", "indirect", "total"], name="effect")
    if len(study.exposure_levels) > 2:
        outer = pd.Index(labels, name="contrast")
        mediators, effects = (
            pd.MultiIndex.from_product([outer, inner]) for inner in (mediators, effects)
        )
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
