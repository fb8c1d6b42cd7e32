"""The data that a result keeps: its mediators, and the others that may confound their effects."""

from dataclasses import replace

import numpy as np

from gkms_jax.study.least_squares import orthonormal_columns, rest, standard_scores
from gkms_jax.study.outcomes import as_scores
from gkms_jax.study.record import Study

LEVEL = 0.01  # of a plain path b, after Bonferroni's correction
FURTHER = 20  # tested units beyond those with a plain path b
MEMBERS = 3  # of a group, so that a large one cannot crowd out the others
MOST_UNSELECTED = 120


def narrowed(
    study: Study, columns: dict[str, np.ndarray], unit: np.ndarray, held_out: np.ndarray | None
) -> Study:
    """`columns` has the verdict on each of the study's mediators, and `unit` what was tested."""
    selected = np.flatnonzero(columns["selected"]).tolist()
    names = tuple(study.names[j] for j in selected)
    kept = replace(study, names=names, mediators=study.mediators[:, selected], pool=study)
    units = _likeliest_units(study, columns, unit)
    if any(len(members) > MEMBERS for members in units):
        units = _likeliest_members(study, kept, units, held_out)
    others = [j for members in units for j in members.tolist()][:MOST_UNSELECTED]
    names = tuple(study.names[j] for j in others)
    return replace(kept, unselected=study.mediators[:, others], unselected_names=names)


def _likeliest_units(
    study: Study, columns: dict[str, np.ndarray], unit: np.ndarray
) -> list[np.ndarray]:
    """The columns of each unselected mediator or group that is kept, strongest path b first."""
    if "p_b" in columns:  # the better guide, wherever the conditional rule ran
        strength = -columns["p_b"]
        is_plain = columns["p_b"] < LEVEL / len(strength)
    else:
        strength = columns["z_b"] - columns["z_b_knockoff"]
        is_plain = strength > -np.nanmin(strength, initial=0)  # beyond any knockoff's lead
    is_open = ~columns["selected"] & (unit >= 0)
    for indicators in study.categorical_columns:
        is_open[indicators] = False
    others = np.flatnonzero(is_open)
    firsts = others[np.unique(unit[others], return_index=True)[1]]
    count = min(is_plain[firsts].sum() + FURTHER, MOST_UNSELECTED)
    strongest = firsts[np.argsort(-strength[firsts], kind="stable")[:count]]
    return [others[unit[others] == own] for own in unit[strongest]]


def _likeliest_members(
    study: Study, kept: Study, groups: list[np.ndarray], held_out: np.ndarray | None
) -> list[np.ndarray]:
    """They share a verdict, so go by their correlation with what the model leaves unexplained."""
    rows = np.arange(len(kept.rows)) if held_out is None else np.flatnonzero(~held_out)
    basis = orthonormal_columns(np.hstack([kept.adjustment, kept.exposure, kept.mediators])[rows])
    outcome = as_scores(kept.outcome[rows], kept.family)

    def likeliest(members: np.ndarray) -> np.ndarray:
        values = rest(study.mediators[np.ix_(rows, members)], basis)
        fit = np.linalg.norm(outcome.T @ standard_scores(values), axis=0)
        return members[np.argsort(-fit, kind="stable")[:MEMBERS]]

    return [likeliest(members) for members in groups]
