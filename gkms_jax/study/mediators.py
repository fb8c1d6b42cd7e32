"""The candidate mediators as numbers."""

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from gkms_jax.errors import InputError
from gkms_jax.study.blocks import by_blocks
from gkms_jax.study.encoding import numbers


def mediator_values(frame: pd.DataFrame) -> np.ndarray:
    """Floats with NaN for gaps. float32 input is not copied: it may be gigabytes of voxels."""
    return values_and_gaps(frame)[0]


def values_and_gaps(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """`mediator_values`, and the columns that have a gap, from one pass over the cells."""
    if frame.shape[1] == 0:
        raise InputError("mediators has no columns. Give at least one candidate mediator.")
    dtypes = set(frame.dtypes.to_numpy())
    for dtype in dtypes:
        if not is_numeric_dtype(dtype) or is_complex_dtype(dtype):
            for name in frame.columns[frame.dtypes == dtype]:
                numbers("mediator", frame[name].dropna())
    if dtypes in ({np.dtype("float32")}, {np.dtype("float64")}):
        values = frame.to_numpy()
    else:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    # A gap or an infinity shows in its column's mean. A mask would be a quarter of a copy.
    with np.errstate(invalid="ignore"):
        means = np.full(len(values), 1 / (len(values) + 1), values.dtype) @ values
    odd = np.flatnonzero(~np.isfinite(means))
    infinite = odd[by_blocks(lambda block: np.isinf(block).any(axis=0), values, odd) > 0]
    if len(infinite):
        numbers("mediator", frame.iloc[:, infinite[0]].dropna())
    return values, odd
