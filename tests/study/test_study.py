import numpy as np
import pandas as pd
import pytest

from gkms_jax import InputError, Space, Voxels
from gkms_jax.result import full_table
from gkms_jax.study.prepare import prepare

N = 40
NAMES = ["m0", "m1", "m2", "m3"]


@pytest.fixture
def data():
    values = np.random.default_rng(0).normal(size=(N, 7))
    frame = pd.DataFrame(values, [f"s{i}" for i in range(N)], ["x", "y", "age", *NAMES])
    return frame.assign(sex=list("MF") * 20, site=list("aabbccdd") * 5)


def study(data, **options):
    return prepare(data=data, **{"exposure": "x", "outcome": "y", "mediators": NAMES} | options)


def dropped(prepared, kind):
    return [item for note in prepared.notes if note.kind == kind for item in note.items]


def test_names_series_arrays_and_lists_agree(data):
    by_name = study(data, confounders="age")
    assert by_name.names == tuple(NAMES) and by_name.rows == tuple(data.index)
    for convert in (lambda value: value, np.asarray, lambda value: value.to_numpy().tolist()):
        columns = {"exposure": "x", "outcome": "y", "mediators": NAMES, "confounders": "age"}
        other = prepare(**{role: convert(data[name]) for role, name in columns.items()})
        for role, name in columns.items():
            np.testing.assert_array_equal(getattr(other, role).squeeze(), data[name])
    assert other.names == (0, 1, 2, 3)


def test_pandas_inputs_are_matched_by_label(data):
    prepared = prepare(
        exposure=data["x"],
        outcome=data["y"].iloc[::-1],
        mediators=data[NAMES].iloc[2:].sort_index(),
    )
    assert dropped(prepared, "rows") == ["s0", "s1"]
    np.testing.assert_array_equal(prepared.outcome, data["y"].iloc[2:])
    np.testing.assert_array_equal(prepared.mediators, data[NAMES].iloc[2:])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"outcome": d["y"].reset_index(drop=True)}, "shares no label"),
        (
            lambda d: {"outcome": d["y"].iloc[::-1], "confounders": d["age"].to_numpy()},
            "plain array",
        ),
        (lambda d: {"outcome": d["y"].rename({"s1": "s0"})}, "repeats 's0'"),
        (lambda d: {"mediators": d[NAMES].to_numpy().T}, "transpose"),
        (lambda d: {"mediators": d[["m0", "m0"]]}, "repeats the column name"),
        (lambda d: {"confounders": ["aeg"]}, "Did you mean 'age'"),
        (lambda d: {"exposure": np.ones(N)}, "Choose one that varies"),
        (
            lambda d: {"exposure": d["site"] == "a", "confounders": "site"},
            "determined by the confounders",
        ),
        (lambda d: {"outcome": 2 * d["x"]}, "nothing is left to mediate"),
        (lambda d: {"confounders": d.index.to_series()}, "40 levels"),
        (lambda d: {"confounders": d["age"].astype(str)}, "numbers stored as text"),
        (lambda d: {"mediators": d[NAMES].assign(copy=d["y"])}, "'copy' is the same as 'y'"),
        (
            lambda d: {"mediators": d[NAMES].astype(object).mask(d[NAMES] < -1, "<LOD")},
            "'m0' has '<LOD' in row",
        ),
        (
            lambda d: {"mediators": d[NAMES].assign(m1=d["m1"].mask(d.index == "s3", np.inf))},
            "'m1' has inf in row 's3'",
        ),
        (lambda d: {"mediators": 0 * d[NAMES]}, "No mediator is left"),
        (lambda d: {"family": "poisson"}, "needs counts"),
        (lambda d: {"outcome": "site", "family": "binomial"}, "needs two levels"),
        (lambda d: {"outcome": ["y", "age"]}, "survival outcome"),
        (lambda d: {"outcome": d["y"].where(np.arange(N) < 5)}, "5 complete rows are too few"),
    ],
)
def test_refusals(data, change, message):
    with pytest.raises(InputError, match=message):
        study(data, **change(data))


def test_a_reset_index_is_not_matched_to_a_filtered_one(data):
    filtered = data.reset_index(drop=True).query("x > -1")
    with pytest.raises(InputError, match="only counts rows"):
        prepare(
            exposure=filtered["x"],
            outcome=filtered["y"],
            mediators=filtered[NAMES].reset_index(drop=True),
        )


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        (["M", "F"], ("F", "M")),
        ([2, 1], (1, 2)),
        ([True, False], (False, True)),
        (pd.array([True, False]), (False, True)),
        (pd.Categorical(["a", "z"], ["unused", "z", "a"]), ("z", "a")),
    ],
)
def test_a_two_level_exposure(data, values, levels):
    prepared = study(data, exposure=pd.Series(values).iloc[[0, 1] * 20].set_axis(data.index))
    assert prepared.exposure_levels == levels and prepared.exposure.T.tolist() == [[1, 0] * 20]


