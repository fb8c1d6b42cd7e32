"""Groups of mediators: the user's labels, or clusters of near-duplicates."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from gkms_jax.errors import InputError, check_choice, listing
from gkms_jax.kernels.data import Data
from gkms_jax.kernels.knockoffs import sparse
from gkms_jax.knockoffs import neighbourhoods
from gkms_jax.knockoffs.samplers import on_normal_scores
from gkms_jax.study.record import Study

ALIKE = (
    0.7  # correlation, given exposure and confounders, from which two mediators are near-duplicates
)
LARGEST_CLUSTER = 64
MOST_FOR_ALL_PAIRS = 5000


def group_labels(
    groups: Any, study: Study, data: Data, key: Array, coordinates: np.ndarray | None
) -> np.ndarray:
    """A label for each of the study's mediators."""
    if isinstance(groups, str):
        check_choice("groups", groups, ("auto",))
        return _clusters(
            on_normal_scores(key, data.mediators, data.basis, ties=False).rows, coordinates
        )
    if isinstance(groups, pd.Series | Mapping):
        by_name = dict(groups.items())
        if len(by_name) < len(groups):
            raise InputError(
                "groups names a mediator more than once. Give each mediator one label."
            )
    elif np.ndim(groups) == 1 and len(groups) == len(study.input_names):
        by_name = dict(zip(study.input_names, np.asarray(groups, dtype=object), strict=True))
    else:
        raise InputError(
            f"groups must be 'auto', or one label for each of the {len(study.input_names)} mediators."
        )
    labels = pd.Series([by_name.get(name) for name in study.names])
    if labels.isna().any():
        unlabelled = [study.names[j] for j in np.flatnonzero(labels.isna())]
        raise InputError(
            f"groups has no label for {listing(unlabelled)}. Map every mediator's name to a label."
        )
    return labels.to_numpy()


def _clusters(rows: Array, coordinates: np.ndarray | None) -> np.ndarray:
    """Average linkage on |correlation|; for large p, size-limited merging along the neighbour graph."""
    from scipy.cluster.hierarchy import DisjointSet, fcluster, linkage

    p, n = rows.shape
    if p == 1:
        return np.ones(1, int)
    if p <= MOST_FOR_ALL_PAIRS:
        distance = np.clip(1 - np.abs(np.asarray(rows @ rows.T / n)), 0, 1)[np.triu_indices(p, 1)]
        return pd.factorize(fcluster(linkage(distance, "average"), 1 - ALIKE, "distance"))[0] + 1
    if coordinates is None:
        nearby = np.asarray(sparse.correlated_predecessors(rows, 4))
    else:
        nearby = neighbourhoods.nearest_predecessors(coordinates, 4)
    strength = np.abs(
        jax.lax.map(lambda other: jnp.mean(rows * rows[other], axis=1), nearby.T)
    ).T.ravel()
    sets = DisjointSet(range(p))
    for edge in np.argsort(-strength, kind="stable")[: np.sum(strength >= ALIKE)].tolist():
        first, second = edge // nearby.shape[1], int(nearby.flat[edge])
        if sets.subset_size(first) + sets.subset_size(second) <= LARGEST_CLUSTER:
            sets.merge(first, second)
    return pd.factorize(np.array([sets[j] for j in range(p)]))[0] + 1
