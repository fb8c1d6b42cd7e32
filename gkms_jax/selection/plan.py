"""A call of `select` made ready to run: options checked, subjects divided, arrays on the device."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from gkms_jax import statistics
from gkms_jax.backend.memory import analysis_bytes, check_fits
from gkms_jax.backend.runtime import root_key
from gkms_jax.errors import InputError, check_choice, check_count, check_fraction
from gkms_jax.kernels.data import Data, arrange
from gkms_jax.knockoffs import FixedX, ModelX, samplers
from gkms_jax.knockoffs.groups import group_labels
from gkms_jax.knockoffs.supplied import supplied_covariance, supplied_knockoffs
from gkms_jax.selection.draws import DrawInputs, Recipe
from gkms_jax.study.record import SPARE_ROWS, Study

CHUNK = 2048


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `select` that do not describe the data."""

    fdr: float = 0.2
    statistic: Any = "auto"
    knockoffs: Any = "model-x"
    draws: int = 1
    groups: Any = None
    split: bool = False
    holdout: float = 0.0
    path_a: str = "linear"
    osff: Any = None
    threshold: str = "knockoff+"
    seed: int = 0

    def __post_init__(self) -> None:
        check_fraction("fdr", self.fdr)
        check_count("draws", self.draws)
        check_count("seed", self.seed, least=0)
        check_choice("path_a", self.path_a, ("linear", "spline"))
        check_choice("threshold", self.threshold, ("knockoff+", "knockoff"))
        statistics.resolve(self.statistic, 1)
        if not isinstance(self.split, bool | np.bool_):
            raise InputError(f"split={self.split!r} must be True or False.")
        if self.holdout != 0:
            check_fraction("holdout", self.holdout)
        if self.osff is not None and not callable(self.osff):
            raise InputError("osff must be a function of (z_a, z_a_knockoff, z_b, z_b_knockoff).")
        if isinstance(self.knockoffs, str):
            check_choice("knockoffs", self.knockoffs, ("model-x", "fixed-x"))
            object.__setattr__(
                self, "knockoffs", ModelX() if self.knockoffs == "model-x" else FixedX()
            )
        if self.draws > 1 and self.threshold != "knockoff+":
            raise InputError(
                "Several draws are combined by e-values, which need threshold='knockoff+'."
            )
        if self.draws > 1 and not isinstance(self.knockoffs, ModelX | FixedX):
            raise InputError("Knockoffs that you supply are one draw. Use draws=1.")


@dataclass(frozen=True, eq=False)
class Plan:
    inputs: DrawInputs
    recipe: Recipe
    key: Array  # of the draws
    knockoffs: str
    labels: np.ndarray | None  # each mediator's group
    unit: (
        np.ndarray
    )  # the position of each mediator's group, or its own, among those that are tested
    held_out: np.ndarray | None


def analysis_keys(key: Array) -> tuple[Array, Array]:
    """The keys of the sampler and of the draws."""
    return jax.random.fold_in(key, 0), jax.random.fold_in(key, 1)


def make_plan(study: Study, options: Options, device: Any) -> Plan:
    recipe = _recipe(study, options)
    rows_a, rows_b, held_out = _divide(study, options)
    knockoffs, p = options.knockoffs, len(study.names)
    modelled = isinstance(knockoffs, ModelX | FixedX)
    kind = samplers.covariance_kind(knockoffs, p, len(rows_b)) if modelled else None
    _check_memory(p, len(rows_b), kind not in (None, "sparse"), device)

    sampler_key, draw_key = analysis_keys(root_key(options.seed))
    data_b, centre, scale = _on_device(study, rows_b)
    data_a = _on_device(study, rows_a)[0] if options.split else data_b
    coordinates = None if study.space is None else study.space.coordinates[study.columns]
    labels, groups, unit = None, None, np.arange(p)
    if options.groups is not None:
        labels = group_labels(options.groups, study, data_b, sampler_key, coordinates)
        unit = pd.factorize(labels)[0]
        groups = jnp.asarray(unit)
    if not modelled:
        values = (supplied_knockoffs(knockoffs, study)[rows_b] - centre) / scale
        sampler, phrase = samplers.given(jnp.asarray(values.T)), "supplied by the user"
    else:
        if kind == "known":
            known = supplied_covariance(knockoffs.covariance, study)
            knockoffs = replace(knockoffs, covariance=known / np.outer(scale, scale))
        sampler, phrase = samplers.fit(sampler_key, knockoffs, data_b, groups, coordinates)
    return Plan(
        DrawInputs(data_a, data_b, sampler, groups),
        recipe,
        draw_key,
        phrase,
        labels,
        unit,
        held_out,
    )


