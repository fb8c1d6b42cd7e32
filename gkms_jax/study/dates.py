"""A date is a quantity: the number of days since the earliest."""

import pandas as pd
from pandas.api.types import infer_dtype

from gkms_jax.study.notes import Note


def dates_as_days(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """The frame with its columns of dates as numbers. A categorical's dates stay labels."""
    converted = frame.copy(deep=False)
    notes = []
    for name, column in frame.items():
        dates = _as_dates(column)
        if dates is not None:
            converted[name] = (dates - dates.min()) / pd.Timedelta(days=1)
            message = f"{name!r} holds dates, and was used as days since {dates.min():%Y-%m-%d}."
            notes.append(Note("info", message))
    return converted, notes


def _as_dates(column: pd.Series) -> pd.Series | None:
    if (column.dtype.kind != "M" and column.dtype.kind not in "OTU") or not column.notna().any():
        return None
    kind = infer_dtype(column, skipna=True)
    if kind in ("date", "datetime", "datetime64"):
        return pd.to_datetime(column, utc=True)
    if kind == "string" and column.dropna().str.match(r"\d{4}-\d\d-\d\d").all():
        dates = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        return dates if dates.count() == column.count() else None
    return None
