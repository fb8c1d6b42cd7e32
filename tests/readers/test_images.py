import io
import tracemalloc

import numpy as np
import pytest

from gkms_jax import GkmsWarning, InputError, read_images
from gkms_jax.readers.brain.stack import open_stack
from gkms_jax.readers.joining.inputs import Request, read_inputs

nibabel = pytest.importorskip("nibabel")

AFFINE = np.diag([2.0, 2, 3, 1])
DATA = np.arange(3 * 4 * 5 * 3, dtype=np.float32).reshape(3, 4, 5, 3)
MASK = np.zeros((3, 4, 5), np.uint8)
MASK[0, 1, 2] = MASK[2, 0, 1] = MASK[2, 3, 4] = 1
EXPECTED = {f"{i}_{j}_{k}": DATA[i, j, k].tolist() for i, j, k in [(0, 1, 2), (2, 0, 1), (2, 3, 4)]}


@pytest.fixture
def image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, data, affine=AFFINE):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        nibabel.save(nibabel.Nifti1Image(data, affine), name)
        return name

    write("mask.nii", MASK)
    return write


def test_a_4d_image(image):
    voxels = read_images(image("all.nii.gz", DATA), mask="mask.nii", ids=["a", "b", "c"])
    assert voxels.values.to_dict("list") == EXPECTED and voxels.values.index.tolist() == [
        "a",
        "b",
        "c",
    ]
    assert set(voxels.values.dtypes) == {np.dtype("float32")}
    assert voxels.space.coordinates.tolist() == [[0, 1, 2], [2, 0, 1], [2, 3, 4]]
    assert voxels.space.shape == (3, 4, 5) and np.array_equal(voxels.space.affine, AFFINE)


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("sub-0{}_ses-1_gm.nii.gz", "sub-0{}"),
        ("Pitt_{}0_gm_map.nii", "Pitt_{}0"),
        ("S{}/gm.nii", "S{}"),
    ],
)
def test_one_image_a_subject_named_by_its_path(image, name, subject):
    voxels = read_images([image(name.format(i), DATA[..., i]) for i in range(3)], mask="mask.nii")
    assert voxels.values.to_dict("list") == EXPECTED
    assert voxels.values.index.tolist() == [subject.format(i) for i in range(3)]


def test_scaled_integers(image):
    scaled = nibabel.Nifti1Image(DATA / 7, AFFINE, dtype=np.int16)
    nibabel.save(scaled, "all.nii")
    np.testing.assert_allclose(
        read_images("all.nii", mask="mask.nii").values, DATA[MASK == 1].T / 7, atol=1e-3
    )


def test_an_atlas_gives_regions_and_label_0_is_left_out(image):
    atlas = np.full(MASK.shape, 7, np.int16)
    atlas[0, 1, 2], atlas[2, 0, 1] = 3, 0
    with pytest.warns(GkmsWarning, match="1 voxels of the mask were left out.*label 0"):
        voxels = read_images(
            image("all.nii", DATA), mask="mask.nii", atlas=image("atlas.nii", atlas)
        )
    assert voxels.regions.to_dict() == {"0_1_2": 3, "2_3_4": 7}
    assert read_images("all.nii", atlas="atlas.nii").values.shape == (3, 59)


@pytest.mark.parametrize(
    ("data", "affine", "message"),
    [
        (DATA[:2, ..., 0], AFFINE, r"has shape \(2, 4, 5\) where a.nii has \(3, 4, 5\)"),
        (DATA[..., 0], AFFINE * [-1, 1, 1, 1], "has another affine than a.nii"),
        (DATA, AFFINE, "has (3|several) volumes"),
    ],
)
def test_a_mismatch_is_refused_by_file_name(image, data, affine, message):
    first, odd = image("a.nii", DATA[..., 0]), image("odd.nii", data, affine)
    for files, options in (
        ([first, odd], {"mask": "mask.nii"}),
        (first, {"mask": odd}),
        (first, {"atlas": odd}),
    ):
        with pytest.raises(InputError, match=f"odd.nii {message}"):
            read_images(files, **options)


