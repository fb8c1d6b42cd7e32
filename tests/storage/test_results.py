import csv
import datetime as dt
import enum
import json
import shutil
import uuid
from dataclasses import fields, is_dataclass, replace
from decimal import Decimal
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from example_results import AWKWARD, comparator, effects_of, image_selection, selection
from hypothesis import given
from hypothesis import strategies as st

import gkms_jax as gkms
from gkms_jax.storage import archive
from gkms_jax.storage.results import check_destination
from gkms_jax.storage.spreadsheet import csv_bytes

FORMAT_1 = Path(__file__).parents[1] / "data" / "result_format_1"
FORMAT_2 = FORMAT_1.with_name("result_format_2")


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("gkms_jax.report.embedding.svg", lambda *_: b"")


def assert_same(loaded, original):
    """Equal in value and type, and arrays in every bit."""
    if is_dataclass(original):
        for field in fields(original):
            assert_same(getattr(loaded, field.name), getattr(original, field.name))
    elif isinstance(original, pd.DataFrame):
        if isinstance(original.index, pd.MultiIndex):  # labels that no row has are not stored
            original = original.set_axis(original.index.remove_unused_levels())
        pd.testing.assert_frame_equal(loaded, original, check_exact=True)
    elif isinstance(original, np.ndarray):
        assert (loaded.dtype, loaded.shape) == (original.dtype, original.shape)
        assert loaded.tobytes() == original.tobytes()
    else:
        assert repr(loaded) == repr(original)


def read_csv(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file))


def read_run(folder):
    return json.loads((folder / "run.json").read_bytes(), parse_constant=pytest.fail)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "make",
    [
        selection,
        comparator,
        image_selection,
        lambda: selection(chosen=0),
        lambda: selection(AWKWARD, chosen=14),
        lambda: selection([1, "1", 2.5, ("lh", 3), "\udc80", "last"], chosen=5),
        lambda: selection(groups=10, draws=5, holdout=0.25),
        lambda: selection(rows=[(f"site {i % 3}", i) for i in range(20)]),
        lambda: selection(rows=pd.date_range("2020-03-20", periods=20, tz="Europe/Paris")),
    ],
)
@pytest.mark.parametrize("contrasts", [None, ["M against F"], ["=B against A", "C against A"]])
def test_a_result_loads_back_whole(tmp_path, make, contrasts):
    result = make()
    effects = contrasts and effects_of(result, contrasts)
    gkms.save(result, tmp_path, effects=effects)
    loaded, loaded_effects = gkms.load(tmp_path)
    assert_same(loaded, result)
    assert_same(loaded_effects, effects)
    assert read_run(tmp_path)["format_version"] == 3


@pytest.mark.parametrize(
    "label",
    [
        float("-inf"),
        2**70,
        (1, ("a", None)),
        pd.NA,
        pd.NaT,
        pd.Timestamp("2020-01-01 00:00:00.000000001"),
        dt.datetime(2020, 1, 2, 3),
        dt.date(2020, 1, 2),
        dt.time(9, 30),
        pd.Timedelta("36h"),
        pd.Period("2020Q3"),
        pd.Interval(0.5, float("inf"), closed="left"),
        Decimal("1.10"),
        b"\xff",
        uuid.UUID(int=5),
        Path("sub-01/anat.nii"),
        {"$tuple": [1], 2: 3},
    ],
    ids=repr,
)
def test_labels_keep_their_type(label):
    assert_same(archive.unpack(archive.pack({"rows": (label,)}))["rows"], (label,))


def test_a_label_that_cannot_be_kept_becomes_text_with_a_warning():
    with pytest.warns(gkms.GkmsWarning, match="Arm were saved as text"):
        packed = archive.pack({"level": enum.Enum("Arm", "placebo").placebo})
    assert archive.unpack(packed) == {"level": "Arm.placebo"}


@given(st.lists(st.floats(), min_size=1))
def test_floats_are_exact_in_the_archive_and_the_csv(values):
    frame = pd.DataFrame({"w": values}).rename_axis("mediator")
    assert_same(
        archive.unpack(archive.pack({"frame": frame}))["frame"].to_numpy(), frame.to_numpy()
    )
    cells = [line.split(",")[1] for line in csv_bytes(frame).decode().splitlines()[1:]]
    np.testing.assert_array_equal([float(cell or "nan") for cell in cells], values)


