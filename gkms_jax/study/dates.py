"""A date is a quantity: the number of days since the earliest."""

import pandas as pd
from pandas.api.types import infer_dtype

from gkms_jax.errors import InputError
from gkms_jax.study.notes import Note

SPELLINGS = {
    r"\d{4}-\d\d-\d\d([T ].+)?": ("ISO8601",),
    r"\d{4}/\d\d?/\d\d?": ("%Y/%m/%d",),
    r"\d{4}\.\d\d?\.\d\d?": ("%Y.%m.%d",),
    r"\d\d?\.\d\d?\.\d{4}": ("%d.%m.%Y",),
    r"\d\d?\.\d\d?\.\d\d": ("%d.%m.%y",),
    r"\d\d?/\d\d?/\d{4}": ("%d/%m/%Y", "%m/%d/%Y"),
    r"\d\d?/\d\d?/\d\d": ("%d/%m/%y", "%m/%d/%y"),
    r"\d\d?-\d\d?-\d{4}": ("%d-%m-%Y", "%m-%d-%Y"),
    r"\d\d?-[A-Za-z]{3}-\d{4}": ("%d-%b-%Y",),
    r"\d\d? [A-Za-z]+ \d{4}": ("%d %b %Y", "%d %B %Y"),
    r"[A-Za-z]+ \d\d?, \d{4}": ("%b %d, %Y", "%B %d, %Y"),
}


def dates_as_days(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """The frame with its columns of dates as numbers. A categorical's dates stay labels."""
    notes = []
    for name, column in frame.items():
        dates = as_dates(column, f"The confounder {name!r}")
        if dates is not None:
            frame = frame.copy(deep=False)
            frame[name] = (dates - dates.min()) / pd.Timedelta(days=1)
            message = f"{name!r} holds dates, and was used as days since {dates.min():%Y-%m-%d}."
            notes.append(Note("info", message))
    return frame, notes


def as_dates(column: pd.Series, origin: str) -> pd.Series | None:
    """The dates, if all the cells are dates in one spelling. `origin` names them in an error."""
    kind = infer_dtype(column, skipna=True)
    if kind in ("date", "datetime", "datetime64") and column.notna().any():
        return pd.to_datetime(column, utc=True)
    if kind != "string" or not column.notna().any():
        return None
    for pattern, formats in SPELLINGS.items():
        if column.dropna().str.fullmatch(pattern).all():
            return _parsed(column, formats, origin)
    return None


def _parsed(column: pd.Series, formats: tuple[str, ...], origin: str) -> pd.Series | None:
    readings = [pd.to_datetime(column, format=each, errors="coerce", utc=True) for each in formats]
    whole = [dates for dates in readings if dates.count() == column.count()]
    if len(whole) > 1 and not whole[0].equals(whole[1]):
        raise InputError(
            f"{origin} has dates such as {column.dropna().iloc[0]!r}, and none shows whether the "
            "day or the month comes first. Write them as 2021-03-04."
        )
    return whole[0] if whole else None
