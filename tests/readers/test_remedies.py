"""Each refusal's remedy is followed, by another argument or a mended file, and gives the values.

Remedies for single cells, for IDs and for visits are followed beside the tests of those.
"""

from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from brains import SIZE, connectomes, write_surface
from nilearn.image import resample_to_img

from gkms_jax import InputError, read_freesurfer, read_images, read_table
from gkms_jax.readers.joining.inputs import Request, read_inputs
from gkms_jax.readers.tables.groups import read_groups
from gkms_jax.readers.tables.positions import read_positions

PEOPLE = "id,x,y|a,0,1|b,1,2|c,1,4"
MEASURES = "id,u,v|c,3,6|a,1,4|b,2,5"
VALUES = np.array([[1, 4], [2, 5], [3, 6]])
VISITS = "id,visit,x,y|a,1,0,1|a,2,0,2|b,1,1,4"
LONG = "id,part,value|a,u,1|a,v,4|b,u,2|b,v,5|c,u,3|c,v,6"
NAMES = np.array(list("abc"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, content):
    """Text has "|" for its line ends."""
    if isinstance(content, str):
        Path(name).write_text(content.replace("|", "\n"))
    elif isinstance(content, bytes):
        Path(name).write_bytes(content)
    elif isinstance(content, dict):
        np.savez(name, **content)
    else:
        np.save(name, content)
    return name


def joined(people=PEOPLE, files=(("m.csv", MEASURES),), **options):
    given = {"exposure": "x", "outcomes": ["y"], "mediators": [written(*own) for own in files]}
    return read_inputs(Request([written("p.csv", people)], **given | options)).mediators


def csv(text, **options):
    return {"files": [("m.csv", text)], **options}


def npz(**arrays):
    return {"files": [("m.npz", arrays)]}


def npy(values):
    return {"files": [("m.npy", values)], "row_order": True}


TWO_FORMS = "id,u,v|" + "|".join(
    f"{form} {own},{k * u},{k * v}"
    for k, form in ((1, "LFQ"), (2, "iBAQ"))
    for own, (u, v) in zip("abc", VALUES, strict=True)
)
WRAPPED = csv(TWO_FORMS.split("|iBAQ")[0])
TWO_IDS = csv("subject,sample_id,u,v|c,a,3,6|a,b,1,4|b,c,2,5")
BY_VISIT = csv("id,visit,u,v|b,1,3,6|a,1,1,4|a,2,2,5", people=VISITS, clusters="id")
TWO_TABLES = npz(first=VALUES, second=2 * VALUES, names=NAMES)
ONE_FILE = {"people": "x,y,u,v|0,1,1,4|1,2,2,5|1,4,3,6", "files": []}
JOINS = {
    "Choose one, as in id='LFQ": (csv(TWO_FORMS), csv(TWO_FORMS, id=["LFQ *"])),
    "the form 'LFQ .*loose_ids=True": (WRAPPED, WRAPPED | {"loose_ids": True}),
    "Name one, as in id='subject'": (TWO_IDS, TWO_IDS | {"id": ["subject"]}),
    "holds no IDs. Name": (
        csv("id,n,u,v|,c,3,6|,a,1,4|,b,2,5"),
        csv("id,n,u,v|,c,3,6|,a,1,4|,b,2,5", id=["n"]),
    ),
    "Name the columns that hold the same IDs": (
        csv("id,n,u,v|q,c,3,6|r,a,1,4|s,b,2,5"),
        csv("id,n,u,v|q,c,3,6|r,a,1,4|s,b,2,5", id=["n", "id"]),
    ),
    "stack those": ({"files": [("1.csv", "id,u,v|a,1,4"), ("2.csv", "id,u,v|b,2,5|c,3,6")]}, {}),
    "Keep one row": (csv(MEASURES + "|a,9,9"), {}),
    "Add a header": (csv("c,3.5,6|a,1,4|b,2,5"), {}),
    "Put quotes around": (
        csv("id,u,v,n|c,3,6,|a,1,4,x,z|b,2,5,"),
        csv('id,u,v,n|c,3,6,|a,1,4,"x,z"|b,2,5,'),
    ),
    "Close or remove it": (csv(MEASURES.replace("a", '"a')), csv(MEASURES.replace("a", '"a"'))),
    "Save it as UTF-8": (csv(b"\xff\xfei\x00d"), {}),
    "Save it as CSV or xlsx": ({"files": [("m.json", "{}")]}, {}),
    "Give a readable file": ({"mediators": ["p.csv/m.csv"]}, {}),
    "Give one kind": ({"mediators": ["m.csv", "m.nii"]}, {}),
    "images. Leave it out": ({"mask": "mask.nii"}, {}),
    "Did you mean 'x'": ({"exposure": "xx"}, {}),
    "Give it one role": ({"confounders": ["x"]}, {}),
    "Give their file with mediators=": ({"files": []}, {}),
    "files of their own. Leave it out": (ONE_FILE | {"row_order": True}, ONE_FILE),
    "has 4. Match them by subject ID": (
        csv(MEASURES + "|d,0,0", row_order=True),
        csv(MEASURES + "|d,0,0"),
    ),
    "one row for each subject. Match them by ID": (BY_VISIT | {"row_order": True}, BY_VISIT),
    "command's --clusters 'id'": (BY_VISIT | {"clusters": None}, BY_VISIT),
    "Add a column called visit": (BY_VISIT | csv("id,u,v|b,3,6|a,1,4|a,2,5"), BY_VISIT),
    "Label the visits alike": (BY_VISIT | csv("id,visit,u,v|b,v1,3,6|a,v1,1,4|a,v2,2,5"), BY_VISIT),
    "Name fewer columns": (csv(LONG, long=["part", "value"]), csv(LONG, long=["part"])),
    "Name in long= every": (
        csv(LONG.replace(",v,", ",u,"), long=["part"]),
        csv(LONG, long=["part"]),
    ),
    "numbers. Leave out transpose=": (csv("id,u|a,w|b,z", transpose=True), {}),
    "Save a matrix of real numbers": (npy(VALUES + 0j), npy(VALUES)),
    r"any text as \.astype\(str\)": (
        npz(values=VALUES, names=NAMES.astype(object)),
        npz(values=VALUES, names=NAMES.astype(object).astype(str)),
    ),
    "Save one in it": (npz(names=NAMES), npz(values=VALUES, names=NAMES)),
    "write 'm.npz:first'": (TWO_TABLES, TWO_TABLES | {"mediators": ["m.npz:first"]}),
    "Did you mean 'first'": (
        TWO_TABLES | {"mediators": ["m.npz:frist"]},
        TWO_TABLES | {"mediators": ["m.npz:first"]},
    ),
}


@pytest.mark.parametrize("advice", JOINS)
def test_a_table_is_joined_once_the_advice_is_taken(advice):
    refused, mended = JOINS[advice]
    with pytest.raises(InputError, match=advice):
        joined(**refused)
    np.testing.assert_array_equal(joined(**mended), VALUES)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"change": ()}, "Give both or neither"),
        ({"long": "visit"}, "Give one"),
        ({"until": "sc"}, "until='sc'"),
        ({"change": "arm"}, "Choose a column of numbers"),
    ],
)
def test_a_change_is_read_once_the_advice_is_taken(read, options, advice):
    text = "id,visit,arm,y\na,bl,p,1\na,m06,p,4\n"
    sound = {"visit": "visit", "change": "y"}
    with pytest.raises(InputError, match=advice):
        read(text, **sound | options)
    assert read(text, **sound)["y"].tolist() == [3]