def test_other_refusals(image, tmp_path):
    image("all.nii", DATA)
    (tmp_path / "cut.nii").write_bytes((tmp_path / "all.nii").read_bytes()[:-100])
    for file, options, message in [
        ("all.nii", {"mask": image("none.nii", 0 * MASK)}, "No voxel"),
        ("all.nii", {"mask": image("soft.nii", 0.5 * MASK)}, "Threshold"),
        ("all.nii", {"ids": "ab"}, "2 subjects for the 3 volumes"),
        ("all.nii", {"ids": "aba"}, "'a' more than one image"),
        ("cut.nii", {}, "cut.nii cannot be read"),
        ("al.nii", {}, "Did you mean 'all.nii'"),
        (image("inf.nii", DATA + np.inf), {}, "inf.nii is infinite at voxel 0_1_2"),
    ]:
        with pytest.raises(InputError, match=message):
            read_images(file, **{"mask": "mask.nii"} | options)


def test_volumes_are_joined_by_id_and_never_by_position(image, tmp_path):
    (tmp_path / "p.csv").write_text("id,x,y\nc,1,2\nz,0,0\na,3,4\n")
    (tmp_path / "ids.txt").write_text("a\nb\nc\n")
    request = {"tables": ["p.csv"], "exposure": "x", "outcomes": ["y"], "mask": "mask.nii"}
    with pytest.raises(InputError, match="image_ids="):
        read_inputs(Request(**request, mediators=[image("all.nii.gz", DATA)]))
    for options in (
        {"mediators": ["all.nii.gz"], "image_ids": "ids.txt"},
        {"mediators": [image(f"{name}.nii", DATA[..., i]) for i, name in enumerate("abc")]},
    ):
        inputs = read_inputs(Request(**request, **options))
        assert inputs.mediators.values["0_1_2"].to_dict() == {
            "c": DATA[0, 1, 2, 2],
            "a": DATA[0, 1, 2, 0],
        }
        assert [note.items for note in inputs.notes if note.kind == "rows"] == [("z",), ("b",)]


def test_memory_is_that_of_the_result(image):
    files = (
        image("big.nii", np.ones((20, 20, 20, 400), np.int16)),
        image("m.nii", np.ones((20, 20, 20), np.uint8)),
    )
    tracemalloc.start()
    try:
        values = read_images(files[0], mask=files[1]).values
        assert tracemalloc.get_traced_memory()[1] < 1.3 * 4 * values.size
    finally:
        tracemalloc.stop()


