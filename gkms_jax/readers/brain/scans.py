"""One brain file of any format, as frames of numbers: a frame is one subject's values."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, import_extra
from gkms_jax.readers.brain.matrices import Matrices, checked_matrices, read_matrices
from gkms_jax.readers.brain.sources import ARRAY, TEXT, Given, Source, is_curvature
from gkms_jax.readers.files import library_errors, open_file

if TYPE_CHECKING:
    from nibabel.cifti2 import BrainModelAxis

Kind = Literal["volume", "mgh", "gifti", "cifti", "parcels", "matrix"]

AFFINE_TOLERANCE = 1e-3  # millimetres; headers keep affines in single precision
MOST_GRID_VOXELS = 512**3
FOLDED_FSAVERAGE = (27307, 1, 6)  # how FreeSurfer may store its 163,842 vertices
GIFTI_MESH_INTENTS = (1008, 1009)  # points and triangles
GIFTI_VERTEX_LIST = 2002
CIFTI = re.compile(r"\.[dp](scalar|tseries|label|conn)\.nii(\.gz)?$", re.IGNORECASE)
CIFTI_CODE = 32  # of its extension to the NIfTI header
GIFTI_SIDES = {"CortexLeft": "lh", "CortexRight": "rh"}
REMEDIES: dict[Kind, str] = {
    "volume": (
        "Resample the images, mask and atlas to one grid, for example with "
        "nilearn.image.resample_to_img(mask, image, 'nearest')."
    ),
    "mgh": "Resample every subject to one surface, such as fsaverage, with mris_preproc.",
    "gifti": "Resample every subject to one surface, such as fsaverage.",
    "cifti": "Resample every file to the same grayordinates.",
    "parcels": "Parcellate every file with the same atlas.",
    "matrix": "Give every matrix the same nodes, in the same order.",
}


class Atlas(NamedTuple):
    """A number for each place, 0 for no region, and the numbers' names if it has any."""

    numbers: np.ndarray
    names: Mapping[int, str]

    def named(self) -> dict[int, str]:
        """A name for each number in use. Regions that share one keep their numbers: "V1 [7]"."""
        used = np.unique(self.numbers[self.numbers != 0]).astype(int).tolist()
        names = {number: self.names.get(number) or str(number) for number in used}
        counts = Counter(names.values())
        return {key: f"{name} [{key}]" if counts[name] > 1 else name for key, name in names.items()}


@dataclass(frozen=True, eq=False)
class Scan:
    """`count` frames of one `shape`, which `read` gives by position.

    Attributes:
        affine: of a volume.
        axis: the grayordinates of a CIFTI file.
        labels: what a file of labels calls each number.
        side: the hemisphere that a GIFTI file says it is.
        nodes: of a matrix, or the parcels of a CIFTI file.
        is_unoriented: whether the file does not record which side is left, or records both.
    """

    name: str
    kind: Kind
    shape: tuple[int, ...]
    count: int
    read: Callable[[int], np.ndarray]
    affine: np.ndarray | None = None
    axis: "BrainModelAxis | None" = None
    labels: Mapping[int, str] = field(default_factory=dict)
    side: str = ""
    nodes: tuple[str, ...] | None = None
    is_symmetric: bool = False
    is_unoriented: bool = False

    def frame(self, position: int) -> np.ndarray:
        """Flat, in Fortran's order, which is NIfTI's."""
        with library_errors(self.name, "an image"), np.errstate(over="ignore"):
            return np.asarray(self.read(position), np.float32).ravel(order="F")

    def whole_numbers(self) -> np.ndarray:
        """The one frame of a mask or an atlas."""
        if self.count > 1:
            raise InputError(f"{self.name} has several volumes. A mask or an atlas must have one.")
        with library_errors(self.name, "an image"):
            values = np.nan_to_num(np.asarray(self.read(0), float)).ravel(order="F")
        if np.abs(values - np.round(values)).max() > 0.01:
            raise InputError(
                f"{self.name} has values that are not whole numbers. Threshold a mask, and "
                "resample an atlas with nearest neighbours."
            )
        return np.round(values)

    def check_like(self, first: "Scan") -> None:
        """Refuse a file whose values are not of the same places as those of `first`."""
        if self.shape != first.shape:
            difference = f"has shape {self.shape} where {first.name} has {first.shape}"
        elif not _is_same_affine(self.affine, first.affine):
            difference = (
                f"has another affine than {first.name}, so their voxels are not the same places"
            )
        elif self.axis != first.axis:
            difference = f"has other grayordinates than {first.name}"
        elif self.nodes and first.nodes and self.nodes != first.nodes:
            difference = f"names other nodes than {first.name}"
        else:
            return
        raise InputError(f"{self.name} {difference}. {REMEDIES[first.kind]}")


