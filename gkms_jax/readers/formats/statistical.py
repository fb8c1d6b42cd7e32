"""SPSS, Stata and SAS files, with their value labels."""

from gkms_jax.errors import import_extra
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.limits import check_frame
from gkms_jax.readers.tables.sheet import Sheet, frame_sheet

READERS = {  # by suffix, the function of pyreadstat
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def recognises(file: TableFile) -> bool:
    return file.suffix in READERS


def read(file: TableFile) -> Sheet:
    pyreadstat = import_extra("pyreadstat", "formats", "Reading SPSS, Stata and SAS files")
    reader = getattr(pyreadstat, READERS[file.suffix])
    with library_errors(file.source, f"a {file.path.suffix} file"):
        _, metadata = reader(str(file.path), metadataonly=True)
        check_frame(file.source, metadata.number_rows or 0, metadata.number_columns)
        frame, metadata = reader(str(file.path))
    by_name = metadata.variable_value_labels
    by_position = {frame.columns.get_loc(name): labels for name, labels in by_name.items()}
    return frame_sheet(frame, file.source, by_position)
