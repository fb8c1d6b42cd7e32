"""AnnData's .h5ad: its matrix, "FILE:LAYER" for a layer, or "FILE:obs" for the subjects' table."""

from gkms_jax.errors import InputError, import_extra, nearest
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats import hdf5
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.limits import check_frame
from gkms_jax.readers.tables.sheet import Sheet, frame_sheet, matrix_sheet

SUFFIXES = (".h5ad",)
PURPOSE = "Reading h5ad"


def recognises(file: TableFile) -> bool:
    return file.suffix in SUFFIXES


def read(file: TableFile) -> Sheet:
    elements = import_extra("anndata.io", "omics", PURPOSE)
    with library_errors(file.source, "an h5ad file"), hdf5.opened(file, PURPOSE) as store:
        layers = hdf5.member(store, "layers", file.source) if "layers" in store else ()
        parts = {"obs": "obs"} | {name: f"layers/{name}" for name in layers}
        if "X" in store:
            parts["X"] = "X"
        name = file.part or "X"
        if name not in parts:
            raise InputError(f"{file.source} has no part {name!r}. {nearest(name, parts)}")
        for key in ("obs", "var", parts[name]):
            hdf5.check_part(hdf5.member(store, key, file.source), file.source)
        subjects = elements.read_elem(store["obs"])
        if name == "obs":
            return frame_sheet(
                subjects.reset_index(names="subject", allow_duplicates=True),
                file.source,
                keeps_factors=True,
                has_id_first=True,
            )
        features = elements.read_elem(store["var"]).index
        matrix = store[parts[name]]
        check_frame(
            file.source,
            *map(int, matrix.attrs["shape"] if hasattr(matrix, "keys") else matrix.shape),
        )
        values = elements.read_elem(matrix)
        if hasattr(values, "toarray"):
            values.check_format()
            values = values.toarray()
        return matrix_sheet(values, subjects.index.tolist(), features.tolist(), file.source)