def test_no_cell_is_a_formula(tmp_path):
    result = selection(AWKWARD, chosen=14, groups=3)
    result.table["group"] = "=" + result.table["group"]
    gkms.save(result, tmp_path, effects=effects_of(result, ["-1 against 0", "=2 against 0"]))
    header, *rows = read_csv(tmp_path / "mediators.csv")
    assert header == ["mediator", *result.table.columns]
    assert [row[0].removeprefix("'") for row in rows] == AWKWARD
    assert [row[0] for row in rows[1:9]] == [
        "'=1+1",
        "'-x",
        "'@a",
        "'+b",
        "' =2+2",
        "''quoted",
        "NA",
        "007",
    ]
    for name in ("mediators.csv", "effects.csv", "effects_summary.csv"):
        cells = [cell for row in read_csv(tmp_path / name) for cell in row]
        assert any(cell.startswith("'=") for cell in cells)
        assert all(float(cell) < 0 for cell in cells if cell.startswith(tuple("=+-@")))


def test_run_json_says_what_was_used_and_dropped(tmp_path):
    gkms.save(selection(chosen=0, holdout=0.25), tmp_path, provenance={"inputs": ["table.csv"]})
    run = read_run(tmp_path)
    assert (run["seed"], run["subjects"], run["subjects_held_out"]) == (7, 19, 5)
    assert (run["devices"], run["versions"]["jax"]) == ({"jax": "cpu"}, "0.10.2")
    assert (run["threshold"], run["provenance"]) == ({"$float": "inf"}, {"inputs": ["table.csv"]})
    (rows,), (mediators,) = run["dropped"]["rows"], run["dropped"]["mediators"]
    assert rows["labels"] == [0] and "missing value in 'score'" in rows["reason"]
    assert mediators["labels"] == [29] and "constant" in mediators["reason"]


def test_maps_are_in_the_input_space(tmp_path):
    affine = np.array([[0, -2, 0, 90], [1.5, 0, 0.25, -126], [0, 0, 3, -72], [0, 0, 0, 1]])
    result = image_selection(affine=affine)
    gkms.save(result, tmp_path)
    w, selected = (nibabel.load(tmp_path / name) for name in ("w.nii.gz", "selected.nii.gz"))
    for image in (w, selected):
        assert image.shape == (5, 4, 3)
        np.testing.assert_array_equal(image.affine, affine)
    # The first voxel is outside the mask, and the last was dropped.
    np.testing.assert_allclose(w.get_fdata().ravel(), [0, *result.table["w"][:-1], 0], rtol=1e-6)
    assert np.flatnonzero(selected.get_fdata()).tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_format_version_1_still_loads():
    """The first release saved this folder from simulated data. It must never be saved again."""
    result, effects = gkms.load(FORMAT_1)
    assert result.selected == ["=1+1", "007", ("lh", 3), 4, "海馬"]
    assert (result.study.rows[0], result.study.exposure_levels) == (
        pd.Timestamp("2020-01-02"),
        ("F", "M"),
    )
    assert (result.study.mediators.shape, result.study.space.shape) == ((19, 5), (2, 2, 2))
    assert (result.held_out.sum(), result.notes[0].kind, result.settings["seed"]) == (5, "rows", 7)
    for name, frame in (("mediators.csv", result.table[["w"]]), ("effects.csv", effects.table)):
        written = pd.read_csv(FORMAT_1 / name, dtype=object)[frame.columns]
        np.testing.assert_array_equal(frame, written.map(float))


def test_format_version_2_still_loads_and_can_be_used():
    """The second release saved this folder from simulated data. It must never be saved again."""
    result, effects = gkms.load(FORMAT_2)
    study = result.study
    assert (result.selected, study.unselected.shape) == (["m0"], (90, 5))
    assert (study.clusters.max(), study.weights.shape) == (44, (90,))
    for name, frame in (("effects.csv", effects.table), ("effects_summary.csv", effects.summary)):
        written = pd.read_csv(FORMAT_2 / name, index_col=0, float_precision="round_trip")
        np.testing.assert_array_equal(frame, written)
    assert "Proportion mediated: 112% (82% to 300%)" in repr(effects)
    assert gkms.sensitivity(effects).table.index.tolist() == ["all mediators", "m0", "m1"]
    with pytest.raises(gkms.InputError, match="saved without its overall effects"):
        gkms.overall_effects(result)


