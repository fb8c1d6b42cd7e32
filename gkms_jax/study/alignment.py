"""Arrays, pandas objects and column names to frames whose rows are the same subjects."""

import math
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from gkms_jax.backend.memory import check_fits
from gkms_jax.errors import InputError, counted, listing, nearest
from gkms_jax.study.notes import Note


def aligned_frames(
    given: Mapping[str, object], data: pd.DataFrame | None
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """One frame for each role. pandas inputs are matched by index, and arrays by position."""
    if data is not None and not isinstance(data, pd.DataFrame):
        raise InputError(f"data must be a pandas DataFrame, not {type(data).__name__}.")
    frames = {}
    indexed = []
    for role, value in given.items():
        is_absent = value is None or (isinstance(value, list | tuple) and not value)
        if role == "confounders" and is_absent:
            continue
        frames[role], has_index = _frame(role, value, data)
        if has_index:
            indexed.append(role)
        columns = frames[role].columns
        if not columns.is_unique:
            repeated = listing(columns[columns.duplicated()].unique())
            raise InputError(f"{role} repeats the column name {repeated}. Rename or drop one.")

    notes: list[Note] = []
    reference = indexed[0] if indexed else "exposure"
    index = frames[reference].index
    if all(frames[role].index.equals(index) for role in indexed):
        for role, frame in frames.items():
            if len(frame) != len(index):
                raise InputError(
                    f"{role} has {len(frame)} rows where {reference} has {len(index)}. "
                    "Give one row per subject (transpose mediators that are in rows)."
                )
        frames = {role: _with_index(frame, index) for role, frame in frames.items()}
    else:
        frames, notes = _matched_by_index(frames, indexed)
    if "confounders" not in frames:
        frames["confounders"] = pd.DataFrame(index=frames["exposure"].index)
    return frames, notes


def _with_index(frame: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Unlike `set_axis` before pandas 3, this does not copy the values."""
    if frame.index.identical(index):
        return frame
    relabelled = frame.copy(deep=False)
    relabelled.index = index
    return relabelled


def _frame(role: str, value: object, data: pd.DataFrame | None) -> tuple[pd.DataFrame, bool]:
    """The role's frame, and whether its index came from the user."""
    if hasattr(value, "obs_names") and hasattr(value, "to_df"):  # AnnData
        _check_dense_fits(role, value)
        value = value.to_df()
    elif hasattr(value, "toarray"):  # SciPy's sparse matrices
        _check_dense_fits(role, value)
        value = value.toarray()
    if isinstance(value, pd.DataFrame):
        return value, True
    if isinstance(value, pd.Series):
        unnamed = 0 if role == "mediators" else role
        return value.to_frame(unnamed if value.name is None else value.name), True
    if (
        isinstance(value, list | tuple)
        and value
        and all(isinstance(item, pd.Series) for item in value)
    ):
        if not all(item.index.equals(value[0].index) for item in value):
            raise InputError(
                f"The Series in {role} have different indexes. Join them into one DataFrame first."
            )
        return pd.concat(list(value), axis=1), True
    if value is None:
        raise InputError(
            f"{role} is missing. Pass its values, or its column name together with data=."
        )
    names = None if data is None else _column_names(value, data)
    if data is not None and names is not None:
        for name in names:
            if name not in data.columns:
                raise InputError(
                    f"{role}: data has no column {name!r}. {nearest(name, data.columns)}"
                )
        return data[names], True
    if isinstance(value, str):
        raise InputError(
            f"{role}={value!r} names a column, so pass data= too (for a file, use gkms.read_table)."
        )
    return _array_frame(role, value), False


def _check_dense_fits(role: str, matrix: object) -> None:
    cells = math.prod(getattr(matrix, "shape", ()))
    check_fits(8 * cells, f"{role} as a dense matrix", "Keep only the common features.")


def _column_names(value: object, data: pd.DataFrame) -> list[Hashable] | None:
    """`value` as column names, unless it is a column of values."""
    if isinstance(value, str | int):
        return [value]
    if not isinstance(value, list | tuple | range | pd.Index | np.ndarray) or np.ndim(value) != 1:
        return None
    names = list(value)
    if len(names) != len(data):
        return names
    # With one entry per row, they are values unless each names a different column.
    if len(set(names)) == len(names) and set(names) <= set(data.columns):
        return names
    return None


def _array_frame(role: str, value: object) -> pd.DataFrame:
    if isinstance(value, pd.Categorical | pd.api.extensions.ExtensionArray):
        return pd.DataFrame({role: value})
    if isinstance(value, np.ma.MaskedArray) and value.dtype.names:
        return pd.DataFrame({name: value[name] for name in value.dtype.names})
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "OUS":
        value = np.where(np.ma.getmaskarray(value), np.array(None), value.data.astype(object))
    elif isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    # As objects, so that NumPy does not turn the numbers and gaps beside some text into text.
    array = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim not in (1, 2):
        raise InputError(
            f"{role} has shape {array.shape}. Give one row per subject and one column per variable."
        )
    frame = pd.DataFrame(array, copy=False)
    if array.dtype == object:
        frame = frame.infer_objects()
    if role != "mediators":
        frame.columns = pd.Index(
            [role] if frame.shape[1] == 1 else [f"{role}[{j}]" for j in frame.columns]
        )
    return frame


def _matched_by_index(
    frames: dict[str, pd.DataFrame], indexed: list[str]
) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    plain = [role for role in frames if role not in indexed]
    if plain:
        raise InputError(
            f"The indexes of {listing(indexed)} differ, so the rows of the plain array "
            f"{listing(plain)} cannot be matched to them. Give every input the same index."
        )
    shared = everyone = frames[indexed[0]].index
    for role, frame in frames.items():
        if not frame.index.is_unique:
            raise InputError(
                f"The inputs' indexes differ, and that of {role} repeats "
                f"{listing(frame.index[frame.index.duplicated()].unique())}. Give each subject one "
                "label."
            )
        found = shared.isin(frame.index)
        if not found.any():
            raise InputError(
                f"The index of {role} ({listing(frame.index, most=3)}) shares no label with that "
                f"of {indexed[0]} ({listing(shared, most=3)}). Index both by subject."
            )
        shared = shared[found]
        everyone = everyone.union(frame.index, sort=False)
    # A reset index counts rows: matching it to a filtered one would pair the wrong subjects.
    positional = [role for role, frame in frames.items() if _counts_rows(frame.index)]
    has_ids = any(frame.index.name is not None for frame in frames.values())
    if any(has_ids or len(frames[role]) < len(everyone) for role in positional):
        raise InputError(
            f"The inputs' indexes differ, and that of {listing(positional)} only counts rows from "
            "0, so it may not name the same subjects. Index every input by subject."
        )
    notes = [Note("info", "Rows were matched by their index labels, and not by their order.")]
    unmatched = everyone[~everyone.isin(shared)].tolist()
    if unmatched:
        message = f"{counted(len(unmatched), 'row')} dropped for not being in every input's index."
        notes.append(Note("rows", message, tuple(unmatched)))
    return {role: frame.loc[shared] for role, frame in frames.items()}, notes


def _counts_rows(index: pd.Index) -> bool:
    """As pandas' default index does, and AnnData's, which is text."""
    return index.name is None and index.astype(str).equals(pd.RangeIndex(len(index)).astype(str))
