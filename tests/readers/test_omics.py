"""The formats of omics, each written by its own library."""

import json
import sys
import warnings
from importlib.resources import files

import anndata
import biom
import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
from pandas.testing import assert_frame_equal
from scipy import io, sparse

from gkms_jax import GkmsWarning, InputError, read_table
from gkms_jax.backend import memory
from gkms_jax.readers.formats import opening
from gkms_jax.study.prepare import prepare

SUBJECTS = ["007", "008", "010", "011"]
TAXA = ["a", "b", "c"]
VALUES = np.array([[1, 0, 3], [0, 5, 6], [7, 8, 0], [2, 0, 4.0]])
COUNTS = pd.DataFrame(VALUES, SUBJECTS, TAXA)


def annotated(values=VALUES):
    index = pd.Index(SUBJECTS, dtype=object)
    people = pd.DataFrame({"age": [30.5, 41, 52, 63]}, index)
    return anndata.AnnData(values, people, pd.DataFrame(index=pd.Index(TAXA, dtype=object)))


def write_biom_2(path):
    with h5py.File(path, "w") as store:
        biom.Table(VALUES.T, TAXA, SUBJECTS).to_hdf5(store, "test")


def write_biom_as_r_does(path):
    content = {"matrix_type": ["dense"], "type": ["OTU table"], "data": VALUES.T.tolist()}
    content["rows"] = [{"id": [name], "metadata": ["k__Bacteria"]} for name in TAXA]
    content["columns"] = [{"id": [name], "metadata": []} for name in SUBJECTS]
    path.write_text(json.dumps(content))


def write_old_h5ad(path):
    with h5py.File(path, "w") as store:
        store["X"] = VALUES
        rows = list(zip(SUBJECTS, [1, 0, 0, 1], strict=True))
        store["obs"] = np.array(rows, [("index", "S3"), ("arm", "i1")])
        store["var"] = np.array([(name,) for name in TAXA], [("index", "S1")])
        store["uns/arm_categories"] = np.array(["placebo", "drug"], "S7")


