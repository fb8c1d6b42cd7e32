"""Which variables the sparse model treats together."""

import numpy as np

TILE = (
    128  # the largest block of S; a larger group is several blocks, which is still a group knockoff
)


def nearest_predecessors(coordinates: np.ndarray, count: int) -> np.ndarray:
    """(p, count): the earlier variables nearest in space. A variable's own index fills a gap."""
    from scipy.spatial import KDTree

    own = np.arange(len(coordinates))[:, None]
    nearby = KDTree(coordinates).query(coordinates, k=range(1, min(3 * count, len(own)) + 1))[1]
    earlier_first = np.argsort(nearby >= own, axis=1, kind="stable")[:, :count]
    return np.minimum(np.take_along_axis(nearby, earlier_first, axis=1), own).astype(np.int32)


def tiles(groups: np.ndarray, coordinates: np.ndarray | None) -> np.ndarray:
    """(tiles, m): the variables by group, in compact cubes where they have a place. p marks padding."""
    cubes = [] if coordinates is None else list((coordinates // 5).T)
    order = np.lexsort([*cubes, groups])
    size = min(TILE, len(order))
    return (
        np.pad(order, (0, -len(order) % size), constant_values=len(order))
        .reshape(-1, size)
        .astype(np.int32)
    )
