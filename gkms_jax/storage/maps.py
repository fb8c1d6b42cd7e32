"""The evidence and the selection as maps in the input's space and format."""

import gzip
from types import ModuleType

import numpy as np
import pandas as pd

from gkms_jax.errors import import_extra
from gkms_jax.report.maps import BLANKS, SURFACE_ENDINGS, file_names, map_values
from gkms_jax.result import Selection
from gkms_jax.storage.spreadsheet import csv_bytes
from gkms_jax.study.space import Edges, Hemisphere, Place, Space, Surface

PATTERNS = (
    "{}.nii.gz",
    "{}.dscalar.nii",
    "{}.matrix.csv",
    *(f"{side}{{}}.{end}" for side in ("lh.", "rh.", "") for end in SURFACE_ENDINGS.values()),
)
MAPS = tuple(pattern.format(name) for pattern in PATTERNS for name in BLANKS)
GIFTI_STRUCTURES = {"lh": "CortexLeft", "rh": "CortexRight"}
LONGEST_NIFTI1_AXIS = 2**15 - 1


def map_files(result: Selection) -> dict[str, bytes]:
    """The maps by file name, if the mediators know their place."""
    space = result.study.space
    if space is None:
        return {}
    files: dict[str, bytes] = {}
    for name, values in map_values(result).items():
        files.update(zip(file_names(space, name), _contents(space, name, values), strict=True))
    return files


def _contents(space: Place, name: str, values: np.ndarray) -> list[bytes]:
    if isinstance(space, Edges):
        nodes = pd.Index(space.nodes.tolist(), name="node")
        return [csv_bytes(pd.DataFrame(space.filled(values, BLANKS[name]), nodes, nodes))]
    values = values.astype(np.float32)
    if isinstance(space, Space):
        return [_nifti(space, name, values)]
    assert isinstance(space, Surface)
    if space.format == "cifti":
        return [_cifti(space, name, values)]
    write = _mgh if space.format == "mgh" else _gifti
    halves = zip(space.hemispheres, space.split(values), strict=True)
    return [write(hemisphere, name, own) for hemisphere, own in halves]


def _nibabel() -> ModuleType:
    return import_extra("nibabel", "images", "Writing brain maps")


def _nifti(space: Space, name: str, values: np.ndarray) -> bytes:
    nibabel = _nibabel()
    fits_nifti1 = max(space.shape) <= LONGEST_NIFTI1_AXIS
    image_type = nibabel.Nifti1Image if fits_nifti1 else nibabel.Nifti2Image
    volume = space.filled(values.astype(np.uint8) if name == "selected" else values, BLANKS[name])
    return gzip.compress(image_type(volume, space.affine).to_bytes(), compresslevel=1, mtime=0)


def _mgh(hemisphere: Hemisphere, name: str, values: np.ndarray) -> bytes:
    column = hemisphere.filled(values, BLANKS[name]).reshape(-1, 1, 1)
    return _nibabel().MGHImage(column, np.eye(4)).to_bytes()


def _gifti(hemisphere: Hemisphere, name: str, values: np.ndarray) -> bytes:
    gifti = _nibabel().gifti
    array = gifti.GiftiDataArray(hemisphere.filled(values, BLANKS[name]), meta={"Name": name})
    image = gifti.GiftiImage(darrays=[array])
    if hemisphere.side:
        image.meta["AnatomicalStructurePrimary"] = GIFTI_STRUCTURES[hemisphere.side]
    return image.to_bytes()


def _cifti(space: Surface, name: str, values: np.ndarray) -> bytes:
    """On all the input's grayordinates, so that it can be combined with the input."""
    cifti = _nibabel().cifti2
    parser = cifti.parse_cifti2.Cifti2Parser()
    parser.parse(string=str(space.header).encode())
    axis = parser.header.get_axis(1)
    row = np.full((1, len(axis)), BLANKS[name], np.float32)
    row[0, space.rows] = values
    image = cifti.Cifti2Image(row, (cifti.ScalarAxis([name]), axis))
    image.nifti_header.set_intent("ConnDenseScalar")
    return image.to_bytes()
