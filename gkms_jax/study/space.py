"""Mediators that know their place: on a grid, on a surface, or between two nodes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Place(ABC):
    """Where the p mediators that were given lie, dropped ones included, in their order.

    Attributes:
        regions: (p,), each one's atlas name as text, "" where it has none. None without an atlas.
    """

    regions: np.ndarray | None = field(default=None, kw_only=True)

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def units(self) -> str:
        """What the mediators are called, such as "voxels"."""

    def positions(self) -> np.ndarray | None:
        """(p, 3) in millimetres, if they are known."""
        return None

    def adjacency(self) -> "csr_array | None":
        """(p, p), symmetric: True for two mediators that touch, if that is known."""
        return None


@dataclass(frozen=True, eq=False)
class Space(Place):
    """Where mediators lie in an image.

    Attributes:
        shape: of the image's grid, with up to three axes.
        affine: 4 × 4, from voxel indices to positions, as in NIfTI.
        coordinates: a row of voxel indices for each mediator, such as `numpy.argwhere(mask)`.
        mean: the subjects' mean image on the whole grid, as a background for pictures.
    """

    shape: tuple[int, ...]
    affine: np.ndarray
    coordinates: np.ndarray
    mean: np.ndarray | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if np.shape(self.affine) != (4, 4):
            raise InputError(
                f"affine has shape {np.shape(self.affine)}. Give the image's 4 × 4 matrix."
            )
        if np.shape(self.shape) not in ((1,), (2,), (3,)):
            raise InputError(
                f"shape={self.shape!r} is not a grid. Give the lengths of its axes, at most three."
            )
        object.__setattr__(self, "shape", tuple(map(int, self.shape)))
        object.__setattr__(self, "affine", np.asarray(self.affine, float))
        object.__setattr__(self, "coordinates", np.asarray(self.coordinates))
        try:
            distinct = len(np.unique(np.ravel_multi_index(tuple(self.coordinates.T), self.shape)))
        except (TypeError, ValueError):
            distinct = -1
        if self.coordinates.shape != (distinct, len(self.shape)):
            raise InputError(
                f"coordinates must list different voxels of the grid {self.shape}, a row of whole "
                "numbers for each. Give numpy.argwhere(mask)."
            )
        if self.mean is not None and np.shape(self.mean) != self.shape:
            raise InputError(
                f"mean has shape {np.shape(self.mean)}. Give an image of shape {self.shape}."
            )

    def __len__(self) -> int:
        return len(self.coordinates)

    @property
    def units(self) -> str:
        return "voxels"

    def positions(self) -> np.ndarray:
        return self.coordinates @ self.affine[:3, : len(self.shape)].T + self.affine[:3, 3]

    def adjacency(self) -> "csr_array":
        """Voxels touch if they share a face."""
        mediator_at = self.filled(np.arange(len(self), dtype=np.int32), -1)
        along = [np.moveaxis(mediator_at, axis, 0) for axis in range(len(self.shape))]
        pairs = [np.column_stack([grid[:-1].ravel(), grid[1:].ravel()]) for grid in along]
        return _graph(np.vstack(pairs), len(self))

    def filled(self, values: np.ndarray, blank: float) -> np.ndarray:
        """The whole grid, with the mediators' values at their voxels and `blank` elsewhere."""
        grid = np.full(self.shape, blank, values.dtype)
        grid[tuple(self.coordinates.T)] = values
        return grid


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """The mediators on one side's surface.

    Attributes:
        side: "lh" or "rh".
        size: how many vertices the surface has, the medial wall's included.
        vertices: the vertex of each mediator.
        points, triangles: the mesh, if it was given: (size, 3) in millimetres, and (t, 3) vertices.
    """

    side: str
    size: int
    vertices: np.ndarray
    points: np.ndarray | None = None
    triangles: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.vertices)

    def positions(self) -> np.ndarray | None:
        return None if self.points is None else self.points[self.vertices].astype(float)

    def adjacency(self) -> "csr_array | None":
        """Vertices touch if they share a triangle."""
        if self.triangles is None:
            return None
        mediator_at = self.filled(np.arange(len(self), dtype=np.int32), -1)
        sides = self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        return _graph(mediator_at[sides], len(self))

    def filled(self, values: np.ndarray, blank: float) -> np.ndarray:
        """Every vertex, with the mediators' values at theirs and `blank` at the others."""
        surface = np.full(self.size, blank, values.dtype)
        surface[self.vertices] = values
        return surface