class Endless(io.RawIOBase):
    """An MGH file of any length, made as it is read: each voxel holds its volume's number."""

    position = 0

    def seek(self, offset, whence=0):
        assert offset >= 0 and whence == 0
        self.position = int(offset)

    def tell(self):
        return self.position

    def read(self, size):
        volume = (self.position - 284) // (4 * 32**3)
        self.position += int(size)
        return np.full(size // 4, volume, ">f4").tobytes()


def test_an_mgh_stack_is_read_past_2_gib():
    header = nibabel.MGHImage.header_class()
    header.set_data_shape((32, 32, 32, 40_000))
    header.set_data_dtype(np.float32)
    proxy = nibabel.arrayproxy.ArrayProxy(Endless(), header)
    stack = open_stack(nibabel.MGHImage(proxy, np.eye(4), header))
    subjects = [1, 16_384, 32_768, 39_999]  # the second starts past 2 GiB, the third past 4
    assert [frame[0] for _, frame in stack.frames(subjects)] == subjects


def test_an_mgz_volume(image):
    nibabel.save(nibabel.MGHImage(DATA, AFFINE), "all.mgz")
    assert read_images("all.mgz", mask="mask.nii").values.to_dict("list") == EXPECTED


def test_without_a_mask_the_voxels_are_those_that_everyone_has(image):
    data = DATA + 1
    data[0] = 0
    data[1, 0, 0, 1] = np.nan
    data[1, 0, 1, 0] = 0
    with pytest.warns(GkmsWarning, match=r"the 38 voxels .* 22 were left out, of which 2 have"):
        voxels = read_images(image("all.nii", data))
    np.testing.assert_array_equal(voxels.values, data[(data > 0).all(axis=3)].T)
    np.testing.assert_allclose(voxels.space.mean, np.nan_to_num(data).mean(axis=3), rtol=1e-6)
    data[1:, 1:, :, 2] = 0
    with pytest.raises(InputError, match=r"Only 8 voxels .* fewest are '2', .* mask="):
        read_images(image("all.nii", data))


def test_analyze_pairs_are_matched_by_row_order_on_request(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for i, number in enumerate((1, 2, 10)):
        nibabel.save(nibabel.AnalyzeImage(DATA[..., i] + 1, AFFINE), f"con_{number}.img")
    files = [f"con_{number}.{part}" for number in (1, 2, 10) for part in ("hdr", "img")]
    (tmp_path / "p.txt").write_text("x\ty\n1\t2\n3\t4\n5\t7\n")
    request = {"tables": ["p.txt"], "exposure": "x", "outcomes": ["y"], "row_order": True}
    inputs = read_inputs(Request(**request, mediators=files))
    assert inputs.mediators.values["0_0_0"].tolist() == [1, 2, 3]
    assert inputs.mediators.values.index.equals(inputs.roles.index)
    notes = " ".join(note.message for note in inputs.notes)
    assert "by their order with con_1.img to con_10.img" in notes
    assert "left and right may be swapped" in notes
    for wrong, message in ((sorted(files), "10 comes before 2"), (files[2:], "3 rows .* 2 images")):
        with pytest.raises(InputError, match=message):
            read_inputs(Request(**request, mediators=wrong))


def test_nilearn_maskers_say_where_the_mediators_are():
    maskers = pytest.importorskip("nilearn.maskers")
    images = [nibabel.Nifti1Image(DATA[..., i], AFFINE) for i in range(3)]
    mask = nibabel.Nifti1Image(MASK, AFFINE)
    masker = maskers.NiftiMasker(mask, standardize=None).fit()
    np.testing.assert_array_equal(read_images(images, mask=masker).values, masker.transform(images))
    with pytest.warns(GkmsWarning, match="'smoothing_fwhm' was not applied"):
        read_images(images, mask=maskers.NiftiMasker(mask, smoothing_fwhm=6))
    with pytest.raises(InputError, match="Fit it first"):
        read_images(images, mask=maskers.NiftiMasker())
    labels = nibabel.Nifti1Image(MASK * np.array([3, 0, 7], np.uint8)[:, None, None], AFFINE)
    atlas = maskers.NiftiLabelsMasker(labels, labels=["Background", "A", "B"])
    assert read_images(images, atlas=atlas).regions.tolist() == ["A", "B", "B"]


def test_a_nifti_file_without_orientation_is_warned_of(image):
    with pytest.warns(GkmsWarning, match="all.nii does not record which side is left"):
        read_images(image("all.nii", DATA + 1, None))


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(("size", "maker"), [(12, "compute_brain_mask"), (4, "compute_epi_mask")])
def test_voxels_outside_the_brain_are_warned_of_and_the_mask_settles_it(image, size, maker):
    masking = pytest.importorskip("nilearn.masking")
    radius = np.linalg.norm(np.indices((17, 17, 17)) - 8, axis=0)
    noise = np.random.default_rng(0).uniform(1, 2, (17, 17, 17, 2))
    affine = nibabel.affines.from_matvec(size * np.eye(3), 3 * [-8 * size])
    data = noise + 100 * (radius < 6)[..., None] * (maker == "compute_epi_mask")
    with pytest.warns(GkmsWarning, match=f"outside the brain.*{maker}"):
        read_images(image("all.nii", data, affine))
    getattr(masking, maker)("all.nii").to_filename("mask.nii")
    assert 100 < read_images("all.nii", mask="mask.nii").values.shape[1] < 17**3 / 3


def test_columns_and_exclude_choose_among_places(image, tmp_path):
    (tmp_path / "p.csv").write_text("x,y\n1,2\n3,4\n5,7\n")
    choice = {"columns": ["2_*"], "exclude": ["*_4"], "mask": "mask.nii", "row_order": True}
    inputs = read_inputs(Request(["p.csv"], "x", ["y"], [], [image("all.nii", DATA)], **choice))
    assert inputs.mediators.values.to_dict("list") == {"2_0_1": EXPECTED["2_0_1"]}
    assert inputs.mediators.space.coordinates.tolist() == [[2, 0, 1]]
