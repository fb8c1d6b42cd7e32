"""The edges of connectivity matrices, named by their nodes and grouped by their networks."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.brain.scans import Atlas, Scan, existing, open_scan
from gkms_jax.readers.brain.sources import Source, only, sources
from gkms_jax.readers.formats.opening import open_sheet
from gkms_jax.readers.tables.cells import respelt_labels
from gkms_jax.readers.text.decoding import read_lines
from gkms_jax.readers.text.notation import clean, fold
from gkms_jax.study.space import Edges

NAME_COLUMNS = ("name", "node", "label", "region", "roi")


@dataclass(frozen=True, eq=False)
class Connectome:
    first: Scan
    nodes: np.ndarray
    networks: np.ndarray | None
    units = "edges"

    @property
    def link(self) -> str:
        return "--" if self.first.is_symmetric else "->"

    def mask(self, found: Sequence[Source]) -> np.ndarray:
        scan = open_scan(only(found, "mask"))
        scan.check_like(self.first)
        return scan.whole_numbers() != 0

    def atlas(self, found: Sequence[Source], names: Mapping[int, str]) -> Atlas:
        """An edge's region is the pair of networks that it joins."""
        codes, networks = pd.factorize(np.asarray(self.networks))
        rows, columns = self._pairs(np.arange(len(codes) ** 2)).T
        ends = np.column_stack([codes[rows], codes[columns]])
        if self.first.is_symmetric:
            ends.sort(axis=1)
        labels = [f"{one}{self.link}{other}" for one in networks for other in networks]
        return Atlas(1 + ends @ [len(networks), 1], dict(enumerate(labels, start=1)))

    def ordered(self, inside: np.ndarray) -> np.ndarray:
        """Row by row, without the diagonal, and above it if the matrices are symmetric."""
        matrix = inside.reshape(self.first.shape, order="F")
        edges = np.triu(matrix, 1)
        if not self.first.is_symmetric:
            edges |= np.tril(matrix, -1)
        return np.ravel_multi_index(np.nonzero(edges), matrix.shape, order="F")

    def names(self, positions: np.ndarray) -> list[str]:
        return [self.link.join(ends) for ends in self.nodes[self._pairs(positions)].tolist()]

    def place(self, positions: np.ndarray, mean: np.ndarray) -> Edges:
        return Edges(self.nodes, self._pairs(positions), self.first.is_symmetric, self.networks)

    def _pairs(self, positions: np.ndarray) -> np.ndarray:
        return np.column_stack(np.unravel_index(positions, self.first.shape, order="F"))


def open_connectome(first: Scan, atlas: object) -> Connectome:
    """`atlas` lists the nodes in the matrices' order, perhaps with their networks."""
    size = first.shape[0]
    nodes = list(first.nodes or map(str, range(1, size + 1)))
    origin = first.name
    networks = None
    if atlas is not None:
        origin, table = _node_table(atlas, size)
        if len(table) != size:
            raise InputError(
                f"{origin} lists {len(table)} nodes where {first.name} has {size}. Give a row for "
                "each node, in the matrices' order."
            )
        table = _in_order_of(first, table, origin)
        nodes = table["name"].tolist()
        networks = table["network"].to_numpy(str) if "network" in table else None
    repeated = [node for node, count in Counter(nodes).items() if count > 1]
    if repeated:
        raise InputError(f"{origin} repeats the node {listing(repeated)}. Give each its own name.")
    return Connectome(first, np.array(nodes), networks)


def _in_order_of(first: Scan, table: pd.DataFrame, origin: str) -> pd.DataFrame:
    """Matched by name if the matrices name their nodes. Numbers are only positions."""
    if first.nodes is None:
        return table
    if sorted(first.nodes) == sorted(table["name"]) and table["name"].is_unique:
        return table.set_index("name", drop=False).loc[list(first.nodes)]
    if all(node.isdecimal() for node in first.nodes):
        return table
    unlisted = sorted(set(first.nodes) - set(table["name"]))
    raise InputError(
        f"{origin} lacks the node {listing(unlisted)} of {first.name}. List each once."
    )


def _node_table(atlas: object, size: int) -> tuple[str, pd.DataFrame]:
    """Where the nodes are listed, and their "name" and, if it is there, "network"."""
    origin = "atlas"
    if isinstance(atlas, pd.DataFrame):
        table = atlas
    else:
        found = sources(atlas, "atlas")
        if len(found) == size:
            table = pd.DataFrame({"name": [source.content for source in found]})
        else:
            origin = only(found, "atlas").name
            table = _read_nodes(origin, size)
    columns = {fold(str(column)): column for column in table.columns}
    name = next((columns[own] for own in NAME_COLUMNS if own in columns), None)
    if name is None:
        raise InputError(
            f"{origin} has no column of the nodes' names. Call it 'name', and call that of their "
            "networks 'network'."
        )
    kept = {"name": table[name]}
    if "network" in columns:
        networks = table[columns["network"]]
        kept["network"] = respelt_labels(networks.astype(str).tolist(), networks.isna())[0].array
    nodes = pd.DataFrame(kept)
    if (nodes.isna() | (nodes == "")).any(axis=None):
        raise InputError(f"{origin} has a node with no name or no network. Fill in every cell.")
    return origin, nodes.astype(str)


def _read_nodes(name: str, size: int) -> pd.DataFrame:
    """A bare list of `size` names, or else a table with a header."""
    if name.endswith(".txt"):
        with existing(name).open("rb") as stream:
            lines, _ = read_lines(stream, name)
        names = [clean(line) for line in lines if line.strip()]
        if len(names) == size and fold(names[0].split()[0]) not in NAME_COLUMNS:
            return pd.DataFrame({"name": names})
    sheet = open_sheet(name, None)
    return pd.DataFrame({column: sheet.column(j) for j, column in enumerate(sheet.names)})
