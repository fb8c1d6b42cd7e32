"""Formats that are refused by name, so that they are not misread as text."""

from typing import NoReturn

from gkms_jax.errors import InputError
from gkms_jax.readers.formats.file import TableFile

SUFFIXES = (".ods", ".rds", ".rda", ".rdata", ".mat", ".npy", ".npz", ".pkl", ".json", ".zip")
OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def recognises(file: TableFile) -> bool:
    if file.suffix == ".xls":  # many programs give this suffix to text
        return file.start.startswith(OLD_EXCEL)
    return file.suffix in SUFFIXES


def read(file: TableFile) -> NoReturn:
    raise InputError(
        f"{file.source}: {file.suffix} files are not read. Save it as CSV, xlsx or Parquet."
    )
