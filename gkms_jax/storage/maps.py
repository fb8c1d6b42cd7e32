"""W and the selection as NIfTI images in the input's space."""

import gzip

import numpy as np

from gkms_jax.errors import import_extra
from gkms_jax.result import Selection
from gkms_jax.study.space import Space

MAPS = {"w.nii.gz": ("w", np.float32), "selected.nii.gz": ("selected", np.uint8)}
LONGEST_NIFTI1_AXIS = 2**15 - 1


def map_files(result: Selection) -> dict[str, bytes]:
    """The images by file name, if the mediators were voxels. Voxels not analysed are 0."""
    space = result.study.space
    if not isinstance(space, Space):
        return {}
    nibabel = import_extra("nibabel", "images", "Writing NIfTI maps")
    fits_nifti1 = max(space.shape) <= LONGEST_NIFTI1_AXIS
    image_type = nibabel.Nifti1Image if fits_nifti1 else nibabel.Nifti2Image
    files = {}
    for name, (column, dtype) in MAPS.items():
        if column in result.table:
            volume = np.zeros(space.shape, dtype)
            volume[tuple(space.coordinates.T)] = result.table[column].fillna(0).to_numpy()
            image = image_type(volume, space.affine)
            files[name] = gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)
    return files
