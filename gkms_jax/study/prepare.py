"""Validate, align and encode the inputs of an analysis."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from gkms_jax.aliases import Columns, Prevalence
from gkms_jax.choices import FamilyChoice, Incomplete, Transform
from gkms_jax.errors import InputError, check_choice, listing
from gkms_jax.study import (
    categories,
    counts,
    dependence,
    design,
    encoding,
    gaps,
    leakage,
    outcomes,
    power,
)
from gkms_jax.study.adjustment import Responses, further_terms
from gkms_jax.study.alignment import aligned_frames
from gkms_jax.study.candidates import Preparation, analysed_columns
from gkms_jax.study.codes import code_notes
from gkms_jax.study.confounder_gaps import fill_confounders
from gkms_jax.study.dates import dates_as_days
from gkms_jax.study.known import name_warnings
from gkms_jax.study.least_squares import dependent_columns
from gkms_jax.study.mediators import values_and_gaps
from gkms_jax.study.notes import Note
from gkms_jax.study.record import SPARE_ROWS, Study
from gkms_jax.study.space import Voxels


def prepare(
    *,
    exposure: Columns | None,
    mediators: Columns | Voxels | None,
    outcome: Columns | None,
    confounders: Columns | None = None,
    data: pd.DataFrame | None = None,
    family: FamilyChoice = "auto",
    incomplete: Incomplete = "auto",
    transform: Transform = "auto",
    min_present: float = 0.0,
    clusters: Columns | None = None,
    weights: Columns | None = None,
    prevalence: Prevalence | None = None,
    quantile: float | None = None,
) -> Study:
    """Validate, align and encode. `select` documents the arguments."""
    check_choice("incomplete", incomplete, get_args(Incomplete))
    family, quantile = outcomes.with_quantile(family, quantile)
    space = None
    if isinstance(mediators, Voxels):
        space = mediators.space
        mediators = mediators.values
    given = {
        "exposure": exposure,
        "mediators": mediators,
        "outcome": outcome,
        "confounders": confounders,
    }
    for role, value in (("clusters", clusters), ("weights", weights)):
        if value is not None:
            given[role] = value
    frames, notes = aligned_frames(given, data)
    if clusters is None:
        dependence.refuse_repeated_index(frames["exposure"].index)
    unused = [] if data is None else [_unused_columns(data, frames)]

    preparation = Preparation(transform, min_present, is_image=space is not None)
    study, blocks = _encoded(frames, preparation, family, incomplete)
    study = replace(study, space=space, quantile=quantile, notes=(*notes, *study.notes))
    if prevalence is not None:
        study = _as_case_control(study, prevalence)
    study = _with_design(study, frames)
    study = _with_terms(study, blocks)
    if clusters is None:
        # An ID that is taken as a quantity adjusts for nothing.
        if any(map(dependence.is_named_like_id, frames["confounders"].columns)):
            unused.append(frames["confounders"].select_dtypes("number"))
        study = _with_dependence_warnings(study, unused)
    weak = power.size_warnings(study) + power.skew_warnings(study)
    return replace(study, warnings=(*study.warnings, *weak))


def _encoded(
    frames: dict[str, pd.DataFrame],
    preparation: Preparation,
    requested: FamilyChoice,
    incomplete: Incomplete,
) -> tuple[Study, dict[str, np.ndarray]]:
    """The study, and each confounder's columns. `frames` is narrowed to the rows that are used."""
    input_names = tuple(frames["mediators"].columns.tolist())
    frames["mediators"], levels = categories.coded(frames["mediators"])
    values, gappy = values_and_gaps(frames.pop("mediators"))
    missing = np.isnan(values[:, gappy])
    gappy_names = [input_names[j] for j in gappy.tolist()]
    usable = gaps.usable_rows(frames, missing, gappy_names, incomplete)
    if not usable.rows.all():
        values = values[usable.rows]
        missing = missing[usable.rows]
        frames.update({role: frame[usable.rows] for role, frame in frames.items()})

    x, exposure_levels = encoding.exposure(frames["exposure"])
    y, outcome_levels, family, family_notes = outcomes.outcome(frames["outcome"], requested)
    frames["confounders"], date_notes = dates_as_days(frames["confounders"])
    notes = usable.notes + family_notes + date_notes
    if incomplete == "impute" and frames["confounders"].isna().any(axis=None):
        others = np.hstack([x, outcomes.as_columns(y, outcome_levels)])
        frames["confounders"], fill_notes = fill_confounders(frames["confounders"], others, values)
        notes += fill_notes
    warnings = usable.warnings + design.matched_set_warnings(frames["confounders"], family)
    warnings += [] if preparation.is_image else name_warnings(input_names)
    blocks, confounder_notes = encoding.confounders(frames["confounders"])
    v = encoding.side_by_side(blocks, len(x))
    _check_design(frames, x, v, y if family in ("gaussian", "quantile") else None)
    analysed = [frames[role] for role in ("exposure", "outcome", "confounders")]
    notes += confounder_notes + code_notes(analysed)

    if preparation.may_keep_depth:
        warnings += counts.depth_warnings(values, x, v)
    warnings += leakage.outcome_copy_warnings(values, input_names, y.reshape(len(y), -1)[:, 0])
    imputation_notes = gaps.imputation_notes(missing, gappy_names)
    covariates = np.hstack([x, v])
    columns = analysed_columns(
        values, input_names, levels, covariates, frames, preparation, bool(imputation_notes)
    )
    study = Study(
        exposure=x,
        mediators=columns.values,
        outcome=y,
        confounders=v,
        family=family,
        names=columns.names,
        indicators=columns.indicators,
        input_names=input_names,
        rows=tuple(frames["exposure"].index.tolist()),
        exposure_name=str(frames["exposure"].columns[0]),
        exposure_levels=exposure_levels,
        outcome_name=", ".join(map(str, frames["outcome"].columns)),
        outcome_levels=outcome_levels,
        confounder_names=tuple(map(str, frames["confounders"].columns)),
        notes=tuple(notes + imputation_notes + columns.notes),
        warnings=tuple(warnings + columns.warnings),
        transform=preparation.transform,
        min_present=float(preparation.min_present),
    )
    return study, blocks


