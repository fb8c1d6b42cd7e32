"""Formats that are refused by name, so that they are not misread as text."""

import re
from typing import NoReturn

from gkms_jax.errors import InputError
from gkms_jax.readers.formats.file import TableFile

SUFFIXES = re.compile(r"\.(ods|pkl|pickle|json|zip|qza|xml|h5|hdf5|loom|gii|nii)")
OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def recognises(file: TableFile) -> bool:
    if file.suffix == ".xls":  # many programs give this suffix to text
        return file.start.startswith(OLD_EXCEL)
    return SUFFIXES.fullmatch(file.suffix) is not None


def read(file: TableFile) -> NoReturn:
    raise InputError(
        f"{file.source}: {file.suffix} files are not read as tables. Save it as CSV or xlsx."
    )