def _recipe(study: Study, options: Options) -> Recipe:
    statistic = statistics.resolve(options.statistic, len(study.names))
    if isinstance(options.knockoffs, FixedX):
        # Only functions of the Gram matrix and the products with the outcome are valid; folds are not.
        if isinstance(options.statistic, str) and options.statistic in ("auto", "lasso"):
            statistic = statistics.Lasso(importance="entry")
        if (
            study.family != "gaussian"
            or not isinstance(statistic, statistics.Lasso)
            or statistic.cross_validates
        ):
            raise InputError(
                "Fixed-X knockoffs are valid only for a continuous outcome, with gkms.Lasso(importance='entry') "
                "or a fixed penalty. Use one of those, or the default knockoffs."
            )
    if options.path_a == "spline" and study.exposure_levels:
        raise InputError(
            "path_a='spline' has nothing to bend: the exposure has levels. Leave it out."
        )
    return Recipe(statistic, study.family, options.path_a == "spline")


def _check_memory(p: int, n: int, dense: bool, device: Any) -> None:
    smaller = "gkms.ModelX(covariance='sparse'), " if dense and p > n else ""
    remedy = f"Use {smaller}fewer mediators (a tighter mask, coarser voxels) or a device with more memory."
    check_fits(
        analysis_bytes(p, n, dense),
        f"An analysis of {n} subjects and {p} mediators",
        remedy,
        device,
    )


def _divide(study: Study, options: Options) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The rows of path a, the rows of path b, and a mask of the rows held out from both."""
    rows = np.arange(len(study.rows))
    if not options.split and not options.holdout:
        return rows, rows, None
    # Dealt out within the exposure's levels, so that every part has each of them.
    level = study.exposure @ np.arange(1, study.exposure.shape[1] + 1) * bool(study.exposure_levels)
    order = np.lexsort([np.random.default_rng(options.seed).random(len(rows)), level])
    leaves = np.diff(np.floor(np.arange(len(rows) + 1) * options.holdout + 1e-9)) > 0
    used = order[~leaves]
    parts = [np.sort(used[::2]), np.sort(used[1::2])] if options.split else [np.sort(used)] * 2
    least = 1 + study.exposure.shape[1] + study.confounders.shape[1] + SPARE_ROWS
    if min(map(len, parts)) < least or (options.holdout and leaves.sum() < least):
        raise InputError(
            f"{len(rows)} subjects are too few for split={options.split} and holdout={options.holdout}: "
            f"each part needs at least {least}. Change or leave out these options."
        )
    return parts[0], parts[1], np.isin(rows, order[leaves]) if options.holdout else None


def _on_device(study: Study, rows: np.ndarray) -> tuple[Data, np.ndarray, np.ndarray]:
    """The data in float32, and the centre and scale that were taken out of the mediators."""
    pick = slice(None) if len(rows) == len(study.rows) else rows
    outcome = study.outcome[pick]
    if study.family == "gaussian":
        outcome = _standardised(outcome[:, None])[0].T
    elif study.family == "multinomial":
        outcome = np.eye(len(study.outcome_levels))[outcome.astype(int)]
    elif study.family == "cox":
        outcome = np.column_stack([np.unique(outcome[:, 0], return_inverse=True)[1], outcome[:, 1]])
    mediators, centre, scale = _standardised(study.mediators[pick])
    arrays = (
        _standardised(study.exposure[pick])[0],
        _standardised(study.confounders[pick])[0],
        mediators,
        outcome.reshape(len(rows), -1).astype(np.float32),
    )
    exposure, confounders, variables, target = jax.device_put(arrays)
    continuous = tuple(
        j for j, row in enumerate(np.concatenate([arrays[1], arrays[0]])) if len(np.unique(row)) > 2
    )
    return (
        arrange(exposure, confounders, variables, target, study.family, continuous),
        centre,
        scale,
    )


def _standardised(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Transposed to float32. Centred in float64 first, since a large mean would swallow the digits."""
    n, p = columns.shape
    rows, centre, scale = (
        np.empty((p, n), np.float32),
        columns.mean(axis=0, dtype=float),
        np.ones(p),
    )
    for start in range(0, p, CHUNK):
        part = slice(start, start + CHUNK)
        centred = columns[:, part] - centre[part]
        spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / n)
        scale[part] = np.where(spread > 0, spread, 1)
        rows[part] = np.divide(centred, scale[part], out=centred).T
    return rows, centre, scale
