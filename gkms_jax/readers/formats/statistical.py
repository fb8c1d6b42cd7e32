"""SPSS, Stata and SAS files, with their value labels."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from gkms_jax.errors import InputError, import_extra
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.limits import check_frame
from gkms_jax.readers.tables.sheet import Sheet, ValueLabels, frame_sheet

UNICODE_STATA = re.compile(rb"<release>1(1[89]|[2-9])")  # from Stata 14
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
        try:
            frame, metadata = _loaded(reader, file)
            is_unicode = (metadata.file_encoding or "").upper() == "UTF-8"
            is_unicode |= UNICODE_STATA.search(file.start) is not None
        except (pyreadstat.ReadstatError, UnicodeError) as error:
            if file.encoding is None:
                raise _undecodable(file, error) from error
            is_unicode = False
        # As for text, the code page is only for a file that is not Unicode.
        if file.encoding is not None and not is_unicode and file.suffix != ".por":
            frame, metadata = _loaded(partial(reader, encoding=file.encoding), file)

    value_labels: ValueLabels = {}
    for name, labels in metadata.variable_value_labels.items():
        if metadata.readstat_variable_types[name] == "string":
            frame[name] = labelled_text(frame[name], labels)
        else:  # Stata's .a to .z are missing, whatever their labels
            numbered = {code: label for code, label in labels.items() if not isinstance(code, str)}
            value_labels[frame.columns.get_loc(name)] = numbered
    return frame_sheet(frame, file.source, value_labels)


def _loaded(reader: Callable[..., Any], file: TableFile) -> tuple[pd.DataFrame, Any]:
    _, metadata = reader(str(file.path), metadataonly=True)
    check_frame(file.source, metadata.number_rows or 0, metadata.number_columns)
    return reader(str(file.path))


def _undecodable(file: TableFile, error: Exception) -> Exception:
    if not isinstance(error, UnicodeError) and "encoding" not in str(error):
        return error
    return InputError(
        f"{file.source} has text in another code page than it declares. Name that, for example "
        "encoding='cp1252' (or cp1251, gbk, cp932)."
    )


def labelled_text(codes: pd.Series, labels: dict[str, str]) -> pd.Categorical:
    """Text codes are categories even if they are digits. One without a label stays as it is."""
    named = codes.mask(codes == "").map(lambda code: labels.get(code, code), na_action="ignore")
    levels = [label for _, label in sorted(labels.items())] + sorted(named.dropna().unique())
    return pd.Categorical(named, list(dict.fromkeys(levels)))
