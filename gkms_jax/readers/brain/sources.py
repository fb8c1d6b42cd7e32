"""What was given as images, and whose they are: subjects and hemispheres from file names."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.files import open_file

#: A path, an array, or an image, mesh or masker of nibabel or nilearn, which are optional.
Given: TypeAlias = Any

IMAGE = re.compile(
    r"(\.[dp](scalar|tseries|label|conn))?\.nii(\.gz)?$|\.(hdr|img)(\.gz)?$|\.mg[hz]$"
    r"|(\.(func|shape|label))?\.gii(\.gz)?$",
    re.IGNORECASE,
)
ARRAY = re.compile(r"\.(npy|mat)$", re.IGNORECASE)
TEXT = re.compile(r"\.(csv|tsv|txt)(\.gz)?$", re.IGNORECASE)
ANALYZE_PART = re.compile(r"\.(hdr|mat)(?=(\.gz)?$)")
SIDE = re.compile(r"(?<![^._/-])((?i:lh|rh|left|right)|(?<=[._-])[LR])(?![^._/-])")
SIDES = ("lh", "rh")


class Source(NamedTuple):
    """One file or object. Its side is "lh", "rh" or, if it does not say, ""."""

    content: Given
    name: str
    side: str = ""

    @property
    def is_file(self) -> bool:
        return isinstance(self.content, str | os.PathLike)


def is_curvature(name: str) -> bool:
    """Whether a file is in FreeSurfer's own format for lh.thickness and the like."""
    path = Path(name).expanduser()
    if not path.is_file():
        return False
    with open_file(path) as stream:
        return stream.read(3) == b"\xff\xff\xff"


def sources(given: Given, argument: str) -> list[Source]:
    """One or several files or objects. nilearn's objects for two hemispheres give one of each."""
    is_one = isinstance(given, str | os.PathLike | np.ndarray | pd.DataFrame)
    is_paths = isinstance(given, np.ndarray) and given.dtype.kind in "OU"
    if is_paths or (not is_one and isinstance(given, Iterable)):
        items = {f"{argument}[{position}]": item for position, item in enumerate(given)}
    else:
        items = {argument: given}
    found = [source for name, item in items.items() for source in _parts(item, name)]
    names = {source.name for source in found}
    return [source for source in found if not _is_analyze_header(source.name, names)]


def _parts(item: Given, name: str) -> list[Source]:
    if isinstance(item, str | os.PathLike):
        return [Source(item, str(item), _side(str(item)))]
    halves = item.data if hasattr(item, "mesh") else item  # a SurfaceImage, or a PolyMesh
    if not hasattr(halves, "parts"):
        return [Source(item, name)]
    return [Source(part, f"{name}.{side}", f"{side[0]}h") for side, part in halves.parts.items()]


def _is_analyze_header(name: str, names: set[str]) -> bool:
    """A pattern such as con_* lists each Analyze image's .hdr, and SPM's .mat, with its .img."""
    return bool(ANALYZE_PART.search(name)) and ANALYZE_PART.sub(".img", name) in names


def _side_mark(name: str) -> re.Match[str] | None:
    """The last word for a side in a file's name or its folder's."""
    start = len(name) - len(os.sep.join(Path(name).parts[-2:]))
    marks = list(SIDE.finditer(name.replace(os.sep, "/"), max(start, 0)))
    return marks[-1] if marks else None


def _side(name: str) -> str:
    mark = _side_mark(name)
    return "" if mark is None else f"{mark[0][0].lower()}h"


def without_side(name: str) -> str:
    """As "S01.thickness.mgh" from "lh.S01.thickness.mgh" or "S01_lh.thickness.mgh"."""
    mark = _side_mark(name)
    if mark is None:
        return name
    if mark.start() and name[mark.start() - 1] in "._-":
        return name[: mark.start() - 1] + name[mark.end() :]
    return name[: mark.start()] + name[mark.end() + 1 :]


def by_hemisphere(found: Sequence[Source]) -> list[list[Source]]:
    """Each subject's one file, or its left and its right, in the order of first mention."""
    sides = sorted({source.side for source in found})
    if len(sides) == 1:
        return [[source] for source in found]
    if "" in sides:
        unmarked = [source.name for source in found if not source.side]
        raise InputError(
            f"{listing(unmarked, most=3)} names no hemisphere, and other files do. Put lh or rh, "
            "or hemi-L or hemi-R, in every name."
        )
    pairs: dict[str, list[Source]] = {}
    for source in found:
        pairs.setdefault(without_side(source.name), []).append(source)
    for pair in pairs.values():
        pair.sort(key=lambda source: source.side)
        if [source.side for source in pair] != sides:
            raise InputError(
                f"{listing(source.name for source in pair)} is not a left and a right hemisphere. "
                "Give each subject two files whose names differ only in the side."
            )
    return list(pairs.values())


def for_sides(found: Sequence[Source], sides: Sequence[str], argument: str) -> list[Source]:
    """A mask, atlas or mesh for each side. Files that name no side are left, then right."""
    own = {source.side: source for source in found}
    if len(own) == len(found) and set(sides) <= set(own) <= set(SIDES):
        return [own[side] for side in sides]
    if len(found) == len(sides) and (set(own) == {""} or list(sides) == [""]):
        return list(found)
    wanted = " and ".join(sides) or "the images, whose names have no lh or rh,"
    named = [f"{own.name} ({own.side})" if own.side else own.name for own in found]
    raise InputError(
        f"{argument}= gives {listing(named)}. Give one file for "
        f"{'each of ' if len(sides) > 1 else ''}{wanted} and no other."
    )


def only(found: Sequence[Source], argument: str) -> Source:
    if len(found) != 1:
        raise InputError(f"{argument}= gives {len(found)} files. These images take one.")
    return found[0]


def ids_from_names(names: Sequence[str]) -> list[str]:
    """The BIDS label in each path, or else the part that differs, less a shared ending."""
    paths = [Path(TEXT.sub("", ARRAY.sub("", IMAGE.sub("", name)))) for name in names]
    labels = [re.findall(r"(?<![A-Za-z])sub-[A-Za-z0-9]+", str(path)) for path in paths]
    if all(labels):
        return [found[-1] for found in labels]
    levels = zip(*(path.parts[::-1] for path in paths), strict=False)
    differing = (list(level) for level in levels if len(set(level)) > 1)
    parts = next(differing, [path.name for path in paths])
    endings = (parts[0][mark.start() :] for mark in re.finditer(r"[_.-]", parts[0]))
    ending = next((own for own in endings if all(part.endswith(own) for part in parts)), "")
    return [part.removesuffix(ending) for part in parts]