def open_scan(source: Source) -> Scan:
    content = source.content
    if isinstance(content, np.ndarray) and source.side:  # half of nilearn's SurfaceImage
        columns = content.reshape(len(content), -1)
        return Scan(source.name, "gifti", (len(content),), columns.shape[1], columns.T.__getitem__)
    if isinstance(content, np.ndarray | pd.DataFrame):
        return _matrix_scan(checked_matrices(content, source.name), source.name)
    if source.is_file and (ARRAY.search(source.name) or TEXT.search(source.name)):
        return _matrix_scan(read_matrices(source.name), source.name)
    nibabel = import_nibabel()
    with library_errors(source.name, "an image"):
        if source.is_file and is_curvature(source.name):
            values = nibabel.freesurfer.read_morph_data(existing(source.name))
            return Scan(source.name, "mgh", values.shape, 1, lambda _: values)
        image = _load(source.name) if source.is_file else content
        if isinstance(image, nibabel.GiftiImage):
            return _gifti_scan(image, source.name)
        if isinstance(image, nibabel.Cifti2Image):
            return _cifti_scan(image, source.name)
        if isinstance(image, nibabel.spatialimages.SpatialImage):
            return _spatial_scan(image, source.name)
    raise InputError(
        f"{source.name} is of type {type(image).__name__}. Give a path, an image of nibabel or "
        "nilearn, or an array of square matrices."
    )


def with_header_side(source: Source) -> Source:
    """The source with the hemisphere that it declares, if it is GIFTI. Its name must agree."""
    with library_errors(source.name, "an image"):
        is_gifti = source.is_file and source.name.lower().endswith((".gii", ".gii.gz"))
        image = _load(source.name) if is_gifti else source.content
        side = _gifti_side(image) if hasattr(image, "darrays") else ""
    check_side(source, side)
    return source._replace(side=source.side or side)


def check_side(source: Source, declared: str) -> None:
    if source.side and declared and source.side != declared:
        raise InputError(
            f"{source.name} is named as {source.side}, and its header says {declared}. Correct one."
        )


def _gifti_side(image: Given) -> str:
    """Maps say it in the file's header, and meshes in their first array's."""
    declared = (own.meta.get("AnatomicalStructurePrimary") for own in (image, *image.darrays))
    return next((GIFTI_SIDES[name] for name in declared if name in GIFTI_SIDES), "")


def import_nibabel() -> ModuleType:
    return import_extra("nibabel", "images", "Reading images")


def existing(name: str) -> Path:
    path = Path(name).expanduser()
    open_file(path).close()
    return path


def _load(name: str) -> Given:
    nibabel = import_nibabel()
    path = existing(name)
    if path.suffix.lower() in (".mgh", ".mgz"):
        # nibabel.load would unpack the whole file to reach a footer, and leave it open.
        header_type = nibabel.MGHImage.header_class
        with nibabel.openers.ImageOpener(str(path)) as stream:
            header = header_type(stream.read(nibabel.freesurfer.mghformat.header_dtype.itemsize))
        proxy = nibabel.arrayproxy.ArrayProxy(str(path), header)
        return nibabel.MGHImage(proxy, header.get_affine(), header)
    if ".gii" in path.name.lower()[-7:]:
        return nibabel.load(path)
    if CIFTI.search(path.name):
        # nibabel.load refuses zeros in the voxel sizes, which CIFTI does not use.
        with nibabel.openers.ImageOpener(str(path)) as stream:
            header = nibabel.Nifti2Header.from_fileobj(stream, check=False)
        (axes,) = (own.get_content() for own in header.extensions if own.get_code() == CIFTI_CODE)
        proxy = nibabel.arrayproxy.ArrayProxy(str(path), header, mmap=False)
        return nibabel.Cifti2Image(proxy.reshape(proxy.shape[4:]), axes)
    return nibabel.load(path, mmap=False, keep_file_open=True)