def test_an_oriented_file_is_read_without_transposing():
    anndata = pytest.importorskip("anndata")
    cells = anndata.AnnData(pd.DataFrame(1.0 * VALUES, NAMES, ["u", "v"]), layers={"raw": VALUES})
    cells.write_h5ad("m.h5ad")
    with pytest.raises(InputError, match="Leave out transpose="):
        read_table("m.h5ad", transpose=True)
    with pytest.raises(InputError, match="Did you mean 'raw'"):
        read_table("m.h5ad:raws")
    np.testing.assert_array_equal(read_table("m.h5ad:raw"), VALUES)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("name,lobe,side|u,front,l|v,back,r", "Call it 'group'"),
        ("name,group|u,front|u,back|v,back", "Keep one"),
        ("name,group|1,front|2,back", "a column of their names"),
    ],
)
def test_groups_are_read_once_the_advice_is_taken(text, advice):
    with pytest.raises(InputError, match=advice):
        read_groups(written("g.csv", text), ["u", "v"])
    groups, _ = read_groups(written("g.csv", "name,group,side|u,front,l|v,back,r"), ["u", "v"])
    assert groups.tolist() == ["front", "back"]


def test_positions_are_read_under_the_advised_header():
    with pytest.raises(InputError, match="'name', 'chr' and 'pos'"):
        read_positions(written("at.csv", "a,b,c,d|u,1,20,3"), ["u"])
    places = read_positions(written("at.csv", "name,chr,pos,d|u,1,20,3"), ["u"])
    assert places.loc["u"].tolist() == ["1", 20]


