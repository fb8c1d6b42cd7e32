import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gkms_jax import InputError, read_freesurfer
from gkms_jax.readers.joining.inputs import Request, read_inputs

CORTEX = """# Measure Cortex, CortexVol Total cortical gray matter volume, 5.5, mm^3
# Measure EstimatedTotalIntraCranialVol, eTIV, Estimated Total Intracranial Volume, 1500000.5, mm^3
# ColHeaders StructName NumVert SurfArea GrayVol ThickAvg ThickStd MeanCurv GausCurv FoldInd CurvInd
G&S_subcentral    10  20  30  2.5 0.4  0.11  0.02  4  0.3
"""
VOLUMES = """# NRows 2
# ColHeaders  Index SegId NVoxels Volume_mm3 StructName normRange
  1  10  8000  8100.5  Left-Thalamus-Proper 8
  2  24   900  1000.5  CSF 6
"""


def write(root, subject, files):
    (root / subject / "stats").mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (root / subject / "stats" / f"{name}.stats").write_bytes(text.encode())


def test_versions_6_and_7_give_the_same_names(tmp_path):
    write(
        tmp_path,
        "006",
        {"lh.aparc.a2009s": CORTEX, "aseg": VOLUMES, "lh.aparc": CORTEX.replace("G&S_", "")},
    )
    write(
        tmp_path,
        "007",
        {"lh.aparc.a2009s": CORTEX.replace("&", "_and_"), "aseg": VOLUMES.replace("-Proper", "")},
    )
    write(tmp_path, "fsaverage", {"aseg": VOLUMES})
    expected = {
        "lh_G_and_S_subcentral_thickness": 2.5,
        "lh_G_and_S_subcentral_meancurv": 0.11,
        "lh_G_and_S_subcentral_gauscurv": 0.02,
        "eTIV": 1500000.5,
        "Left-Thalamus": 8100.5,
        "CSF": 1000.5,
    }
    assert read_freesurfer(tmp_path).to_dict("index") == {"006": expected, "007": expected}

    other = read_freesurfer(tmp_path, parcellation="aparc", measures=["area"])
    np.testing.assert_equal(other["lh_subcentral_area"].tolist(), [20, np.nan])
    assert "no lh.aparc.stats: '007'" in other.attrs["notes"][0]

    (tmp_path / "p.csv").write_text("id,x,y\n007,1,2\n006,3,4\n")
    inputs = read_inputs(Request([str(tmp_path / "p.csv")], "x", ["y"], ["eTIV"], [str(tmp_path)]))
    assert (
        inputs.mediators.loc["006"].to_dict() | {"eTIV": inputs.roles.loc["006", "eTIV"]}
        == expected
    )
    assert "eTIV" not in inputs.mediators


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "cut short after 0"),
        (VOLUMES[: VOLUMES.index("  2  24")], "cut short after 1"),
        (VOLUMES[:-10], "line 4, has 4 cells"),
        (VOLUMES.replace("8100.5", "inf"), "line 3, has 'inf'"),
        (VOLUMES.replace("Volume_mm3", "Area"), "no column 'Volume_mm3'"),
        (VOLUMES.replace("CSF", "Left-Thalamus"), "repeats 'Left-Thalamus'"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, text, message):
    write(tmp_path, "s1", {"aseg": text})
    with pytest.raises(InputError, match=f"aseg.stats.*{message}"):
        read_freesurfer(tmp_path)


def test_a_folder_without_stats_is_refused(tmp_path):
    with pytest.raises(InputError, match="subjects directory"):
        read_freesurfer(tmp_path)


@given(
    regions=st.dictionaries(
        st.text("abGS_-", min_size=1), st.tuples(*[st.floats(-9, 1e6)] * 3), min_size=1
    ),
    order=st.permutations(range(4)),
    gap=st.sampled_from([" ", "    ", "\t"]),
    line_end=st.sampled_from(["\n", " \r\n"]),
)
def test_values_follow_their_headers_in_any_layout(tmp_path_factory, regions, order, gap, line_end):
    rows = [
        ["StructName", "ThickAvg", "MeanCurv", "GausCurv"],
        *([name, *own] for name, own in regions.items()),
    ]
    root = tmp_path_factory.mktemp("subjects")
    text = "# ColHeaders " + "".join(
        gap.join(str(row[j]) for j in order) + line_end for row in rows
    )
    write(root, "s", {"rh.aparc": text})
    assert read_freesurfer(root).loc["s"].to_dict() == {
        f"rh_{name}_{measure}": value
        for name, own in regions.items()
        for measure, value in zip(("thickness", "meancurv", "gauscurv"), own, strict=True)
    }


@given(st.integers(0, len(VOLUMES) - 2))
def test_a_file_cut_anywhere_is_refused(tmp_path_factory, length):
    root = tmp_path_factory.mktemp("subjects")
    write(root, "s", {"aseg": VOLUMES[:length]})
    with pytest.raises(InputError, match=r"aseg\.stats"):
        read_freesurfer(root)


def test_files_that_freesurfer_wrote(shared_data):
    table = read_freesurfer(shared_data / "freesurfer")
    cortical = table.filter(regex="^[lr]h_")
    assert cortical.shape == (2, 2 * 74 * 3) and cortical.notna().all(axis=None)
    assert table["lh_S_temporal_sup_gauscurv"].tolist() == [0.019, 0.023]
    assert table.loc["v7", ["Left-Thalamus", "Right-UnsegmentedWhiteMatter"]].tolist() == [
        8178.8,
        34670.3,
    ]
