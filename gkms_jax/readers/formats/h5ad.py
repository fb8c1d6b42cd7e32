"""AnnData's .h5ad: its matrix, "FILE:LAYER" for a layer, or "FILE:obs" for the subjects' table."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, import_extra, nearest
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats import hdf5
from gkms_jax.readers.formats.arrays import dense
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.limits import check_frame
from gkms_jax.readers.tables.sheet import Sheet, frame_sheet, matrix_sheet

SUFFIXES = (".h5ad",)
PURPOSE = "Reading h5ad"


def recognises(file: TableFile) -> bool:
    return file.suffix in SUFFIXES


def read(file: TableFile) -> Sheet:
    import_extra("anndata.io", "omics", PURPOSE)
    with library_errors(file.source, "an h5ad file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an old layout, or of names that repeat
        subjects, features, values = _parts(file)
        rows = subjects.reset_index(names=subjects.index.name or "subject", allow_duplicates=True)
        if values is None:
            return replace(frame_sheet(rows, file.source), labels=1, is_oriented=True)
        return matrix_sheet(dense(values), rows, features.tolist(), file.source)


def _parts(file: TableFile) -> tuple[pd.DataFrame, pd.Index, np.ndarray | None]:
    """The subjects' table, the features' names, and the chosen matrix unless that is obs."""
    import anndata.io

    with hdf5.opened(file, PURPOSE) as store:
        layers = hdf5.member(store, "layers", file.source) if "layers" in store else ()
        parts = {"obs": "obs"} | {name: f"layers/{name}" for name in layers}
        if "X" in store:
            parts["X"] = "X"
        name = file.part or "X"
        if name not in parts:
            raise InputError(f"{file.source} has no part {name!r}. {nearest(name, parts)}")
        if not hasattr(hdf5.member(store, "obs", file.source), "keys"):
            # Before version 0.7 a table's categories lay elsewhere, so the whole file is needed.
            hdf5.check_part(store, file.source)
            whole = anndata.read_h5ad(file.path)
            matrices = {"obs": None, "X": whole.X, **whole.layers}
            check_frame(file.source, whole.n_obs, whole.n_vars, cell_bytes=8)
            return whole.obs, whole.var_names, matrices[name]
        for key in ("obs", "var", parts[name]):
            hdf5.check_part(hdf5.member(store, key, file.source), file.source)
        subjects, features = (anndata.io.read_elem(store[key]) for key in ("obs", "var"))
        if name == "obs":
            return subjects, features.index, None
        matrix = store[parts[name]]
        cell_bytes = (matrix["data"] if hasattr(matrix, "keys") else matrix).dtype.itemsize
        check_frame(file.source, len(subjects), len(features), cell_bytes)
        return subjects, features.index, anndata.io.read_elem(matrix)