def volume(values, size=2.0):
    return nibabel.Nifti1Image(np.asarray(values, np.float32), np.diag([size, size, size, 1]))


SCANS = np.arange(1.0, 25).reshape(2, 2, 2, 3)
MASK = np.arange(8).reshape(2, 2, 2) < 3
SPOILT = np.where(MASK[..., None], SCANS, np.inf)
LESIONS = SCANS * (np.arange(8).reshape(2, 2, 2, 1) % 3 != np.arange(3))
FINE_MASK = volume(np.kron(MASK, np.ones((2, 2, 2))), 1.0)
VOLUMES = {
    "Check the pattern": ({"images": []}, {}),
    "Give a path, an image": ({"images": [3]}, {}),
    "Give 3-D or 4-D volumes": ({"images": volume(SCANS[0, 0])}, {}),
    "or one image a subject": (
        {"images": [volume(SCANS[..., :2]), volume(SCANS[..., 2])]},
        {"images": [volume(SCANS[..., i]) for i in range(3)]},
    ),
    "Give one for each volume": ({"ids": "ab"}, {"ids": "abc"}),
    "Give each subject one": ({"ids": "aba"}, {"ids": "abc"}),
    "These images take one": ({"mask": [volume(MASK)] * 2}, {}),
    "must have one": ({"mask": volume(SCANS)}, {}),
    "Threshold a mask": ({"mask": volume(0.7 * MASK + 0.1)}, {}),
    "is none. Leave it out": ({"mesh": "fsaverage5"}, {}),
    "leave the place out of the mask": (
        {"images": volume(SPOILT), "mask": volume(MASK + 1)},
        {"images": volume(SPOILT)},
    ),
}


@pytest.mark.parametrize("advice", VOLUMES)
def test_volumes_are_read_once_the_advice_is_taken(advice):
    refused, mended = VOLUMES[advice]
    sound = {"images": volume(SCANS), "mask": volume(MASK)}
    with pytest.raises(InputError, match=advice):
        read_images(**sound | refused)
    np.testing.assert_array_equal(read_images(**sound | mended).values, SCANS[MASK].T)


def test_real_zeros_are_kept_with_a_mask():
    with pytest.raises(InputError, match=r"If 0 is a real value.*mask="):
        read_images(volume(LESIONS))
    kept = read_images(volume(LESIONS), mask=volume(MASK)).values
    np.testing.assert_array_equal(kept, LESIONS[MASK].T)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_a_mask_fits_once_it_is_resampled_as_advised():
    with pytest.raises(InputError, match=r"resample_to_img\(mask, image, 'nearest'\)"):
        read_images(volume(SCANS), mask=FINE_MASK)
    mask = resample_to_img(FINE_MASK, volume(SCANS), "nearest")
    np.testing.assert_array_equal(read_images(volume(SCANS), mask=mask).values, SCANS[MASK].T)


