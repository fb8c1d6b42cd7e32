"""Nested dicts of arrays, frames and labels as one .npz file, exactly and without pickle."""

from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from gkms_jax.storage import tagged_json

#: Names to arrays, frames, labels or further trees.
Tree = dict[str, Any]

LAYOUT = "layout.json"  # the entry that holds the nesting and everything that is not an array


def pack(tree: Tree) -> bytes:
    """Each array is stored under its path, such as "study/exposure"."""
    arrays: Tree = {}

    def layout(node: object, path: str) -> object:
        if isinstance(node, pd.DataFrame):
            return {"$frame": layout(_frame_parts(node), path)}
        if isinstance(node, np.ndarray):
            arrays[path] = node
            return {"$array": path}
        if isinstance(node, dict):
            return {key: layout(child, f"{path}/{key}".lstrip("/")) for key, child in node.items()}
        return node

    arrays[LAYOUT] = np.frombuffer(tagged_json.dumps(layout(tree, "")), np.uint8)
    buffer = BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def unpack(content: bytes) -> Tree:
    def restore(node: object) -> Any:
        if not isinstance(node, dict):
            return node
        if "$frame" in node:
            return _frame(**restore(node["$frame"]))
        if "$array" in node:
            return arrays[node["$array"]]
        return {key: restore(child) for key, child in node.items()}

    with np.load(BytesIO(content), allow_pickle=False) as arrays:
        return restore(tagged_json.loads(arrays[LAYOUT].tobytes()))


def _frame_parts(frame: pd.DataFrame) -> Tree:
    levels = {name: frame.index.get_level_values(name) for name in frame.index.names}
    return {
        "index": {name: _column_parts(level) for name, level in levels.items()},
        "columns": {name: _column_parts(column) for name, column in frame.items()},
    }


def _column_parts(column: pd.Series | pd.Index) -> np.ndarray | Tree:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    return {"dtype": str(column.dtype), "labels": column.tolist()}


def _frame(index: Tree, columns: Tree) -> pd.DataFrame:
    frame = pd.DataFrame({name: _column(parts) for name, parts in columns.items()})
    levels = [_column(parts).rename(name) for name, parts in index.items()]
    if len(levels) > 1:
        return frame.set_axis(pd.MultiIndex.from_arrays(levels))
    return frame.set_axis(pd.Index(levels[0], dtype=levels[0].dtype))


def _column(parts: np.ndarray | Tree) -> pd.Series:
    if isinstance(parts, np.ndarray):
        return pd.Series(parts)
    return pd.Series(parts["labels"], dtype=parts["dtype"])
