"""A FreeSurfer subjects directory to a table of measures."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

from gkms_jax.aliases import FilePath
from gkms_jax.errors import InputError, check_choice, listing
from gkms_jax.readers.files import open_file
from gkms_jax.readers.text.decoding import read_lines

Measure = Literal["thickness", "meancurv", "gauscurv", "area", "volume"]

# The suffix that aparcstats2table gives each measure, and its column in a stats file.
CORTICAL = {
    "thickness": "ThickAvg",
    "meancurv": "MeanCurv",
    "gauscurv": "GausCurv",
    "area": "SurfArea",
    "volume": "GrayVol",
}
INTRACRANIAL = re.compile(r"# Measure EstimatedTotalIntraCranialVol\b.*,\s*([^,\s]+),\s*mm\^3")


def read_freesurfer(
    folder: FilePath,
    *,
    parcellation: str | None = None,
    measures: Measure | Sequence[Measure] = ("thickness", "meancurv", "gauscurv"),
) -> pd.DataFrame:
    """Read the stats files of every subject in a subjects directory.

    Args:
        folder: holds SUBJECT/stats/*.stats.
        parcellation: as in the name lh.PARCELLATION.stats. By default "aparc.a2009s", as in the
            paper, or else "aparc".
        measures: the cortical measures, from "thickness", "meancurv", "gauscurv", "area" and
            "volume".

    Returns:
        One row per subject: cortical measures such as "lh_G_and_S_subcentral_thickness", the
        volumes in aseg.stats and wmparc.stats, and "eTIV". Names are those of version 7, whichever
        wrote the files. What a subject lacks is NaN, and `attrs["notes"]` says so.
    """
    measures = [measures] if isinstance(measures, str) else measures
    for measure in measures:
        check_choice("measures", measure, CORTICAL)
    root = Path(folder).expanduser()
    folders = [
        stats
        for stats in sorted(root.glob("*/stats"))
        if not stats.parent.name.startswith("fsaverage")
    ]
    present = {file.name for stats in folders for file in stats.glob("*.stats")}
    available = sorted({name[3:-6] for name in present if re.match(r"[lr]h\.aparc", name)})
    if parcellation is None:
        parcellation = (
            "aparc.a2009s" if "aparc.a2009s" in available else next(iter(available), "aparc")
        )
    elif present and parcellation not in available:
        raise InputError(
            f"parcellation={parcellation!r} is not in {folder}, which has {listing(available)}."
        )
    names = [f"lh.{parcellation}.stats", f"rh.{parcellation}.stats", "aseg.stats", "wmparc.stats"]
    names = [name for name in names if name in present]
    if not names:
        raise InputError(
            f"{folder} has no SUBJECT/stats/*.stats files of aparc, aseg or wmparc. Give a "
            "FreeSurfer subjects directory in which recon-all has finished."
        )

    subjects: dict[str, dict[str, float]] = {stats.parent.name: {} for stats in folders}
    notes = []
    for name in names:
        lacking = [stats.parent.name for stats in folders if not (stats / name).exists()]
        if lacking:
            notes.append(f"{len(lacking)} subjects in {folder} have no {name}: {listing(lacking)}.")
        for stats in folders:
            if (stats / name).exists():
                subjects[stats.parent.name] |= _measures(stats / name, measures)
    frame = pd.DataFrame(
        list(subjects.values()), index=pd.Index(list(subjects), name="subject"), dtype=float
    )
    frame.attrs["notes"] = notes
    return frame


def _measures(file: Path, measures: Sequence[str]) -> dict[str, float]:
    with open_file(file) as stream:
        lines, _ = read_lines(stream, str(file))
    if file.name.startswith(("lh.", "rh.")):
        wanted = {f"{file.name[:2]}_{{}}_{measure}": CORTICAL[measure] for measure in measures}
    else:
        wanted = {"{}": "Volume_mm3"}
    regions = _regions(lines, file, ["StructName", *wanted.values()])
    values = {
        template.format(region): _number(cells[header], file, number)
        for template, header in wanted.items()
        for region, (number, cells) in regions.items()
    }
    for number, line in enumerate(lines, start=1):
        match = INTRACRANIAL.match(line)
        if match:
            values["eTIV"] = _number(match[1], file, number)
    return values


def _regions(
    lines: list[str], file: Path, needed: list[str]
) -> dict[str, tuple[int, dict[str, str]]]:
    """By region, its line number and its cells by header."""
    headers: list[str] = []
    promised = None
    regions = {}
    for number, line in enumerate(lines, start=1):
        words = line.split()
        if words[:2] == ["#", "ColHeaders"]:
            headers = words[2:]
        elif words[:2] == ["#", "NRows"]:
            promised = _number(words[-1], file, number)
        elif words and not words[0].startswith("#"):
            absent = [header for header in needed if header not in headers]
            if absent:
                raise InputError(
                    f"{file} has no column {listing(absent)}. Give files that recon-all wrote."
                )
            if len(words) != len(headers):
                raise InputError(
                    f"{file}, line {number}, has {len(words)} cells where the header has "
                    f"{len(headers)}. Copy it again, or rerun recon-all."
                )
            cells = dict(zip(headers, words, strict=True))
            region = cells["StructName"].replace("&", "_and_")
            region = region.replace("Thalamus-Proper", "Thalamus")
            if region in regions:
                raise InputError(f"{file}, line {number}, repeats {region!r}. Rerun recon-all.")
            regions[region] = (number, cells)
    if not regions or promised not in (None, len(regions)):
        raise InputError(
            f"{file} is cut short after {len(regions)} regions. Copy it again, or rerun recon-all."
        )
    return regions


def _number(cell: str, file: Path, line: int) -> float:
    try:
        value = float(cell)
        if not math.isinf(value):
            return value
    except ValueError:
        pass
    raise InputError(
        f"{file}, line {line}, has {cell!r} where a finite number is needed. Rerun recon-all."
    )
