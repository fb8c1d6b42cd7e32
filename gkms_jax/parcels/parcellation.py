"""From `parcels=` to a study of the parcels' means."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal, TypeAlias, cast

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from gkms_jax.aliases import Values
from gkms_jax.errors import InputError, check_choice, check_count
from gkms_jax.knockoffs.groups import Groups, given_labels, near_duplicate_clusters
from gkms_jax.parcels import resolution
from gkms_jax.parcels.hierarchy import membership, ward
from gkms_jax.study.least_squares import orthonormal_columns
from gkms_jax.study.record import Study

Parcels: TypeAlias = Literal["default", "auto"] | int | Values | Mapping[Hashable, Hashable] | None

MOST_SUBJECTS = 256  # enough to see which mediators are alike
CHUNK = 8192


@dataclass(frozen=True, eq=False)
class Parcellation:
    """`parcel` has each analysed mediator's position in `names`."""

    parcel: np.ndarray
    names: tuple[Hashable, ...]
    signs: np.ndarray | None = None  # -1 for a near-duplicate that runs against its parcel


def check_parcels(parcels: Parcels) -> None:
    if isinstance(parcels, str):
        check_choice("parcels", parcels, ("default", "auto"))
    elif parcels is not None and not isinstance(parcels, Mapping) and np.ndim(parcels) == 0:
        check_count("parcels", parcels)


def adjacency_of(study: Study) -> csr_array | None:
    """Which of the analysed mediators touch, if that is known."""
    graph = None if study.space is None else study.space.adjacency()
    if graph is None or len(study.names) == len(study.input_names):
        return graph
    columns = study.columns
    return graph[columns][:, columns]


def parcellate(study: Study, parcels: Parcels, adjacency: csr_array | None) -> Parcellation | None:
    """None if "auto" finds that single mediators can be told apart."""
    study.refuse_categories("parcels", "groups")
    count = int(parcels) if isinstance(parcels, Integral) else None
    if count is None and not isinstance(parcels, str):
        parcel, names = pd.factorize(given_labels(cast(Groups, parcels), study, "parcels"))
        return Parcellation(parcel, tuple(names.tolist()))
    if count is not None and count > len(study.names):
        raise InputError(
            f"parcels={count} is more than the {len(study.names)} usable mediators. Give fewer, or "
            "parcels=None to test each by itself."
        )
    profiles = _profiles(study)
    signs = None
    if adjacency is None:
        parcel = near_duplicate_clusters(profiles, count)
        _, first = np.unique(parcel, return_index=True)
        signs = np.where(np.sum(profiles * profiles[first[parcel]], axis=1) < 0, -1, 1)
    else:
        parcel = _contiguous(profiles, adjacency, count)
    if count is None and parcel.max() + 1 == len(parcel):
        return None
    return Parcellation(parcel, tuple(f"parcel {k + 1}" for k in range(parcel.max() + 1)), signs)


def summarised(study: Study, parcellation: Parcellation) -> Study:
    """The study with each parcel's mean as a mediator.

    Mediators without a place may differ in their units, so they are standardised first.
    """
    weights = None
    if study.space is None:
        is_shared = np.bincount(parcellation.parcel)[parcellation.parcel] > 1
        weights = np.where(is_shared, 1 / study.mediators.std(axis=0), 1)
    if parcellation.signs is not None:
        weights = parcellation.signs * (1 if weights is None else weights)
    means = membership(parcellation.parcel, weights)
    values = np.stack([means @ row for row in study.mediators])  # a row at a time: no copy
    names = parcellation.names
    return replace(study, mediators=values, names=names, input_names=names, space=None, notes=())


def _contiguous(profiles: np.ndarray, adjacency: csr_array, count: int | None) -> np.ndarray:
    # What the whole image shares, such as mean thickness, says nothing of any one place.
    shared = profiles.mean(axis=0) / np.linalg.norm(profiles.mean(axis=0))
    if len(profiles) >= 2 * resolution.FEWEST_PARCELS:
        profiles = _standardised(profiles - np.outer(profiles @ shared, shared))
    if count is None and resolution.voxels_are_resolved(profiles, adjacency):
        return np.arange(len(profiles))
    hierarchy = ward(profiles[:, ::2], adjacency)
    if count is None:
        count = resolution.finest_count(hierarchy, profiles, adjacency)
    if count < hierarchy.fewest:
        raise InputError(
            f"parcels={count} is too few: the mediators lie in {hierarchy.fewest} pieces that do "
            f"not touch. Give at least {hierarchy.fewest}, or a mask with fewer pieces."
        )
    return hierarchy.cut(count)


def _profiles(study: Study) -> np.ndarray:
    """(p, subjects): standardised residuals. Parcels must not be shaped by the exposure."""
    n, p = study.mediators.shape
    basis = orthonormal_columns(np.hstack([study.exposure, study.adjustment]))
    rows = np.unique(np.linspace(0, n - 1, MOST_SUBJECTS).astype(int))
    profiles = np.empty((p, len(rows)), np.float32)
    for start in range(0, p, CHUNK):
        block = study.mediators[:, start : start + CHUNK].astype(float)
        profiles[start : start + CHUNK] = _standardised(
            (block[rows] - basis[rows] @ (basis.T @ block)).T
        )
    return profiles


def _standardised(rows: np.ndarray) -> np.ndarray:
    size = np.sqrt(np.einsum("ij,ij->i", rows, rows) / rows.shape[1])[:, None]
    return np.divide(rows, size, out=rows, where=size > 0)