def test_categories_become_indicators_of_full_rank(data):
    expected = pd.get_dummies(data["site"], drop_first=True, dtype=float)
    np.testing.assert_array_equal(study(data, exposure="site").exposure, expected)
    prepared = study(
        data.assign(again=data["site"] == "b", one=1), confounders=["site", "again", "one"]
    )
    np.testing.assert_array_equal(prepared.confounders, expected)
    assert dropped(prepared, "confounders") == ["again", "one"]


def test_the_family_follows_the_outcome(data):
    data = data.assign(time=data["y"].abs(), event=data["sex"] == "M", count=np.arange(N))
    outcomes = {
        "gaussian": "count",
        "binomial": "sex",
        "multinomial": "site",
        "cox": ["time", "event"],
    }
    assert [study(data, outcome=outcome).family for outcome in outcomes.values()] == list(outcomes)
    np.testing.assert_array_equal(
        study(data, outcome=outcomes["cox"]).outcome, data[outcomes["cox"]].astype(float)
    )


@pytest.mark.parametrize("extra", [0, 60])
def test_redundant_mediators_are_dropped_by_name(data, extra):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(N, extra)), data.index).add_prefix(
        "n"
    )
    redundant = {
        "flat": 3.0,
        "void": np.nan,
        "twin": data["m1"],
        "sum": data["m0"] + data["m2"],
        "months": 12 * data["age"],
    }
    mediators = data[NAMES].join(noise).assign(**redundant)
    prepared = study(data, mediators=mediators, confounders="age")
    assert prepared.names == (*NAMES, *noise) and prepared.input_names == tuple(mediators)
    assert sorted(dropped(prepared, "mediators")) == sorted(redundant) and len(prepared.rows) == N
    assert any("'sum'" in note.message and "'m0', 'm2'" in note.message for note in prepared.notes)


def test_incomplete_rows_are_dropped_and_named(data):
    data.loc["s1", "y"] = data.loc["s2", "site"] = data.loc["s3", "m0"] = data.loc["s1", "m1"] = (
        np.nan
    )
    prepared = study(data, confounders="site")
    assert dropped(prepared, "rows") == ["s1", "s2", "s3"]
    np.testing.assert_array_equal(prepared.mediators, data.dropna()[NAMES])


def test_scattered_gaps_do_not_quietly_cost_most_subjects(data):
    for row in range(24):
        data.loc[f"s{row}", NAMES[row % 4]] = np.nan
    with pytest.raises(InputError, match=r"24 of 40 rows.*incomplete='impute'"):
        study(data)
    assert len(study(data, incomplete="drop").rows) == 16

    filled = study(data, confounders="age", incomplete="impute")
    seen = data[NAMES].notna().to_numpy()
    np.testing.assert_array_equal(filled.mediators[seen], data[NAMES].to_numpy()[seen])
    assert np.isfinite(filled.mediators).all()
    assert dropped(filled, "imputed") == NAMES and data[NAMES].isna().sum().sum() == 24


def test_single_precision_mediators_are_not_copied(data):
    values = data[NAMES].to_numpy(np.float32)
    assert np.shares_memory(study(data, mediators=values).mediators, values)


def test_an_undeclared_missing_code_is_pointed_out(data):
    data.loc["s3", "age"] = -9999
    assert any("-9999" in note.message for note in study(data, confounders="age").notes)


def test_numbered_groups_stay_whole_beside_a_dropped_mediator(data):
    table = full_table(
        study(data.assign(m3=1.0)), {"selected": np.ones(3, bool), "group": np.array([1, 1, 2])}
    )
    assert [str(label) for label in table["group"].dropna()] == ["1", "1", "2"]


GRID = {"shape": (2, 2), "affine": np.eye(4), "coordinates": [[0, 0], [0, 1], [1, 0], [1, 1]]}


def test_a_plain_matrix_can_be_given_a_place(data):
    prepared = study(data, mediators=Voxels(data[NAMES].to_numpy(), Space(**GRID)))
    assert (
        prepared.names == (0, 1, 2, 3)
        and prepared.space.coordinates.tolist() == GRID["coordinates"]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"affine": np.eye(3)}, "4 × 4"),
        ({"shape": 4}, "not a grid"),
        ({"coordinates": [[0, 0], [0, 1], [1, 0], [1, 2]]}, "voxels of the grid"),
        ({"coordinates": [[0, 0], [0, 1], [1, 0], [1, 0]]}, "different voxels"),
        ({"coordinates": np.array(GRID["coordinates"]) / 2}, "whole numbers"),
        ({"coordinates": np.transpose(GRID["coordinates"])}, "a row of"),
        ({"coordinates": GRID["coordinates"][:3]}, "space has 3 voxels"),
    ],
)
def test_a_place_that_does_not_fit_is_refused(data, change, message):
    with pytest.raises(InputError, match=message):
        Voxels(data[NAMES], Space(**GRID | change))
