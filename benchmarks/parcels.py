"""Finding blobs in smooth simulated images, on a grid and on the fsaverage5 mesh."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array
from scipy.spatial import KDTree

import gkms_jax as gkms
from benchmarks.common import publish, run_parts
from gkms_jax.study.space import Hemisphere, Surface

N = 600
SHAPE = (22, 22, 22)
VOXEL = 2.0  # millimetres
RADIUS = 2.5  # of a blob, in voxels or in steps of the mesh
EXPOSED_RADIUS = 4.0
SMOOTHING = 1.7  # the standard deviation of the kernel, in the same steps
A, B = 0.6, 0.5


class Images(NamedTuple):
    exposure: np.ndarray
    mediators: gkms.Voxels
    outcome: np.ndarray
    blobs: list[np.ndarray]
    step: float  # the distance between neighbours


@cache
def place(kind):
    """The space, and the distance between neighbours."""
    if kind == "grid":
        return gkms.Space(SHAPE, np.diag([VOXEL] * 3 + [1]), np.argwhere(np.ones(SHAPE))), VOXEL
    from nilearn.datasets import load_fsaverage

    mesh = load_fsaverage("fsaverage5")["sphere"].parts["left"]
    points = np.asarray(mesh.coordinates, float)
    side = Hemisphere("lh", len(points), np.arange(len(points)), points, np.asarray(mesh.faces))
    first, second = side.adjacency().nonzero()
    return Surface((side,)), np.linalg.norm(points[first] - points[second], axis=1).mean()


@cache
def fields(kind, smoothing):
    """Twice as many as a study takes, with unit variance and no white noise."""
    rng = np.random.default_rng(0)
    space, step = place(kind)
    noise = rng.standard_normal((2 * N, len(space)), np.float32)
    if kind == "grid":
        sigma = (0, *[smoothing] * 3)
        smooth = gaussian_filter(noise.reshape(-1, *SHAPE), sigma, mode="wrap").reshape(2 * N, -1)
    else:
        tree = KDTree(space.positions() / step)
        near = tree.sparse_distance_matrix(tree, 3.5 * smoothing, output_type="ndarray")
        kernel = csr_array((np.exp(-((near["v"] / smoothing) ** 2) / 2), (near["i"], near["j"])))
        smooth = (kernel.astype(np.float32) @ noise.T).T
    return smooth / smooth.std(axis=0)


def images(seed, kind, smoothing, blobs):
    """Each blob adds B times its mean to the outcome, inside a ball that the exposure shifts by A.

    Without blobs, two such balls have path a alone.
    """
    rng = np.random.default_rng(seed)
    space, step = place(kind)
    points = space.positions() / step
    x = rng.normal(size=N)
    values = fields(kind, smoothing)[rng.permutation(2 * N)[:N]]
    balls = []
    for centre in _centres(rng, points, kind, blobs or 2):
        distance = np.linalg.norm(points - centre, axis=1)
        values[:, distance <= EXPOSED_RADIUS] += A * x[:, None]
        balls.append(np.flatnonzero(distance <= RADIUS))
    y = x + sum(B * values[:, ball].mean(axis=1) for ball in balls[:blobs]) + rng.normal(size=N)
    return Images(x, gkms.Voxels(values, space), y, balls[:blobs], step)


def _centres(rng, points, kind, count):
    if kind == "grid":
        corners = np.array(list(itertools.product([5, 16], repeat=3)))
        return rng.permutation(corners)[:count] + rng.integers(-1, 2, (count, 3))
    centres = []
    while len(centres) < count:
        new = rng.choice(points)
        if all(np.linalg.norm(new - centre) > 2 * EXPOSED_RADIUS + 2 for centre in centres):
            centres.append(new)
    return centres


def score(study, parcel, selected):
    """The share of blobs touched, and of selected parcels that touch none or are far from all."""
    positions = study.mediators.space.positions()
    width = 2 * RADIUS * study.step
    found = [selected[blob].any() for blob in study.blobs]
    gaps = np.full(len(positions), np.inf)
    if study.blobs:
        gaps = KDTree(positions[np.concatenate(study.blobs)]).query(positions)[0]
    gap = pd.Series(gaps[selected]).groupby(np.asarray(parcel)[selected]).min()
    return {
        "found": np.mean(found) if found else np.nan,
        "FDR,_beyond_a_blob's_width": np.mean(gap > width) if len(gap) else 0,
        "FDR,_strict": np.mean(gap > 0) if len(gap) else 0,
    }


def analysed(study: Images, **options: object) -> dict[str, float]:
    result = gkms.select(
        exposure=study.exposure,
        mediators=study.mediators,
        outcome=study.outcome,
        statistic="lasso",
        **options,
    )
    return score(study, result.table["group"], result.table["selected"].to_numpy())


def blobs() -> None:
    """The default, which tests parcels, beside the smallest sets of single voxels."""
    methods = {"parcels": {}, "sets of voxels": {"parcels": None, "groups": "finest"}}
    cases = [
        *itertools.product(["grid", "mesh"], [0, 1, 8], ["parcels"], [8]),
        ("grid", 8, "sets of voxels", 2),
    ]
    rows = []
    for kind, count, method, replicates in cases:
        studies = (images([seed, count], kind, SMOOTHING, count) for seed in range(replicates))
        each = pd.DataFrame(analysed(study, **methods[method]) for study in studies)
        case = {"place": kind, "blobs": count, "method": method, "runs": replicates}
        rows.append(case | each.mean().round(2).to_dict())
    publish("blobs", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts({"blobs": blobs}, __doc__)
