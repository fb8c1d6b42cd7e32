"""Columns of numbers, text or booleans to arrays, by the role that they play."""

from collections.abc import Hashable
from typing import get_args

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_complex_dtype, is_numeric_dtype

from gkms_jax.choices import Family, FamilyChoice
from gkms_jax.errors import InputError, check_choice, listing
from gkms_jax.study.notes import Note
from gkms_jax.study.redundancy import dependent_columns

FAMILIES = get_args(Family)
MOST_LEVELS = 20  # of an exposure or outcome; more is an ID or a misread number

Levels = tuple[Hashable, ...]


def mediator_values(frame: pd.DataFrame) -> np.ndarray:
    """Floats with NaN for gaps. float32 input is not copied: it may be gigabytes of voxels."""
    if frame.shape[1] == 0:
        raise InputError("mediators has no columns. Give at least one candidate mediator.")
    dtypes = set(frame.dtypes)
    for dtype in dtypes:
        if not is_numeric_dtype(dtype) or is_complex_dtype(dtype):
            for name in frame.columns[frame.dtypes == dtype]:
                _numbers("mediator", frame[name].dropna())
    if dtypes in ({np.dtype("float32")}, {np.dtype("float64")}):
        values = frame.to_numpy()
    else:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    infinite = np.isinf(values)
    if infinite.any():
        _numbers("mediator", frame.iloc[:, infinite.any(axis=0).argmax()].dropna())
    return values


def exposure(frame: pd.DataFrame) -> tuple[np.ndarray, Levels]:
    column = _varying("exposure", frame)
    if _is_quantity(column):
        values = _numbers("exposure", column)
        if len(np.unique(values)) > 2:
            return values[:, None], ()
    codes, levels = _codes("exposure", column, MOST_LEVELS)
    return np.eye(len(levels))[codes, 1:], levels


def confounders(frame: pd.DataFrame) -> tuple[np.ndarray, list[Note]]:
    blocks = [np.empty((len(frame), 0))]
    owners = []  # the confounder behind each column
    notes = []
    for name, column in frame.items():
        if _is_quantity(column):
            blocks.append(_numbers("confounder", column)[:, None])
        else:
            codes, levels = _codes("confounder", column, max(len(frame) // 2, 2))
            blocks.append((codes[:, None] == np.arange(1, len(levels))).astype(float))
            notes.append(
                Note("info", f"The confounder {name!r} is categorical, with {len(levels)} levels.")
            )
        owners += [name] * blocks[-1].shape[1]
    matrix = np.hstack(blocks)
    kept = ~dependent_columns(matrix)
    contributing = {owner for owner, keep in zip(owners, kept, strict=True) if keep}
    for name in frame.columns:
        if name not in contributing:
            message = (
                f"The confounder {name!r} was dropped: it is constant or follows from the others."
            )
            notes.append(Note("confounders", message, (name,)))
    return matrix[:, kept], notes


def outcome(
    frame: pd.DataFrame, family: FamilyChoice
) -> tuple[np.ndarray, Levels, Family, list[Note]]:
    """The outcome's values or codes, its levels and its family, with a note if that is inferred."""
    check_choice("family", family, ("auto", *FAMILIES))
    if family == "cox":
        return _survival(frame), (), "cox", []
    if family == "auto" and frame.shape[1] == 2:
        message = "The outcome has two columns, so it is time and event (family 'cox')."
        return _survival(frame), (), "cox", [Note("info", message)]

    column = _varying("outcome", frame)
    chosen = _inferred_family(column) if family == "auto" else family
    levels: Levels = ()
    if chosen == "gaussian":
        values = _numbers("outcome", column)
    elif chosen == "poisson":
        values = _counts(column)
    else:
        values, levels = _classes(column, chosen)
    notes = []
    if family == "auto":
        kind = f"categorical with levels {listing(levels)}" if levels else "continuous"
        message = f"The outcome {column.name!r} was taken as {kind} (family {chosen!r})."
        notes.append(Note("info", message))
    return values, levels, chosen, notes


def _inferred_family(column: pd.Series) -> Family:
    if column.nunique() == 2:
        return "binomial"
    return "gaussian" if _is_quantity(column) else "multinomial"


def _counts(column: pd.Series) -> np.ndarray:
    values = _numbers("outcome", column)
    wrong = (values < 0) | (values % 1 != 0)
    if wrong.any():
        raise InputError(
            f"family='poisson' needs counts, but the outcome {column.name!r} has "
            f"{values[wrong][0]} in row {column.index[wrong].tolist()[0]!r}. Use family='gaussian'."
        )
    return values


def _classes(column: pd.Series, family: Family) -> tuple[np.ndarray, Levels]:
    if _is_quantity(column) and column.nunique() > MOST_LEVELS:
        raise InputError(
            f"family={family!r} needs classes, but the outcome {column.name!r} has "
            f"{column.nunique()} different values. Use family='gaussian'."
        )
    codes, levels = _codes("outcome", column, MOST_LEVELS)
    if family == "binomial" and len(levels) > 2:
        raise InputError(
            f"family='binomial' needs two levels, but the outcome {column.name!r} has "
            f"{listing(levels)}. Use family='multinomial'."
        )
    counts = np.bincount(codes)
    if counts.min() < 3:
        raise InputError(
            f"Level {levels[counts.argmin()]!r} of the outcome {column.name!r} has only "
            f"{counts.min()} rows. Merge it with another level or drop those rows."
        )
    return codes.astype(float), levels


def _survival(frame: pd.DataFrame) -> np.ndarray:
    if frame.shape[1] != 2:
        raise InputError(
            f"family='cox' needs two outcome columns, time and event, not {frame.shape[1]}."
        )
    time, event = (_numbers("outcome", column) for _, column in frame.items())
    if (time < 0).any() or not np.isin(event, (0, 1)).all() or event.sum() < 3:
        raise InputError(
            f"Two outcome columns are a survival outcome: {frame.columns[0]!r} must be a time of 0 "
            f"or more, and {frame.columns[1]!r} 1 or True for an event (at least 3) and 0 or False "
            "if censored. Analyse separate outcomes one at a time."
        )
    return np.column_stack([time, event])


def _varying(role: str, frame: pd.DataFrame) -> pd.Series:
    if frame.shape[1] != 1:
        raise InputError(
            f"{role} has {frame.shape[1]} columns. Give one; for categories, one column of labels."
        )
    column = frame.iloc[:, 0]
    if column.nunique() < 2:
        raise InputError(
            f"The {role} {column.name!r} is {column.tolist()[0]!r} in every complete row. Choose "
            "one that varies."
        )
    return column


def _is_quantity(column: pd.Series) -> bool:
    column = column.infer_objects()
    return is_numeric_dtype(column.dtype) and not is_bool_dtype(column.dtype)


def _numbers(role: str, column: pd.Series) -> np.ndarray:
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


def _codes(role: str, column: pd.Series, most: int) -> tuple[np.ndarray, Levels]:
    """Level codes and labels: in a categorical's own order, otherwise sorted."""
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    categorical = pd.Categorical(column).remove_unused_categories()
    levels = tuple(categorical.categories.tolist())
    if not declared and not _is_quantity(column) and len(levels) > 2:
        numeric = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna()
        if numeric.mean() > 0.5 and len(levels) > 5:
            _numbers(role, column)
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