def _spatial_scan(image: Given, name: str) -> Scan:
    nibabel = import_nibabel()
    shape = tuple(map(int, image.shape))
    if len(shape) < 3 or math.prod(shape[4:]) > 1 or image.get_data_dtype().kind not in "iuf":
        raise InputError(f"{name} has shape {shape}. Give 3-D or 4-D volumes of real numbers.")
    if math.prod(shape[:3]) > MOST_GRID_VOXELS:
        raise InputError(f"{name} has more than {MOST_GRID_VOXELS:,} voxels a volume. Resample it.")
    data = image.dataobj
    is_mgh = isinstance(image, nibabel.MGHImage)
    if is_mgh and nibabel.is_proxy(data):
        # Its header gives the shape in 32 bits, in which offsets past 2 GiB wrap around.
        layout = (shape, data.dtype, int(data.offset))
        data = type(data)(data.file_like, layout, mmap=False, keep_file_open=True)
    count = math.prod(shape[3:])
    read = partial(_volume, data)
    if is_mgh and (shape[1:3] == (1, 1) or shape[:3] == FOLDED_FSAVERAGE):
        return Scan(name, "mgh", (math.prod(shape[:3]),), count, read)
    affine = image.header.get_best_affine() if image.affine is None else image.affine
    is_unoriented = isinstance(image, nibabel.AnalyzeImage)
    if isinstance(image, nibabel.Nifti1Pair):  # which descends from the Analyze class
        hands = {"sform_code": np.linalg.det(affine), "qform_code": image.header["pixdim"][0]}
        is_unoriented = len({hand < 0 for code, hand in hands.items() if image.header[code]}) != 1
    affine = np.array(affine, float)
    return Scan(name, "volume", shape[:3], count, read, affine, is_unoriented=is_unoriented)


def _volume(data: Given, position: int) -> np.ndarray:
    return data[:, :, :, position] if len(data.shape) > 3 else data[:, :, :]


def _gifti_scan(image: Given, name: str) -> Scan:
    arrays = []
    for array in image.darrays:
        if array.intent not in (*GIFTI_MESH_INTENTS, GIFTI_VERTEX_LIST):
            arrays.append(array.data)
        elif array.intent == GIFTI_VERTEX_LIST and (array.data != np.arange(len(array.data))).any():
            raise InputError(
                f"{name} has values for a list of vertices. Save one for every vertex."
            )
    if not arrays:
        raise InputError(f"{name} has no value for each vertex. If it is a mesh, give it as mesh=.")
    frames = np.column_stack(arrays).T
    labels = {label.key: getattr(label, "label", None) or "" for label in image.labeltable.labels}
    scan = Scan(name, "gifti", frames.shape[1:], len(frames), frames.__getitem__)
    return replace(scan, labels=labels, side=_gifti_side(image))


def _cifti_scan(image: Given, name: str) -> Scan:
    cifti = import_nibabel().cifti2
    maps = image.header.get_axis(0)
    places = image.header.get_axis(image.ndim - 1)
    if isinstance(maps, cifti.ParcelsAxis) and maps == places:
        matrix = pd.DataFrame(np.asarray(image.dataobj), maps.name, maps.name)
        return _matrix_scan(checked_matrices(matrix, name), name)
    if isinstance(places, cifti.ParcelsAxis) and image.ndim == 2:
        values = np.asarray(image.dataobj)
        parcels = tuple(places.name.tolist())
        return Scan(name, "parcels", (len(places),), len(values), values.__getitem__, nodes=parcels)
    is_dense = isinstance(places, cifti.BrainModelAxis) and not isinstance(maps, type(places))
    if image.ndim != 2 or not is_dense:
        raise InputError(
            f"{name} is a kind of CIFTI file that is not read. Give .dscalar.nii, .dtseries.nii, "
            ".pscalar.nii or .pconn.nii files."
        )
    table = maps.label[0] if isinstance(maps, cifti.LabelAxis) else {}
    labels = {number: label for number, (label, _) in table.items()}
    # A map is scattered through the whole file, so that is read once.
    frames = np.asarray(image.dataobj)
    read = frames.__getitem__
    return Scan(name, "cifti", (len(places),), len(frames), read, axis=places, labels=labels)


def _matrix_scan(matrices: Matrices, name: str) -> Scan:
    frames, nodes = matrices
    scan = Scan(name, "matrix", frames.shape[1:], len(frames), matrices.frame, nodes=nodes)
    return replace(scan, is_symmetric=matrices.is_symmetric())


def _is_same_affine(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    if one is None or other is None:
        return one is other
    return np.allclose(one, other, rtol=0, atol=AFFINE_TOLERANCE)