@dataclass(frozen=True, eq=False)
class Surface(Place):
    """Vertices, hemisphere by hemisphere, and then any voxels that a CIFTI file adds to them.

    Attributes:
        format: of the input, and so of the maps.
        header, rows: a CIFTI header with the input's grayordinates, as XML, and which of them
            each mediator is.
    """

    hemispheres: tuple[Hemisphere, ...]
    format: Literal["mgh", "gifti", "cifti"] = "gifti"
    volume: Space | None = None
    header: str | None = None
    rows: np.ndarray | None = None

    @property
    def parts(self) -> tuple[Hemisphere | Space, ...]:
        return self.hemispheres if self.volume is None else (*self.hemispheres, self.volume)

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    @property
    def units(self) -> str:
        return "vertices" if self.volume is None else "grayordinates"

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """A value for each mediator, as an array for each of `parts`."""
        return np.split(values, np.cumsum([len(part) for part in self.parts])[:-1])

    def positions(self) -> np.ndarray | None:
        found = [part.positions() for part in self.parts]
        known = [positions for positions in found if positions is not None]
        return np.vstack(known) if len(known) == len(self.parts) else None

    def adjacency(self) -> "csr_array | None":
        """No part touches another."""
        from scipy.sparse import block_diag, csr_array

        graphs = [part.adjacency() for part in self.parts]
        if any(graph is None for graph in graphs):
            return None
        return csr_array(block_diag(graphs))


@dataclass(frozen=True, eq=False)
class Edges(Place):
    """The entries of a connectivity matrix.

    Attributes:
        nodes: the name of each row and column.
        pairs: (p, 2), each mediator's row and column. A symmetric matrix gives only those above
            its diagonal.
        networks: each node's network, if known.
    """

    nodes: np.ndarray
    pairs: np.ndarray
    is_symmetric: bool = True
    networks: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def units(self) -> str:
        return "edges"

    def filled(self, values: np.ndarray, blank: float) -> np.ndarray:
        """The whole matrix, with the mediators' values at their edges and `blank` elsewhere."""
        matrix = np.full((len(self.nodes),) * 2, blank, values.dtype)
        rows, columns = self.pairs.T
        matrix[rows, columns] = values
        if self.is_symmetric:
            matrix[columns, rows] = values
        return matrix


@dataclass(frozen=True, eq=False)
class Voxels:
    """Images as mediators: voxels, or the vertices or edges that `read_images` gives.

    Attributes:
        values: one row per subject and one column per voxel.
        space: where the voxels lie.
        regions: each voxel's atlas region, if known.
    """

    values: pd.DataFrame | np.ndarray
    space: Place
    regions: pd.Series | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.space, Place):
            raise InputError("space must be a gkms.Space(shape, affine, coordinates).")
        if np.shape(self.values)[1:] != (len(self.space),):
            raise InputError(
                f"values has shape {np.shape(self.values)}, and space has {len(self.space)} "
                f"{self.space.units}. Give a row for each subject and a column for each of these."
            )
        if self.regions is not None:
            names = _region_names(pd.Series(self.regions), pd.DataFrame(self.values[:0]).columns)
            object.__setattr__(self, "space", replace(self.space, regions=names))


def _region_names(regions: pd.Series, columns: pd.Index) -> np.ndarray:
    """Matched to the columns by label, or by position if they share no label."""
    if regions.index.is_unique and regions.index.isin(columns).any():
        regions = regions.astype(object).reindex(columns)
    elif len(regions) != len(columns):
        raise InputError(
            f"regions has {len(regions)} entries for {len(columns)} columns of values. "
            "Give one for each column."
        )
    return regions.astype(object).where(regions.notna(), "").to_numpy().astype(str)


def _graph(pairs: np.ndarray, size: int) -> "csr_array":
    """The symmetric graph of these pairs of mediators, of which -1 is none."""
    from scipy.sparse import csr_array

    first, second = pairs[(pairs >= 0).all(axis=1)].T
    one_way = csr_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return one_way + one_way.T