def _as_case_control(study: Study, given: Prevalence) -> Study:
    """The level whose prevalence was given becomes the event, which the effects are about."""
    case, prevalence = design.case_and_share(given, study.family, study.outcome_levels)
    if case == 0:
        study = replace(study, outcome=1 - study.outcome, outcome_levels=study.outcome_levels[::-1])
    message = (
        f"The rows are taken as a case-control sample of a population in which {prevalence:g} "
        f"have {study.outcome_name} {study.outcome_levels[1]!r}."
    )
    return replace(study, prevalence=prevalence, notes=(*study.notes, Note("info", message)))


def _with_design(study: Study, frames: dict[str, pd.DataFrame]) -> Study:
    clusters, notes = design.cluster_codes(frames.get("clusters"))
    weights = design.sampling_weights(frames["weights"]) if "weights" in frames else None
    study = replace(study, clusters=clusters, weights=weights)
    warnings = design.design_warnings(clusters, study.population_weights)
    return replace(study, notes=(*study.notes, *notes), warnings=(*study.warnings, *warnings))


def _with_terms(study: Study, blocks: dict[str, np.ndarray]) -> Study:
    outcome = outcomes.as_columns(study.outcome, study.outcome_levels)
    responses = Responses(study.exposure, outcome, study.mediators, study.clusters)
    added, moderating = further_terms(blocks, study.adjustment, responses, study.population_weights)
    names = added.names + moderating.names
    message = f"The data show curves or products, which are adjusted for too: {'; '.join(names)}."
    note = Note("info", message, names)
    return replace(
        study,
        terms=added.columns if added.names else None,
        moderation=moderating.columns if moderating.names else None,
        term_names=names,
        notes=(*study.notes, note) if names else study.notes,
        warnings=(*study.warnings, *added.warnings, *moderating.warnings),
    )


def _with_dependence_warnings(study: Study, possible_ids: list[pd.DataFrame]) -> Study:
    found = [text for frame in possible_ids for text in dependence.unused_id_warnings(frame)]
    if not found:
        covariates = np.hstack([study.exposure, study.confounders])
        found = dependence.alike_row_warnings(study.mediators, covariates)
    return replace(study, warnings=(*study.warnings, *found))


def _unused_columns(data: pd.DataFrame, frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The columns of `data` that have no role, on the rows that are analysed."""
    names = data.columns.to_flat_index()
    is_used = np.any([names.isin(own.columns.to_flat_index()) for own in frames.values()], axis=0)
    return data.loc[data.index.isin(frames["exposure"].index), ~is_used]


def _check_design(
    frames: dict[str, pd.DataFrame], x: np.ndarray, v: np.ndarray, y: np.ndarray | None
) -> None:
    confounders = listing(frames["confounders"].columns)
    columns = 1 + x.shape[1] + v.shape[1]
    if len(x) < columns + SPARE_ROWS:
        raise InputError(
            f"{len(x)} rows are too few for the {columns} columns that the exposure and the "
            f"confounders {confounders} need. Leave out a text column that has a label for nearly "
            "every row."
        )
    is_dependent = dependent_columns(np.column_stack([v, x] if y is None else [v, x, y]))
    if is_dependent[v.shape[1] : columns - 1].any():
        raise InputError(
            f"The exposure {frames['exposure'].columns[0]!r} is determined by the confounders "
            f"{confounders}, so its effect cannot be told from theirs. Leave out the confounder "
            "that fixes it."
        )
    if y is not None and is_dependent[-1]:
        raise InputError(
            f"The outcome {frames['outcome'].columns[0]!r} is determined by the exposure and "
            "confounders, so nothing is left to mediate. Check that it is not also given as one "
            "of them."
        )
