"""Surface files and atlases as their tools write them."""

import struct
from pathlib import Path

import nibabel
import numpy as np
import pytest
from brains import SIZE, grayordinates, write_cifti, write_surface
from nibabel import cifti2, gifti

from gkms_jax import GkmsWarning, InputError, read_images
from gkms_jax.readers.joining.inputs import Request, read_inputs

VALUES = np.arange(1, 3 * SIZE + 1, dtype=np.float32).reshape(3, SIZE)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.csv").write_text("id,x,y\ns2,1,2\ns0,3,4\ns1,5,7\n")


def joined(files):
    return read_inputs(Request(["p.csv"], "x", ["y"], mediators=files)).mediators


def write_labels(name, numbers, names=(), side=None):
    meta = gifti.GiftiMetaData({"AnatomicalStructurePrimary": side} if side else {})
    image = gifti.GiftiImage(darrays=[gifti.GiftiDataArray(np.int32(numbers))], meta=meta)
    for key, text in enumerate(names):
        image.labeltable.labels.append(gifti.GiftiLabel(key))
        image.labeltable.labels[-1].label = text
    nibabel.save(image, name)
    return name


def test_regions_are_told_apart_by_key_and_the_wall_is_none():
    names = ["???", "L_unknown", "ctx-lh-corpuscallosum", "V1", "V1", "M1"]
    atlas = write_labels("lh.label.gii", np.repeat([-1, 1, 2, 3, 4, 5], 2), names)
    regions = read_images(write_surface("lh.all.mgh", VALUES), atlas=atlas).regions
    assert regions.tolist() == np.repeat(["lh_V1 [3]", "lh_V1 [4]", "lh_M1"], 2).tolist()


def test_regions_of_one_colour_are_refused():
    colours = np.array([[1, 2, 3, 0], [4, 5, 6, 0], [1, 2, 3, 0]])
    nibabel.freesurfer.write_annot("lh.annot", np.repeat([0, 1, 2], 4), colours, list("abc"))
    with pytest.raises(InputError, match="'a' and 'c' one colour"):
        read_images(write_surface("lh.all.mgh", VALUES), atlas="lh.annot")
    atlas = write_labels("lh.label.gii", np.repeat([1, 2, 3], 4), "?abc")
    assert read_images("lh.all.mgh", atlas=atlas).regions.unique().tolist() == [
        "lh_a",
        "lh_b",
        "lh_c",
    ]


def test_a_masks_header_says_which_hemisphere_it_is_for():
    left, right = (write_surface(f"{side}.all.mgh", VALUES) for side in ("lh", "rh"))
    first = write_labels("one.gii", np.arange(SIZE) == 3, side="CortexRight")
    second = write_labels("two.gii", np.arange(SIZE) == 5, side="CortexLeft")
    assert list(read_images([left, right], mask=[first, second]).values) == ["lh_5", "rh_3"]
    for images in (left, [left, right]):
        with pytest.raises(InputError, match=r"one.gii \(rh\)"):
            read_images(images, mask=first)


def test_freesurfers_own_format_is_read_once_it_is_on_one_surface():
    files = [f"lh.s{i}.thickness" for i in range(3)]
    for name, values in zip(files, VALUES, strict=True):
        nibabel.freesurfer.write_morph_data(name, values)
    np.testing.assert_array_equal(joined(files).values, VALUES[[2, 0, 1]])
    nibabel.freesurfer.write_morph_data(files[1], VALUES[1, 1:])
    with pytest.raises(InputError, match=r"Resample .* fsaverage"):
        joined(files)


def test_cifti_with_zeros_for_voxel_sizes():
    values = 1 + np.random.default_rng(0).random((2, len(grayordinates())))
    expected = read_images(write_cifti("all.dscalar.nii", values)).values
    content = bytearray(Path("all.dscalar.nii").read_bytes())
    struct.pack_into("<3d", content, 112, 0, 0, 0)
    Path("all.dscalar.nii").write_bytes(content)
    assert read_images("all.dscalar.nii").values.equals(expected)


