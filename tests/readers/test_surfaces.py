from pathlib import Path

import numpy as np
import pytest

from gkms_jax import GkmsWarning, InputError, read_images
from gkms_jax.knockoffs.neighbourhoods import coordinates_of

nibabel = pytest.importorskip("nibabel")

import brains  # noqa: E402
from example_results import selection  # noqa: E402

VALUES = brains.thickness()
CORTEX = np.hstack([VALUES["lh"][:, 2:], VALUES["rh"][:, 2:]])
NAMES = [f"{side}_{vertex}" for side in VALUES for vertex in range(2, brains.SIZE)]
pytestmark = pytest.mark.filterwarnings("ignore:With no mask")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stacks(ending="mgh"):
    return [brains.write_surface(f"{side}.all.{ending}", VALUES[side]) for side in ("rh", "lh")]


@pytest.mark.parametrize(
    ("pattern", "subject"),
    [
        ("S{i}_{side}.mgh", "S{}"),
        ("{side}.S{i}.thickness.mgz", "S{}"),
        ("S{i}/surf/{side}.thickness.fsaverage.mgh", "S{}"),
        ("{side}/S{i}.mgh", "S{}"),
        ("sub-0{i}_hemi-{letter}_thickness.shape.gii", "sub-0{}"),
        ("10{i}.{letter}.thickness.32k_fs_LR.shape.gii", "10{}"),
    ],
)
def test_two_hemispheres_are_one_subject_without_the_wall(pattern, subject):
    files = []
    for side in ("rh", "lh"):
        for i in range(3):
            name = pattern.format(i=i, side=side, letter=side[0].upper())
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            files.append(brains.write_surface(name, VALUES[side][i]))
    with pytest.warns(GkmsWarning, match="the 20 vertices .* 4 were left out, of which 0"):
        values = read_images(files).values
    assert values.index.tolist() == [subject.format(i) for i in range(3)]
    assert values.columns.tolist() == NAMES
    np.testing.assert_array_equal(values, CORTEX)
    with pytest.raises(InputError, match="is not a left and a right hemisphere"):
        read_images(files[1:])


@pytest.mark.parametrize("ending", ["mgh", "func.gii"])
def test_stacks_and_their_meshes(ending):
    surfaces = read_images(stacks(ending), mesh=brains.write_meshes())
    np.testing.assert_array_equal(surfaces.values, CORTEX)
    points = np.vstack([brains.sphere(-30)[0][2:], brains.sphere(30)[0][2:]])
    np.testing.assert_allclose(surfaces.space.positions(), points, atol=1e-5)
    adjacency = surfaces.space.adjacency().toarray()
    assert adjacency[:10, :10].any() and not adjacency[:10, 10:].any()
    study = selection(NAMES, space=surfaces.space).study
    assert coordinates_of(study).shape == (len(study.names), 3)


def test_a_label_is_a_mask_and_an_annotation_an_atlas():
    colours = np.array([[1, 1, 1, 0], [2, 2, 2, 0], [3, 3, 3, 0]])
    for side in VALUES:
        labels = np.array([0, 0, -1, 1, 1, 1, 1, 2, 2, 2, 2, 2])
        nibabel.freesurfer.write_annot(f"{side}.a.annot", labels, colours, ["unknown", "A", "B"])
        rows = "".join(f"{vertex} 0 0 0 0\n" for vertex in (3, 8 if side == "lh" else 9))
        Path(f"{side}.cortex.label").write_text(f"#label\n2\n{rows}")
    atlas = ["rh.a.annot", "lh.a.annot"]
    masked = read_images(stacks(), mask=["lh.cortex.label", "rh.cortex.label"], atlas=atlas)
    assert masked.regions.to_dict() == {
        "lh_3": "lh_A", "lh_8": "lh_B", "rh_3": "rh_A", "rh_9": "rh_B"
    }  # fmt: skip
    assert read_images(stacks(), atlas=atlas).values.shape == (3, 18)
    with pytest.raises(InputError, match="one file for each of lh and rh"):
        read_images(stacks(), mask="lh.cortex.label")


def test_surfaces_that_do_not_fit_are_refused():
    meshes = brains.write_meshes()
    two = brains.write_surface("rh.two.mgh", VALUES["rh"][:2])
    short = [brains.write_surface(f"lh.S{size}.mgh", np.ones(size)) for size in (12, 11)]
    for files, options, message in [
        ([stacks()[1], "rh.all.mgh", "all.mgh"], {}, "'all.mgh' names no hemisphere"),
        ([brains.write_surface("lh.two.mgh", VALUES["lh"]), two], {}, "2 subjects where"),
        (short, {}, r"has shape \(11,\) where .* one surface"),
        (short[1], {"mesh": meshes}, "lh.white has 12 vertices where the images have 11"),
        (stacks(), {"mesh": "lh.white"}, "one file for each of lh and rh"),
        (short[0], {"mesh": short[1]}, "cannot be read as a mesh"),
        (meshes[0], {}, "give it as mesh="),
    ]:
        with pytest.raises(InputError, match=message):
            read_images(files, **options)


