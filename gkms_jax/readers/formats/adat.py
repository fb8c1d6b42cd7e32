"""SomaScan's .adat: a row for each sample and a column for each aptamer, named by its SeqId."""

import io
import warnings

import numpy as np
import pandas as pd

from gkms_jax.errors import import_extra
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats.file import TableFile
from gkms_jax.readers.tables.sheet import Sheet, matrix_sheet
from gkms_jax.readers.text.decoding import read_lines
from gkms_jax.study.notes import listed


def recognises(file: TableFile) -> bool:
    return ".adat" in [suffix.lower() for suffix in file.path.suffixes[-2:]]


def read(file: TableFile) -> Sheet:
    somadata = import_extra("somadata", "omics", "Reading ADAT")
    lines, notes = read_lines(file.stream, file.source, file.encoding)
    with library_errors(file.source, "an ADAT file"):
        text = io.StringIO("\n".join(line for line in lines if line.strip()))
        with warnings.catch_warnings(action="ignore"):  # on older, but sound, layouts
            values, fields, aptamers, _ = somadata.parse_file(text, compatibility_mode=True)
        rows = pd.DataFrame(fields)
        rows.insert(0, "SampleId", rows.pop("SampleId"))
        # Calibrators and buffers are no subjects, and nor is a spuriomer a protein.
        is_sample = _is_kind(fields.get("SampleType"), "Sample", len(rows))
        is_protein = _is_kind(aptamers.get("Type"), "Protein", len(aptamers["SeqId"]))
        is_protein &= np.array(aptamers.get("Target", "")) != "Fc_MOUSE"  # yet typed as a protein
        names = np.array(aptamers["SeqId"])
        matrix = np.array(values)[np.ix_(is_sample, is_protein)]
    for lost, what in ((rows["SampleId"][~is_sample], "rows"), (names[~is_protein], "aptamers")):
        message = f"{file.source}: {len(lost)} {what} were left out as controls"
        notes += listed("info", message, map(str, lost))
    rows = rows[is_sample]
    flagged = rows["SampleId"][rows.reindex(columns=["RowCheck"])["RowCheck"] == "FLAG"]
    message = f"{file.source}: {len(flagged)} samples failed SomaScan's RowCheck, and were kept"
    notes += listed("warning", message, flagged)
    return matrix_sheet(matrix, rows, names[is_protein].tolist(), file.source).noted(notes)


def _is_kind(kinds: list[str] | None, wanted: str, count: int) -> np.ndarray:
    return np.array(kinds) == wanted if kinds and wanted in kinds else np.ones(count, bool)
