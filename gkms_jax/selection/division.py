"""Divide the subjects among path a, path b and the effects."""

from typing import NamedTuple

import numpy as np

from gkms_jax.errors import InputError
from gkms_jax.selection.options import Options
from gkms_jax.study.adjustment import splines
from gkms_jax.study.design import FEW_CLUSTERS
from gkms_jax.study.record import SPARE_ROWS, Study


class Division(NamedTuple):
    """Positions of the rows that each path uses, and a mask of those held out from both."""

    path_a: np.ndarray
    path_b: np.ndarray
    held_out: np.ndarray | None


def divide(study: Study, options: Options) -> Division:
    """Deal shuffled rows, or clusters, out like cards, so every part has each level."""
    rows = np.arange(len(study.rows))
    if not options.split and not options.holdout:
        return Division(rows, rows, None)
    unit = rows if study.clusters is None else study.clusters
    deck = _shuffled_within_levels(study, unit, options.seed)
    is_held_out = _evenly_spaced(len(deck), options.holdout)
    used = deck[~is_held_out]
    hands = (used[0::2], used[1::2]) if options.split else (used, used)
    path_a, path_b = (rows[np.isin(unit, hand)] for hand in hands)
    held_out = np.isin(unit, deck[is_held_out]) if options.holdout else None
    division = Division(path_a, path_b, held_out)
    _check_sizes(division, study, options)
    return division


def has_splines_on(study: Study, rows: np.ndarray) -> bool:
    """Whether these rows are enough for the confounders' curves."""
    return splines(study.confounders[rows], len(study.rows)).shape[1] > study.confounders.shape[1]


def part_warnings(study: Study, rows: np.ndarray) -> list[str]:
    """What the whole study had enough rows for, and those that a path uses have not."""
    lacks = []
    if study.has_splines and not has_splines_on(study, rows):
        lacks.append("too few rows for the confounders' curves, so those are straight lines")
    if study.clusters is not None:
        count = len(np.unique(study.clusters[rows]))
        if count < FEW_CLUSTERS <= study.clusters.max() + 1:
            lacks.append(f"only {count} clusters, so p-values can be too small")
    return [f"A path has {lack}. Leave out split= and holdout=." for lack in lacks]


def _shuffled_within_levels(study: Study, unit: np.ndarray, seed: int) -> np.ndarray:
    """The units in random order. A cluster counts as having the level of its first row."""
    units, first = np.unique(unit, return_index=True)
    keys = [np.random.default_rng(seed).random(len(units))]
    if study.outcome_levels:
        keys.append(study.outcome[first])
    if study.exposure_levels:
        keys.append(study.exposure[first] @ np.arange(1, len(study.exposure_levels)))
    return units[np.lexsort(keys)]


def _evenly_spaced(count: int, share: float) -> np.ndarray:
    """Marks `share` of the positions: those at which the running quota reaches a whole number."""
    quota = np.floor(np.arange(count + 1) * share + 1e-9)
    return np.diff(quota) > 0


def _check_sizes(division: Division, study: Study, options: Options) -> None:
    sizes = [len(division.path_a), len(division.path_b)]
    if division.held_out is not None:
        sizes.append(int(division.held_out.sum()))
    least = 1 + study.exposure.shape[1] + study.confounders.shape[1] + SPARE_ROWS
    if min(sizes) < least:
        raise InputError(
            f"{len(study.rows)} subjects are too few for split={options.split} and "
            f"holdout={options.holdout}: each part needs at least {least}. Change or leave out "
            "these options."
        )