def write_matlab_73(path):
    def put(name, values, kind):
        store[name] = values
        store[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return store[name].ref

    with h5py.File(path, "w", userblock_size=512) as store:
        put("counts", VALUES.T, "double")
        for name, texts in (("ids", SUBJECTS), ("taxa", TAXA)):
            codes = {own: np.array([[ord(c)] for c in own], "u2") for own in texts}
            cells = [put(f"#refs#/{own}", codes[own], "char") for own in texts]
            put(name, np.array([cells], h5py.ref_dtype), "cell")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_adat(path):
    lines = ["^HEADER", "!Version,1.2", "^COL_DATA", "!Name,SeqId,Type", "!Type,String,String"]
    lines += ["^ROW_DATA", "!Name,SlideId,SampleId,SampleType", "!Type,String,String,String"]
    lines += ["^TABLE_BEGIN", ",,,SeqId,a,b,c,d", ",,,Type,Protein,Protein,Protein,Spuriomer"]
    lines += ["SlideId,SampleId,SampleType,,,,,", *2 * ["258,170255,Calibrator,,1,1,1,1"]]
    lines += [f"258,{name},Sample,,{a},{b},{c},9" for name, (a, b, c) in COUNTS.iterrows()]
    path.write_text("\n".join(lines).replace(",", "\t"))


def in_r(frame):
    return frame.rename_axis("id").reset_index().astype({"id": object})


LABELLED = {
    "x.rds": lambda path: rdata.write_rds(path, in_r(COUNTS)),
    "x.RData": lambda path: rdata.write_rda(path, {"counts": in_r(COUNTS), "seed": 1}),
    "dense.h5ad": lambda path: annotated().write_h5ad(path),
    "sparse.h5ad": lambda path: annotated(sparse.csr_matrix(VALUES)).write_h5ad(path),
    "1.biom": lambda path: path.write_text(biom.Table(VALUES.T, TAXA, SUBJECTS).to_json("test")),
    "2.biom": write_biom_2,
    "x.npz": lambda path: np.savez(path, counts=VALUES, ids=SUBJECTS, taxa=TAXA),
    "7.3.mat": write_matlab_73,
    "x.adat": write_adat,
    "old.h5ad": write_old_h5ad,
    "r.biom": write_biom_as_r_does,
    "x.mat": lambda path: io.savemat(path, {"counts": VALUES, "ids": SUBJECTS, "taxa": TAXA}),
}
BARE = {
    "x.npy": lambda path: np.save(path, VALUES),
    "sparse.npz": lambda path: sparse.save_npz(path, sparse.csr_matrix(VALUES)),
    "sparse.mat": lambda path: io.savemat(path, {"counts": sparse.csc_matrix(VALUES)}),
}


@pytest.fixture
def written(tmp_path):
    def write(name):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the writers' own
            (LABELLED | BARE)[name](tmp_path / name)
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", LABELLED)
def test_a_labelled_format_gives_subjects_names_and_values(written, name):
    frame = read_table(written(name))
    assert (frame.index.tolist(), frame.columns.tolist()) == (SUBJECTS, TAXA)
    np.testing.assert_array_equal(frame, VALUES)


@pytest.mark.parametrize("name", BARE)
def test_a_bare_matrix_gives_its_values(written, name):
    np.testing.assert_array_equal(read_table(written(name)), VALUES)


@pytest.mark.parametrize("name", [*LABELLED, *BARE])
def test_the_limits_hold_and_damage_is_named(written, monkeypatch, name):
    path = written(name)
    with monkeypatch.context() as patch:
        patch.setattr(memory, "free_bytes", lambda device: 40)
        with pytest.raises(InputError, match="GiB of memory"):
            read_table(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=name):
        read_table(path)


@pytest.mark.parametrize(
    ("name", "module"), [("x.rds", "rdata"), ("dense.h5ad", "anndata.io"), ("2.biom", "biom")]
)
def test_a_missing_extra_says_how_to_install_it(written, monkeypatch, name, module):
    path = written(name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install.*omics"):
        read_table(path)


def test_a_part_of_a_file_is_chosen_by_name(written, tmp_path):
    assert read_table(f"{written('dense.h5ad')}:obs")["age"].to_dict()["008"] == 41
    np.savez(tmp_path / "two.npz", raw=VALUES, scaled=2 * VALUES)
    with pytest.raises(InputError, match=r"two.npz:raw"):
        read_table(tmp_path / "two.npz")
    np.testing.assert_array_equal(read_table(f"{tmp_path}/two.npz:scaled"), 2 * VALUES)


def test_an_old_h5ad_keeps_its_categories(written):
    arms = read_table(f"{written('old.h5ad')}:obs")["arm"]
    assert arms.to_dict() == dict(
        zip(SUBJECTS, ["drug", "placebo", "placebo", "drug"], strict=True)
    )


def test_pickled_objects_and_links_to_other_files_are_refused(written, tmp_path):
    np.save(tmp_path / "objects.npy", VALUES.astype(object))
    with pytest.raises(InputError, match="could run code"):
        read_table(tmp_path / "objects.npy")
    with h5py.File(written("dense.h5ad"), "a") as store:
        del store["X"]
        store["X"] = h5py.ExternalLink(str(written("sparse.h5ad")), "X")
    with pytest.raises(InputError, match="outside itself"):
        read_table(tmp_path / "dense.h5ad")


def test_biom_1_needs_no_optional_fields(written):
    path = written("1.biom")
    content = json.loads(path.read_text())
    path.write_text(json.dumps({key: own for key, own in content.items() if key != "date"}))
    np.testing.assert_array_equal(read_table(path), VALUES)


def test_both_versions_of_the_standards_own_example_agree(shared_data):
    one, two = (read_table(path) for path in sorted((shared_data / "biom").glob("*.biom")))
    assert one.shape == (6, 5) and one.loc["Sample1", "GG_OTU_2"] == 5
    assert_frame_equal(one, two)


def test_anndata_is_matched_by_subject_and_a_sparse_matrix_by_position():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 3))
    ids = pd.Index([f"s{i}" for i in range(40)], dtype=object)
    people = pd.DataFrame(rng.normal(size=(40, 2)), ids, ["x", "y"])
    backwards = anndata.AnnData(sparse.csr_matrix(values[::-1]), pd.DataFrame(index=ids[::-1]))
    for mediators in (backwards, sparse.csr_array(values)):
        study = prepare(exposure=people["x"], outcome=people["y"], mediators=mediators)
        np.testing.assert_allclose(study.mediators, values, rtol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: text.replace("\n", "\r\n").rstrip(),
        lambda text: "# betas\n" + text.replace(",", "\t"),
        lambda text: text + "cg_gaps,NA,,n/a,0.5\n",
        lambda text: text + "cg_spaced,0.1, 0.2 ,0.3,0.5\n\n",
    ],
)
def test_a_large_matrix_reads_as_a_small_one_does(read, monkeypatch, change):
    probes = pd.DataFrame(np.random.default_rng(0).random((300, 4)).round(4), columns=SUBJECTS)
    text = change(probes.rename("cg{}".format).to_csv(index_label="probe"))
    expected = read(text, transpose=True)
    monkeypatch.setattr(opening, "LARGE_BYTES", 0)
    assert_frame_equal(read(text, transpose=True), expected, check_dtype=False)


@pytest.mark.parametrize(("row", "message"), [("<LOD,1,1,1", "<LOD"), ("1,1,1", "line 302")])
def test_a_large_matrix_is_refused_as_a_small_one_is(read, monkeypatch, row, message):
    rows = "".join(f"cg{i},0.{i},0.2,0.3,0.4\n" for i in range(300))
    monkeypatch.setattr(opening, "LARGE_BYTES", 0)
    with pytest.raises(InputError, match=message):
        read(f"probe,a,b,c,d\n{rows}odd,{row}\ncg_last,1,1,1,1\n", transpose=True)


def test_somascans_example_loses_its_mouse_controls_and_warns_of_flagged_samples():
    with pytest.warns(GkmsWarning, match="2 samples failed"):
        table = read_table(files("somadata") / "data" / "example_data.adat")
    assert table.shape == (170, 4979)