MATRICES = connectomes()
NODES = ["V1", "M1", "V2", "M2"]
NAMED = [pd.DataFrame(matrix, NODES, NODES) for matrix in MATRICES]
CONNECTOMES = {
    "Call it 'name'": {"atlas": pd.DataFrame({"title": NODES})},
    "Fill in every cell": {"atlas": pd.DataFrame({"name": NODES, "network": [*"aab", None]})},
    "List each once": {"atlas": pd.DataFrame({"name": [*NODES[:3], "V9"]})},
    "a row for each node": {"atlas": pd.DataFrame({"name": NODES[:3]})},
    "Give both the same nodes": {"images": [own[::-1] for own in NAMED]},
    "Give every matrix the same nodes": {"images": [NAMED[0], NAMED[1].iloc[::-1, ::-1]]},
    "Give one matrix for each subject": {"images": np.ones((4, 4, 4))},
}


@pytest.mark.parametrize("advice", CONNECTOMES)
def test_connectomes_are_read_once_the_advice_is_taken(advice):
    sound = {"images": NAMED, "atlas": pd.DataFrame({"name": NODES, "network": list("aabb")})}
    with pytest.raises(InputError, match=advice):
        read_images(**sound | CONNECTOMES[advice])
    np.testing.assert_array_equal(read_images(**sound).values, MATRICES[:, *np.triu_indices(4, 1)])


def test_a_directed_connectome_is_read_when_listed_first():
    directed = MATRICES[1] + np.tril(np.ones((4, 4)), -1)
    with pytest.raises(InputError, match="list it first"):
        read_images([MATRICES[0], directed])
    assert read_images([directed, MATRICES[0]]).values["2->1"][0] == directed[1, 0]


VERTICES = np.arange(1, 3 * SIZE + 1, dtype=np.float32).reshape(3, SIZE)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"images": ["lh.all.mgh", "all.mgh"]}, "Put lh or rh"),
        ({"images": ["lh.all.mgh", "rh.two.mgh"]}, "differ only in the side"),
        ({"images": ["lh.two.mgh", "rh.two.mgh"]}, "Stack the same subjects"),
        ({"mask": ["lh.wide.label", "rh.own.label"]}, "Give the label of the surface"),
        ({"mask": ["lh.own.label"]}, "one file for each of lh and rh"),
    ],
)
def test_surfaces_are_read_once_the_advice_is_taken(options, advice):
    for name in ("lh.all", "rh.all", "all", "lh.two"):
        write_surface(f"{name}.mgh", VERTICES)
    write_surface("rh.two.mgh", VERTICES[:2])
    for name, vertex in (("lh.own", 2), ("rh.own", 5), ("lh.wide", SIZE)):
        written(f"{name}.label", f"#|1|{vertex} 0 0 0 0|")
    sound = {"images": ["lh.all.mgh", "rh.all.mgh"], "mask": ["lh.own.label", "rh.own.label"]}
    with pytest.raises(InputError, match=advice):
        read_images(**sound | options)
    np.testing.assert_array_equal(read_images(**sound).values, VERTICES[:, [2, 5]])


def test_a_parcellation_that_is_offered_is_read():
    Path("fs/s1/stats").mkdir(parents=True)
    written("fs/s1/stats/lh.aparc.stats", "# ColHeaders StructName ThickAvg|insula 2.5|")
    with pytest.raises(InputError, match="which has 'aparc'"):
        read_freesurfer("fs", parcellation="aparc.DKTatlas")
    table = read_freesurfer("fs", parcellation="aparc", measures="thickness")
    assert table.to_dict("list") == {"lh_insula_thickness": [2.5]}


def test_an_r_vector_is_read_as_a_data_frame():
    rdata = pytest.importorskip("rdata")
    rdata.write_rds("m.rds", np.array([1.5, 2.5]))
    with pytest.raises(InputError, match=r"as\.data\.frame\(x\)"):
        read_table("m.rds")
    rdata.write_rds("m.rds", pd.DataFrame({"x": [1.5, 2.5]}))
    assert read_table("m.rds")["x"].tolist() == [1.5, 2.5]
