"""The meshes that give vertices their positions and neighbours."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gkms_jax.errors import InputError, import_extra
from gkms_jax.readers.brain.scans import existing, import_nibabel, with_header_side
from gkms_jax.readers.brain.sources import Given, Source, for_sides, sources
from gkms_jax.readers.files import library_errors
from gkms_jax.study.space import Hemisphere

SHIPPED = "fsaverage5"  # inside nilearn's package, so nothing is downloaded


def with_meshes(hemispheres: Sequence[Hemisphere], mesh: Given) -> list[Hemisphere]:
    if mesh is None:
        return list(hemispheres)
    found = list(map(with_header_side, sources(mesh, "mesh")))
    if [source.name for source in found] == [SHIPPED]:
        datasets = import_extra("nilearn.datasets", "images", f"mesh={SHIPPED!r}")
        found = sources(datasets.load_fsaverage(SHIPPED)["white_matter"], SHIPPED)
    found = for_sides(found, [hemisphere.side for hemisphere in hemispheres], "mesh")
    return [_with_mesh(*pair) for pair in zip(hemispheres, found, strict=True)]


def _with_mesh(hemisphere: Hemisphere, source: Source) -> Hemisphere:
    with library_errors(source.name, "a mesh"):
        points, triangles = _geometry(source)
        points = np.asarray(points, np.float32).reshape(-1, 3)
        triangles = np.asarray(triangles, np.int32).reshape(-1, 3)
    if not len(triangles) or triangles.min() < 0 or triangles.max() >= len(points):
        raise InputError(
            f"{source.name} is not a mesh of triangles. Give a surface such as lh.white, or a "
            ".surf.gii file."
        )
    if len(points) != hemisphere.size:
        raise InputError(
            f"{source.name} has {len(points)} vertices where the images have {hemisphere.size}. "
            "Give the mesh that the images were resampled to."
        )
    return replace(hemisphere, points=points, triangles=triangles)


def _geometry(source: Source) -> tuple[np.ndarray, np.ndarray]:
    nibabel = import_nibabel()
    mesh = source.content
    if source.is_file:
        path = existing(source.name)
        if not path.name.endswith((".gii", ".gii.gz")):
            return nibabel.freesurfer.read_geometry(path)
        mesh = nibabel.load(path)
    if isinstance(mesh, nibabel.GiftiImage):
        return mesh.agg_data(("pointset", "triangle"))
    return mesh.coordinates, mesh.faces
