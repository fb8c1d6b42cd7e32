"""Small simulated brain files, written to the current folder."""

import nibabel
import numpy as np
from nibabel import cifti2, gifti
from scipy.spatial import ConvexHull

SIZE = 12
WALL = [0, 1]
AFFINE = np.diag([2.0, 2, 2, 1])


def sphere(centre=0):
    points = np.random.default_rng(0).normal(size=(SIZE, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points * 20 + [centre, 0, 0], ConvexHull(points).simplices


def thickness(subjects=3):
    """By side, (subjects, vertices), with 0 on the medial wall."""
    values = np.random.default_rng(1).uniform(1, 4, (2, subjects, SIZE)).astype(np.float32)
    values[:, :, WALL] = 0
    return {"lh": values[0], "rh": values[1]}


def write_surface(name, frames):
    frames = np.atleast_2d(frames).astype(np.float32)
    if name.endswith(".gii"):
        image = gifti.GiftiImage(darrays=[gifti.GiftiDataArray(frame) for frame in frames])
    else:
        image = nibabel.MGHImage(np.squeeze(frames.T)[:, None, None], np.eye(4))
    nibabel.save(image, name)
    return name


def write_meshes():
    """The left in FreeSurfer's format, and the right in GIFTI."""
    nibabel.freesurfer.write_geometry("lh.white", *sphere(-30))
    points, triangles = sphere(30)
    arrays = [
        gifti.GiftiDataArray(points.astype(np.float32), "pointset"),
        gifti.GiftiDataArray(triangles.astype(np.int32), "triangle"),
    ]
    nibabel.save(gifti.GiftiImage(darrays=arrays), "brain.R.surf.gii")
    return ["brain.R.surf.gii", "lh.white"]


def grayordinates():
    """Three voxels, then the right and the left cortex without their walls."""
    axis = cifti2.BrainModelAxis
    thalamus = np.zeros((3, 3, 3), bool)
    thalamus[1, 1] = True
    return (
        axis.from_mask(thalamus, "thalamus_left", AFFINE)
        + axis.from_surface(np.arange(2, SIZE), SIZE, "cortex_right")
        + axis.from_surface(np.arange(2, SIZE), SIZE, "cortex_left")
    )


def write_cifti(name, frames, axis=None, maps=None):
    frames = np.atleast_2d(frames).astype(np.float32)
    maps = maps or cifti2.ScalarAxis(list(map(str, range(len(frames)))))
    nibabel.save(cifti2.Cifti2Image(frames, (maps, axis or grayordinates())), name)
    return name


def connectomes(subjects=3, nodes=4):
    values = np.random.default_rng(2).integers(1, 4000, (subjects, nodes, nodes)).astype(float)
    return np.triu(values, 1) + np.triu(values, 1).transpose(0, 2, 1)