def test_cifti_has_vertices_then_voxels_and_matches_an_atlas_by_place():
    frames = np.hstack([np.arange(1, 10).reshape(3, 3), CORTEX[:, 10:], CORTEX[:, :10]])
    files = [brains.write_cifti(f"S{i}.dscalar.nii", frame) for i, frame in enumerate(frames)]
    brain = read_images(files, mesh=brains.write_meshes())
    assert brain.values.columns.tolist() == [*NAMES, "1_1_0", "1_1_1", "1_1_2"]
    assert brain.values.index.tolist() == ["S0", "S1", "S2"]
    np.testing.assert_array_equal(brain.values, np.hstack([CORTEX, frames[:, :3]]))
    assert brain.space.positions()[-1].tolist() == [2, 2, 4]

    left = nibabel.cifti2.BrainModelAxis.from_surface(np.arange(12), 12, "cortex_left")
    table = {number: (name, (0, 0, 0, 1)) for number, name in enumerate(["???", "V1", "V2"])}
    maps = nibabel.cifti2.LabelAxis(["atlas"], [table])
    atlas = brains.write_cifti("a.dlabel.nii", [1, 1, 1, 2] + [0] * 8, left, maps)
    with pytest.warns(GkmsWarning, match="21 grayordinates of the images were left out"):
        regions = read_images(brains.write_cifti("all.dtseries.nii", frames), atlas=atlas).regions
    assert regions.to_dict() == {"lh_2": "V1", "lh_3": "V2"}
    reordered = brains.write_cifti("S9.dscalar.nii", frames[0], brains.grayordinates()[::-1])
    with pytest.raises(InputError, match="other grayordinates"):
        read_images([*files, reordered])


def test_nilearn_surface_images_bring_their_mesh():
    surface = pytest.importorskip("nilearn.surface")
    from nilearn.maskers import SurfaceLabelsMasker, SurfaceMasker

    sides = {"left": "lh", "right": "rh"}
    mesh = {side: surface.InMemoryMesh(*brains.sphere()) for side in sides}

    def image(values):
        return surface.SurfaceImage(mesh, {side: values(own) for side, own in sides.items()})

    stack = image(lambda side: VALUES[side].T)
    masker = SurfaceMasker(image(lambda side: np.arange(12) > 1), standardize=None).fit()
    for images in (stack, [image(lambda side, i=i: VALUES[side][i]) for i in range(3)]):
        surfaces = read_images(images, mask=masker)
        np.testing.assert_array_equal(surfaces.values, masker.transform(stack))
        assert surfaces.space.positions().shape == (20, 3)
    atlas = SurfaceLabelsMasker(image(lambda side: np.arange(12) // 6), labels=["Background", "A"])
    assert read_images(stack, atlas=atlas).regions.unique().tolist() == ["lh_A", "rh_A"]


def test_fsaverage5_needs_no_file():
    pytest.importorskip("nilearn")
    files = [brains.write_surface(f"{side}.mgh", np.ones((2, 10242))) for side in VALUES]
    space = read_images(files, mesh="fsaverage5").space
    assert np.sign(space.positions()[:, 0].reshape(2, -1).mean(axis=1)).tolist() == [-1, 1]
    assert set(space.adjacency().sum(axis=0)) == {5, 6}


def test_an_annotation_may_skip_rows_of_its_table():
    def numbers(*values):
        return np.array(values, ">i4").tobytes()

    def text(name):
        return numbers(len(name) + 1) + name + b"\0"

    rows = {0: (b"unknown", 25), 1: (b"A", 10), 3: (b"B", 20), 4: (b"C", 30)}
    vertices = numbers(5, 0, 10, 1, 20, 2, 30, 3, 25, 4, 15)  # the last is in no region
    table = b"".join(
        numbers(i) + text(name) + numbers(red, 0, 0, 0) for i, (name, red) in rows.items()
    )
    Path("lh.a.annot").write_bytes(vertices + numbers(1, -2, 5) + text(b"x") + numbers(4) + table)
    values = np.random.default_rng(0).random((5, 1, 1, 3), np.float32)
    nibabel.save(nibabel.MGHImage(values, np.eye(4)), "lh.few.mgh")
    assert list(read_images("lh.few.mgh", atlas="lh.a.annot").regions) == ["lh_A", "lh_B", "lh_C"]


def test_a_gifti_list_of_vertices_is_not_a_subject():
    def write(vertices):
        index = nibabel.gifti.GiftiDataArray(np.int32(vertices), "NIFTI_INTENT_NODE_INDEX")
        values = [nibabel.gifti.GiftiDataArray(np.float32([1, 2, 3]) * k) for k in (1, 2)]
        nibabel.save(nibabel.GiftiImage(darrays=[index, *values]), "lh.listed.func.gii")
        return "lh.listed.func.gii"

    np.testing.assert_array_equal(read_images(write([0, 1, 2])).values, [[1, 2, 3], [2, 4, 6]])
    with pytest.raises(InputError, match="list of vertices"):
        read_images(write([5, 7, 9]))
