"""R's classes as pandas values, where rdata's own reading would change or lose data.

Each function takes an object's bare value and its attributes.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

Attributes = Mapping[str, Any]
Constructor = Callable[[Any, Attributes], object]

MISSING_INTEGER64 = -(2**63)
REPEATED = "repeated names"  # a key of a frame's `attrs`


def constructors(defaults: Mapping[str, Constructor]) -> dict[str, Constructor]:
    def frame(columns: Mapping[str, Any], attributes: Attributes) -> object:
        # scale() leaves a matrix of one column.
        flat = {
            name: np.asarray(own)[:, 0] if getattr(own, "shape", ())[1:] == (1,) else own
            for name, own in columns.items()
        }
        made: Any = defaults["data.frame"](flat, attributes)
        names = pd.Index(attributes["names"])
        made.attrs[REPEATED] = names[names.duplicated()].tolist()
        return made

    own = {"Date": _days, "POSIXct": _seconds, "integer64": _integer64, "haven_labelled": _labelled}
    return {**defaults, **own, "data.frame": frame}


def floats(values: np.ndarray) -> np.ndarray:
    """R's integers and logicals come with their gaps masked."""
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _days(values: np.ndarray, _: Attributes) -> pd.DatetimeIndex:
    return pd.to_datetime(floats(values), unit="D")


def _seconds(values: np.ndarray, _: Attributes) -> pd.DatetimeIndex:
    return pd.to_datetime(floats(values), unit="s")


def _integer64(values: np.ndarray, _: Attributes) -> pd.arrays.IntegerArray:
    """bit64 keeps them in the bits of doubles."""
    integers = np.asarray(values, np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == MISSING_INTEGER64)


def _labelled(values: np.ndarray, attributes: Attributes) -> object:
    """An SPSS or Stata column from haven: without its declared gaps, and as labels if all are."""
    column = pd.Series(floats(values) if values.dtype.kind in "if" else values)
    column = column.mask(column.isin(np.asarray(attributes.get("na_values", []))))
    if "na_range" in attributes:
        column = column.mask(column.between(*np.asarray(attributes["na_range"])))
    codes = attributes.get("labels")
    if codes is None or not column.dropna().isin(codes.data).all():
        return column.to_numpy()
    labels = dict(zip(codes.data.tolist(), codes[codes.dims[0]].data.tolist(), strict=True))
    levels = dict.fromkeys(labels[code] for code in sorted(column.dropna().unique()))
    return pd.Categorical(column.map(labels), list(levels))
