"""Divide the subjects among path a, path b and the effects."""

from typing import NamedTuple

import numpy as np

from gkms_jax.errors import InputError
from gkms_jax.selection.options import Options
from gkms_jax.study.record import SPARE_ROWS, Study


class Division(NamedTuple):
    """Positions of the rows that each path uses, and a mask of those held out from both."""

    path_a: np.ndarray
    path_b: np.ndarray
    held_out: np.ndarray | None


def divide(study: Study, options: Options) -> Division:
    """Deal the shuffled rows out like cards, so that every part has each exposure level."""
    rows = np.arange(len(study.rows))
    if not options.split and not options.holdout:
        return Division(rows, rows, None)
    deck = _shuffled_within_levels(study, options.seed)
    is_held_out = _evenly_spaced(len(deck), options.holdout)
    used = deck[~is_held_out]
    if options.split:
        path_a = np.sort(used[0::2])
        path_b = np.sort(used[1::2])
    else:
        path_a = path_b = np.sort(used)
    held_out = np.isin(rows, deck[is_held_out]) if options.holdout else None
    division = Division(path_a, path_b, held_out)
    _check_sizes(division, study, options)
    return division


def _shuffled_within_levels(study: Study, seed: int) -> np.ndarray:
    lots = np.random.default_rng(seed).random(len(study.rows))
    if not study.exposure_levels:
        return np.argsort(lots, kind="stable")
    level = study.exposure @ np.arange(1, len(study.exposure_levels))
    return np.lexsort([lots, level])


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
