"""Which maps a result has, and what their files are called."""

import numpy as np
import pandas as pd

from gkms_jax.result import Selection
from gkms_jax.result.findings import findings
from gkms_jax.study.space import Edges, Place, Surface

# What each map has where nothing was analysed: no evidence.
BLANKS = {"selected": 0, "w": 0, "log_p": 0, "p_a": 1, "p_b": 1, "least_fdr": 1, "finding": 0}
SURFACE_ENDINGS = {"mgh": "mgh", "gifti": "func.gii"}
SMALLEST_P = 1e-300


def map_values(result: Selection) -> dict[str, np.ndarray]:
    """By map, a value for each input mediator. `log_p` is −log10 of the larger of its p-values."""
    table = result.table
    columns = {name: table[name].astype(float) for name in BLANKS if name in table}
    if "least_fdr" in columns:  # infinite where no target selects, which viewers cannot scale
        columns["least_fdr"] = columns["least_fdr"].clip(upper=1)
    if "p_a" in columns and "p_b" in columns:
        larger = np.maximum(columns["p_a"], columns["p_b"])
        columns["log_p"] = np.log10(1 / larger.clip(SMALLEST_P))
    if "group" in table:
        columns["finding"] = _places(result)
    return {name: column.fillna(BLANKS[name]).to_numpy() for name, column in columns.items()}


def _places(result: Selection) -> pd.Series:
    """The place of each mediator's finding in the list, from 1, which tells touching ones apart."""
    labels = result.table["group"]
    found = findings(result)
    if result.regions is not None and "group" in result.regions:  # sets of parcels
        labels = labels.map(result.regions["group"])
    in_order = found.get("group", found.index)
    return labels.map({label: place for place, label in enumerate(in_order, 1)}).astype(float)


def file_names(space: Place, name: str) -> list[str]:
    """The files that hold one map."""
    if isinstance(space, Edges):
        return [f"{name}.matrix.csv"]
    if not isinstance(space, Surface):
        return [f"{name}.nii.gz"]
    if space.format == "cifti":
        return [f"{name}.dscalar.nii"]
    ending = SURFACE_ENDINGS[space.format]
    return [f"{half.side}.{name}.{ending}".lstrip(".") for half in space.hemispheres]