def test_parcellated_cifti_is_a_table():
    cortex = grayordinates()[3:]
    parcels = cifti2.ParcelsAxis.from_brain_models([("V1", cortex[:2]), ("M1", cortex[2:4])])
    files = [write_cifti(f"s{i}.pscalar.nii", [i, 0.5], parcels) for i in range(3)]
    assert joined(files).to_dict("list") == {"V1": [2, 0, 1], "M1": [0.5] * 3}
    with pytest.raises(InputError, match="Leave out mask="):
        read_images(files, mask=files[0])


def test_sides_in_names_and_headers_are_made_to_agree():
    numbers = np.arange(1, SIZE + 1)
    with pytest.raises(InputError, match=r"its header says rh\. Correct one"):
        read_images(write_labels("lh.s0.gii", numbers, side="CortexRight"))
    unnamed = [
        write_labels(f"{i}.gii", numbers, side=f"Cortex{side}")
        for i, side in enumerate(("Left", "Right"))
    ]
    with pytest.raises(InputError, match=r"another hemisphere.*Put lh or rh"):
        read_images(unnamed)
    named = [
        Path(own).rename(f"{side}.s0.gii") for own, side in zip(unnamed, ("lh", "rh"), strict=True)
    ]
    assert read_images(named).values.to_numpy().tolist() == [2 * numbers.tolist()]


def test_a_dense_connectome_is_refused_and_its_maps_are_read():
    places = grayordinates()
    values = np.ones((len(places), len(places)))
    with pytest.raises(InputError, match=r"Give \.dscalar\.nii"):
        read_images(write_cifti("all.dconn.nii", values, places, places))
    maps = write_cifti("all.dscalar.nii", values)
    with pytest.raises(InputError, match=r"Give a \.dlabel\.nii or \.dscalar\.nii"):
        read_images(maps, mask=write_surface("lh.mask.mgh", VALUES[:1]))
    mask = write_cifti("mask.dscalar.nii", values[0])
    np.testing.assert_array_equal(read_images(maps, mask=mask).values, values)


def test_the_wall_is_no_parcel():
    cortex = grayordinates()[3:]
    names = ["L_Medial_wall", "V1", "???"]
    parcels = cifti2.ParcelsAxis.from_brain_models([(n, cortex[[i]]) for i, n in enumerate(names)])
    files = [write_cifti(f"s{i}.pscalar.nii", [0.5, i, 0.5], parcels) for i in range(3)]
    assert joined(files).to_dict("list") == {"V1": [2, 0, 1]}


def test_an_annotation_whose_table_has_gaps_and_a_black_unknown():
    def numbers(*values):
        return struct.pack(f">{len(values)}i", *values)

    colours = enumerate(np.repeat([0, 1, 2], 4))
    content = numbers(SIZE, *np.ravel(list(colours)), 1, -2, 8, 1) + b"\0" + numbers(3)
    for row, name, red in ((0, b"Unknown", 0), (3, b"a", 1), (7, b"b", 2)):
        content += numbers(row, len(name)) + name + numbers(red, 0, 0, 0)
    Path("lh.annot").write_bytes(content)
    regions = read_images(write_surface("lh.all.mgh", VALUES), atlas="lh.annot").regions
    assert regions.tolist() == 4 * ["lh_a"] + 4 * ["lh_b"]


def test_a_header_that_gives_both_sides_as_left_is_warned_of():
    image = nibabel.Nifti1Image(VALUES.reshape(2, 2, 3, 3), np.eye(4))
    image.set_qform(np.diag([-1, 1, 1, 1]), code=1, update_affine=False)
    nibabel.save(image, "all.nii")
    with pytest.warns(GkmsWarning, match="which side is left"):
        read_images("all.nii")
