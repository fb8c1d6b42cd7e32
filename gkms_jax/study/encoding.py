"""Columns of numbers, text or booleans to arrays, by the role that they play."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from gkms_jax.errors import InputError, listing
from gkms_jax.study.least_squares import dependent_columns
from gkms_jax.study.notes import Note

MOST_LEVELS = 20  # of an exposure or outcome; more is an ID or a misread number

Levels = tuple[Hashable, ...]


def exposure(frame: pd.DataFrame) -> tuple[np.ndarray, Levels]:
    column = varying("exposure", frame)
    if is_quantity(column):
        values = numbers("exposure", column)
        ends = [values.argmin(), values.argmax()]
        low, high = values[ends]
        if ((values > low) & (values < high)).any():
            return values[:, None], ()
        if column.dtype.kind in "iuf":  # which spares making a categorical
            return (values == high).astype(float)[:, None], tuple(column.array[ends].tolist())
    codes, levels = level_codes("exposure", column, MOST_LEVELS)
    return np.eye(len(levels))[codes, 1:], levels


def confounders(frame: pd.DataFrame) -> tuple[dict[str, np.ndarray], list[Note]]:
    """Each confounder's columns: its values or its levels' indicators. Together of full rank."""
    blocks = {}
    notes = []
    for name, column in frame.items():
        if is_quantity(column):
            blocks[name] = numbers("confounder", column)[:, None]
        else:
            codes, levels = level_codes("confounder", column, max(len(frame) // 2, 2))
            blocks[name] = (codes[:, None] == np.arange(1, len(levels))).astype(float)
            message = f"The confounder {name!r} is categorical, with {len(levels)} levels."
            notes.append(Note("info", message))
    is_new = ~dependent_columns(side_by_side(blocks, len(frame)))
    kept = {}
    for name, block in blocks.items():
        own, is_new = np.split(is_new, [block.shape[1]])
        if own.any():
            kept[str(name)] = block[:, own]
        else:
            message = (
                f"The confounder {name!r} was dropped: it is constant or follows from the others."
            )
            notes.append(Note("confounders", message, (name,)))
    return kept, notes


def side_by_side(blocks: Mapping[str, np.ndarray], n: int) -> np.ndarray:
    return np.hstack([np.empty((n, 0)), *blocks.values()])


def varying(role: str, frame: pd.DataFrame) -> pd.Series:
    if frame.shape[1] != 1:
        raise InputError(
            f"{role} has {frame.shape[1]} columns. Give one; for categories, one column of labels."
        )
    ((_, column),) = frame.items()
    if len(column.unique()) < 2:
        raise InputError(
            f"The {role} {column.name!r} is {column.tolist()[0]!r} in every complete row. Choose "
            "one that varies."
        )
    return column


def is_quantity(column: pd.Series) -> bool:
    if column.dtype == object:
        column = column.infer_objects()
    return is_numeric_dtype(column.dtype) and not is_bool_dtype(column.dtype)


def numbers(role: str, column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "mMc":
        raise InputError(
            f"The {role} {column.name!r} has type {column.dtype}. Convert it to real numbers."
        )
    plain = column
    if not is_numeric_dtype(column.dtype):
        plain = pd.to_numeric(column.astype(object), errors="coerce")
    values = plain.to_numpy(dtype=float, na_value=np.nan)
    wrong = ~np.isfinite(values)
    if wrong.any():
        raise InputError(
            f"The {role} {column.name!r} has {column[wrong].tolist()[0]!r} in row "
            f"{column.index[wrong].tolist()[0]!r}, where a finite number is needed. Correct it, "
            "mark it as missing, or leave the column out."
        )
    return values


def level_codes(role: str, column: pd.Series, most: int) -> tuple[np.ndarray, Levels]:
    """Level codes and labels: in a categorical's own order, otherwise sorted."""
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    categorical = pd.Categorical(column).remove_unused_categories()
    levels = tuple(categorical.categories.tolist())
    if not declared and not is_quantity(column) and len(levels) > 2:
        numeric = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna()
        if numeric.mean() > 0.5 and len(levels) > 5:
            numbers(role, column)
            raise InputError(
                f"The {role} {column.name!r} holds numbers stored as text. Convert it with "
                "pd.to_numeric, or with .astype('category') if they are labels."
            )
    if len(levels) > most:
        raise InputError(
            f"The {role} {column.name!r} has {len(levels)} levels ({listing(levels, most=3)}), and "
            f"at most {most} are supported. Merge levels, or give it as a number."
        )
    return np.asarray(categorical.codes, dtype=int), levels
