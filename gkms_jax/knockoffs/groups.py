"""Groups of mediators: the user's labels, or clusters of near-duplicates."""

from collections.abc import Hashable, Mapping
from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from gkms_jax.aliases import Values
from gkms_jax.errors import InputError, check_choice, listing
from gkms_jax.kernels.data import Data
from gkms_jax.kernels.knockoffs import sparse
from gkms_jax.knockoffs import neighbourhoods
from gkms_jax.knockoffs.gaussian import on_normal_scores
from gkms_jax.study.record import Study

ALIKE = 0.7  # correlation, given exposure and confounders, from which mediators are near-duplicates
LARGEST_CLUSTER = 64
MOST_FOR_ALL_PAIRS = 5000
NEIGHBOURS = 4

Groups: TypeAlias = Literal["auto", "finest"] | Values | Mapping[Hashable, Hashable]


def group_labels(groups: Groups, study: Study, data: Data, key: Array) -> np.ndarray:
    """A label for each of the study's mediators."""
    if not isinstance(groups, str):
        return given_labels(groups, study, "groups")
    check_choice("groups", groups, ("auto", "finest"))
    scores = on_normal_scores(key, data.mediators, data.basis, ties=False, real=data.real)
    rows = scores.rows if data.real.p is None else np.asarray(scores.rows)[: data.real.p]
    labels = near_duplicate_clusters(rows, coordinates=neighbourhoods.coordinates_of(study))
    for columns in study.categorical_columns:
        labels[np.isin(labels, labels[columns])] = labels[columns[0]]
    return pd.factorize(labels)[0] + 1


def near_duplicate_clusters(
    rows: Array | np.ndarray, count: int | None = None, coordinates: np.ndarray | None = None
) -> np.ndarray:
    """Each standardised row's cluster, from 0: of those that are `ALIKE`, or `count` in all."""
    if len(rows) <= MOST_FOR_ALL_PAIRS:
        return pd.factorize(_average_linkage(np.asarray(rows), count))[0]
    if count is not None:
        raise InputError(
            f"A number of parcels needs mediators that know their place, or at most "
            f"{MOST_FOR_ALL_PAIRS} of them. Use parcels='auto', or give a label for each."
        )
    return pd.factorize(_merged_neighbours(jnp.asarray(rows), coordinates))[0]


def given_labels(groups: Groups, study: Study, argument: str) -> np.ndarray:
    """Labels by name, or in the input's order, for the study's mediators."""
    p = len(study.input_names)
    if isinstance(groups, pd.Series | Mapping):
        by_name = dict(groups.items())
        if len(by_name) < len(groups):
            raise InputError(
                f"{argument} names a mediator more than once. Give each mediator one label."
            )
    elif np.shape(groups) == (p,):
        by_name = dict(zip(study.input_names, np.asarray(groups, dtype=object), strict=True))
    else:
        raise InputError(f"{argument} must be 'auto', or one label for each of the {p} mediators.")
    labels = pd.Series([by_name.get(name) for name in study.candidates])
    if labels.isna().any():
        unlabelled = listing(study.candidates[j] for j in np.flatnonzero(labels.isna()))
        raise InputError(
            f"{argument} has no label for {unlabelled}. Map every mediator's name to a label."
        )
    return labels.to_numpy()


def _average_linkage(rows: np.ndarray, count: int | None) -> np.ndarray:
    from scipy.cluster.hierarchy import fcluster, linkage

    p, n = rows.shape
    if p == 1:
        return np.ones(1, int)
    distance = np.clip(1 - np.abs(rows @ rows.T / n), 0, 1)
    tree = linkage(distance[np.triu_indices(p, 1)], "average")
    if count is not None:
        return fcluster(tree, count, "maxclust")
    return fcluster(tree, 1 - ALIKE, "distance")


def _merged_neighbours(rows: Array, coordinates: np.ndarray | None) -> np.ndarray:
    """Merge along the graph of neighbours, strongest link first, up to a limit of size."""
    from scipy.cluster.hierarchy import DisjointSet

    if coordinates is None:
        nearby = np.asarray(sparse.correlated_predecessors(rows, NEIGHBOURS))
    else:
        nearby = neighbourhoods.nearest_predecessors(coordinates, NEIGHBOURS)
    correlation = jax.lax.map(lambda other: jnp.mean(rows * rows[other], axis=1), nearby.T)
    strength = np.abs(correlation).T.ravel()
    links = np.argsort(-strength, kind="stable")[: np.sum(strength >= ALIKE)]
    sets = DisjointSet(range(len(rows)))
    for link in links.tolist():
        first = link // nearby.shape[1]
        second = int(nearby.flat[link])
        if sets.subset_size(first) + sets.subset_size(second) <= LARGEST_CLUSTER:
            sets.merge(first, second)
    return np.array([sets[j] for j in range(len(rows))])