@pytest.mark.parametrize("folder", [FORMAT_1, FORMAT_2], ids=["1", "2"])
def test_an_older_format_prints_and_is_saved_again_whole(tmp_path, folder):
    result, effects = gkms.load(folder)
    assert read_run(folder)["summary"] in " ".join(repr(result).split())
    assert effects.contrast in repr(effects)
    gkms.save(result, tmp_path, effects=effects)
    assert_same(gkms.load(tmp_path)[0], result)
    assert_same(gkms.load(tmp_path)[1], effects)


def edit_run(folder, **changes):
    (folder / "run.json").write_text(json.dumps(read_run(folder) | changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: edit_run(folder, format_version=4), "format version 4.*Upgrade"),
        (lambda folder: edit_run(folder, format="other"), "not from a gkms_jax result"),
        (lambda folder: edit_run(folder, files=None), "damaged"),
        (lambda folder: edit_run(folder, format_version="one"), "damaged"),
        (
            lambda folder: (folder / "run.json").write_text('{"format": "gk'),
            "damaged: run.json is not valid",
        ),
        (lambda folder: (folder / "run.json").unlink(), "has no run.json"),
        (lambda folder: (folder / "result.npz").unlink(), "damaged: result.npz"),
        (lambda folder: (folder / "result.npz").write_bytes(b"PK"), "damaged: result.npz"),
        (shutil.rmtree, "is not a folder"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused(tmp_path, damage, message):
    folder = shutil.copytree(FORMAT_1, tmp_path / "result")
    damage(folder)
    with pytest.raises(gkms.InputError, match=message):
        gkms.load(folder)


def test_a_table_saved_again_by_a_spreadsheet_does_not_lose_the_result(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "result")
    (folder / "mediators.csv").write_text("mediator;selected\n7;TRUE\n")
    with pytest.warns(gkms.GkmsWarning, match=r"'mediators\.csv' in .* changed after saving"):
        assert_same(gkms.load(folder)[0], gkms.load(FORMAT_1)[0])


def test_a_result_is_replaced_only_when_asked_and_only_its_own_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("notes.txt").write_text("mine")
    first = image_selection()
    gkms.save(first, ".", effects=effects_of(first))
    before = contents(tmp_path)
    with pytest.raises(gkms.InputError, match=r"already holds a result.*--overwrite"):
        gkms.save(selection(), ".")
    assert contents(tmp_path) == before

    gkms.save(selection(), ".", overwrite=True)
    assert set(contents(tmp_path)) == {
        "notes.txt",
        "run.json",
        "result.npz",
        "mediators.csv",
        "report.html",
    }
    assert Path("notes.txt").read_text() == "mine"
    assert_same(gkms.load(".")[0], selection())


@pytest.mark.parametrize(
    ("earlier", "name"), [(False, "mediators.csv"), (False, "run.json"), (True, "effects.csv")]
)
def test_a_users_file_with_one_of_our_names_is_never_replaced(tmp_path, earlier, name):
    if earlier:
        gkms.save(selection(), tmp_path)
    (tmp_path / name).write_text('{"files": ["run.json"]}')
    before = contents(tmp_path)
    with pytest.raises(gkms.InputError, match=f"has '{name}'"):
        gkms.save(selection(), tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_checking_a_destination_makes_nothing(tmp_path):
    check_destination(tmp_path / "new" / "result")
    assert not contents(tmp_path)
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", tmp_path / "file" / "result"):
        with pytest.raises(gkms.InputError, match="file is not a folder"):
            check_destination(folder, overwrite=True)


@pytest.mark.parametrize(
    ("result", "effects", "message"),
    [("folder", None, "must be the Selection"), (selection(), selection(), "must be the Effects")],
)
def test_the_wrong_kind_of_record_is_refused(tmp_path, result, effects, message):
    with pytest.raises(gkms.InputError, match=message):
        gkms.save(result, tmp_path, effects=effects)


def test_the_saved_version_is_the_one_that_selected(tmp_path):
    gkms.save(
        replace(selection(), settings=selection().settings | {"versions": {"gkms_jax": "0.0.1"}}),
        tmp_path,
    )
    assert read_run(tmp_path)["versions"] == {"gkms_jax": "0.0.1"}
