"""Contiguous parcels at every resolution, by Ward's clustering along a graph of neighbours.

Each merge joins the two touching parcels whose union loses the least variance (Michel et al. 2012).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components


class Hierarchy(NamedTuple):
    size: int  # of the graph
    merges: np.ndarray  # (m, 2) in order: a member of each of the two parcels that were joined

    @property
    def fewest(self) -> int:
        """Parts of the graph that do not touch are never joined."""
        return self.size - len(self.merges)

    def cut(self, count: int) -> np.ndarray:
        """Each member's parcel, from 0, when there are `count` of them."""
        first, second = self.merges[: self.size - count].T
        links = coo_array((np.ones(len(first), bool), (first, second)), (self.size, self.size))
        return connected_components(links, directed=False)[1]


def ward(profiles: np.ndarray, adjacency: csr_array) -> Hierarchy:
    """`profiles` is (p, subjects)."""
    from sklearn.cluster import ward_tree

    _, part = connected_components(adjacency, directed=False)
    merges = [np.empty((0, 2), int)]
    costs = [np.empty(0)]
    for label in np.flatnonzero(np.bincount(part) > 1):
        members = np.flatnonzero(part == label)
        graph = adjacency[members][:, members]
        children, *_, distances = ward_tree(
            profiles[members], connectivity=graph, return_distance=True
        )
        merges.append(members[_a_leaf_of_each(children)])
        costs.append(np.maximum.accumulate(distances))  # keeps each part's own order
    order = np.argsort(np.concatenate(costs), kind="stable")
    return Hierarchy(len(profiles), np.concatenate(merges)[order])


def _a_leaf_of_each(children: np.ndarray) -> np.ndarray:
    """scikit-learn numbers the leaves first, and then the parcel that each merge makes."""
    leaf = list(range(len(children) + 1))
    for first in children[:, 0].tolist():
        leaf.append(leaf[first])
    return np.array(leaf)[children]


def membership(parcel: np.ndarray, weights: np.ndarray | None = None) -> csr_array:
    """(parcels, p): times the members' values, it gives each parcel's weighted mean."""
    shares = 1 / np.bincount(parcel)[parcel]
    shares = shares if weights is None else shares * weights
    return csr_array((shares, (parcel, np.arange(len(parcel)))))
