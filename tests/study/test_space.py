import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from gkms_jax import InputError, Space, Voxels
from gkms_jax.storage import archive
from gkms_jax.storage import space as stored
from gkms_jax.study.space import Edges, Hemisphere, Surface

AFFINE = np.array([[0, -2, 0, 10], [3, 0, 0, -5], [0, 0, 4, 1], [0, 0, 0, 1]])
POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0]], float)
TRIANGLES = np.array([[0, 1, 2], [1, 3, 2], [1, 4, 3]])
LEFT = Hemisphere("lh", 5, np.array([0, 2, 3, 4]), POINTS, TRIANGLES)
PAIR = Space((2, 2, 2), AFFINE, [[0, 0, 0], [1, 0, 0]], mean=np.ones((2, 2, 2)))


@pytest.mark.parametrize("shape", [(9,), (4, 5), (4, 5, 3)])
def test_voxels_touch_when_they_are_one_step_apart(shape):
    generator = np.random.default_rng(0)
    coordinates = generator.permutation(np.argwhere(generator.random(shape) < 0.7))
    adjacency = Space(shape, np.eye(4), coordinates).adjacency().toarray()
    assert np.array_equal(adjacency, cdist(coordinates, coordinates, "cityblock") == 1)


def test_a_surface_joins_its_parts_and_leaves_out_the_wall():
    surface = Surface((LEFT,), "cifti", PAIR)
    assert np.argwhere(np.triu(surface.adjacency().toarray())).tolist() == [
        [0, 1], [1, 2], [2, 3], [4, 5]
    ]  # fmt: skip
    assert surface.positions()[3:].tolist() == [[2, 1, 0], [10, -5, 1], [10, -2, 1]]
    bare = Surface((LEFT, Hemisphere("rh", 5, np.arange(5))))
    assert (len(bare), bare.positions(), bare.adjacency()) == (9, None, None)


def test_regions_reach_the_space_by_label():
    values = pd.DataFrame(np.eye(2), columns=["a", "b"])
    assert Voxels(values, PAIR, pd.Series({"b": 7, "a": 3})).space.regions.tolist() == ["3", "7"]
    assert Voxels(values, PAIR, pd.Series({"b": 7})).space.regions.tolist() == ["", "7"]
    assert Voxels(values, PAIR, pd.Series([3, 7])).space.regions.tolist() == ["3", "7"]
    with pytest.raises(InputError, match="3 entries for 2 columns"):
        Voxels(values, PAIR, pd.Series([1, 2, 3]))


@pytest.mark.parametrize(
    "space",
    [
        PAIR,
        Surface((LEFT,), "cifti", PAIR, "<CIFTI/>", np.arange(6), regions=np.array(list("abcdef"))),
        Edges(np.array(["a", "b"]), np.array([[0, 1]]), False, np.array(["x", "y"])),
    ],
)
def test_every_place_is_stored_whole(space):
    loaded = stored.from_tree(archive.unpack(archive.pack(stored.to_tree(space))))
    assert type(loaded) is type(space)
    np.testing.assert_equal(stored.to_tree(loaded), stored.to_tree(space))
