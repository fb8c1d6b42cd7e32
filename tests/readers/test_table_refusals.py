"""Tables that are ambiguous or broken, and what their errors say."""

import gzip

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from small_tables import CLEAN, EXPECTED, column

from gkms_jax import GkmsWarning, InputError, read_table

AMBIGUOUS = [
    (
        column([90, 110, -9999, 100]),
        r"-9999 in 1 rows \(first in line 4\).*give missing=-9999;",
        {"missing": -9999},
        np.nan,
    ),
    (column([90, 110, 999, 100]), "not_missing=999", {"not_missing": 999}, 999),
    (column([1, 2, 9, 1]), "give missing=9;", {"missing": "x=9"}, np.nan),
    (column([900, 40000, -99, 100]), "give missing=-99;", {"missing": "-99.0"}, np.nan),
    (
        column([1, 2, "ND", 3]),
        "line 4, column 'x', has 'ND'.*missing='ND'",
        {"missing": "nd"},
        np.nan,
    ),
    (column([4, 2, "<LOD", 3]), "has '<LOD'.*limit.*at_limit=True", {"at_limit": True}, 2),
    (column([4, 2, "> ULOQ", 3]), "at_limit=True", {"at_limit": True}, 4),
    (column([9, 8, ">1700", "≤0.5", 7]), "at_limit=True", {"at_limit": True}, 1700),
    (column([3, "<0.2", "<0.5 mg/L", "<0.1"]), "at_limit=True", {"at_limit": True}, 0.5),
    (column([7.1, 7.2, "<5", *["<5"] * 5]), "has '<5'", {"at_limit": True}, 5),
    (column([1, 2, "-Inf", 3]), "line 4, column 'x', has '-Inf'", {"missing": "-inf"}, np.nan),
    (column([1, 2, "1e999", 3]), "has '1e999' where a finite", {"missing": "x=1e999"}, np.nan),
    (column([1, 2, "10²", 3]), "has '10²'", {"missing": "x=10²"}, np.nan),
    (column([1, 2, "1_2", 3]), "has '1_2'.*categorical='x'", {"categorical": "x"}, "1_2"),
    (
        column([1, 2, "1,234", 3], "\t"),
        "decimal='point' or decimal='comma'",
        {"decimal": "point"},
        1234,
    ),
    (column([1, 2, "1,234", 3], "\t"), "has '1,234'", {"decimal": "comma"}, 1.234),
    (column(["1,5", "2,5", "1.234", 3], ";"), "has '1.234'", {"decimal": "comma"}, 1234),
    (
        column(["да", "нет", "да"]).encode("cp1251"),
        "line 2.*encoding=",
        {"encoding": "cp1251"},
        "да",
    ),
    (
        column(["쌔걷소", "속괵", "속괵"]).encode("cp949"),
        "line 2.*encoding=",
        {"encoding": "cp949"},
        "속괵",
    ),
]


@pytest.mark.parametrize(("content", "message", "remedy", "value"), AMBIGUOUS)
def test_an_ambiguity_is_refused_with_the_argument_that_settles_it(
    read, content, message, remedy, value
):
    with pytest.raises(InputError, match=message):
        read(content)
    np.testing.assert_equal(read(content, **remedy).loc["s2", "x"], value)


@pytest.mark.parametrize(
    "values",
    [
        [80, 99, 120],
        [-1, 0, 1],
        [-1, 1, 1],
        [0, 0, 9],
        [400, 600, 999, 900],
        [-99, -20, 60],
        [-2, -1, -1, 0, 1, 2, 3],
    ],
)
def test_ordinary_values_are_not_taken_for_codes(read, values):
    assert read(column(values))["x"].tolist() == values


def test_a_chance_99_among_skewed_counts_is_not_a_code(read):
    counts = np.tile(np.arange(8)[:, None], 60)
    counts[0] = np.arange(40, 100)
    assert read(pd.DataFrame(counts).add_prefix("g").to_csv(index=False)).iloc[0, -1] == 99


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,x\n", "no rows"),
        ("s1,0.5,0.25\ns2,0.1,0.2\n", "Add a header"),
        (CLEAN + "011,F", "line 6, has 2 cells where the header has 4"),
        (CLEAN + "011,F,1,5,3\n", "line 6, has 5 cells"),
        (CLEAN.replace(",12\n", ',"12\n'), "line 2, opens a quotation mark"),
        (
            CLEAN.replace(",12\n", ',"12\n').replace("1400", '1400"'),
            "line 2, opens a quotation mark",
        ),
        (CLEAN + "007,M,1.5,13\n", "'007' in line 2 and line 6, which disagree on 'score'"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (bytes(range(256)), "not a text table"),
    ],
)
def test_a_broken_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_misspelt_names_get_the_nearest(read, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'score'"):
        read(CLEAN, columns="scor")
    with pytest.raises(InputError, match=r"Did you mean 'table\.csv'"):
        read_table(tmp_path / "tabel.csv")


def test_only_the_columns_asked_for_are_checked(read):
    flawed = CLEAN.replace("2.25", "<LOD")
    assert_frame_equal(read(flawed, columns=["SEX", "sc*"]), EXPECTED[["sex", "score"]])
    assert_frame_equal(read(flawed, exclude="größe"), EXPECTED[["sex", "score"]])
    as_an_ascii_locale_gives_it = "größe".encode().decode("ascii", "surrogateescape")
    assert list(read(CLEAN, columns=as_an_ascii_locale_gives_it)) == ["größe"]


def test_a_first_row_of_words_is_not_a_header(read):
    table = read(",x,y\na,<LOD,<LOQ\nb,1,2\nc,2,3\n", at_limit=True)
    assert table.index.tolist() == ["a", "b", "c"] and list(table) == ["x", "y"]


def test_declaring_a_limit_missing_is_warned_of(read):
    with pytest.warns(GkmsWarning, match="most extreme values"):
        assert read(column([1, 2, "<0.5"]), missing="<0.5")["x"].isna().sum() == 1


def test_bands_stay_labels_beside_limits(read):
    bands = ["<30", "30 to 50", "over 50", "30 to 50"]
    assert read(column(bands), at_limit=True)["x"].tolist() == bands


@pytest.mark.parametrize(
    ("values", "code"),
    [([12, 16, -4, 9, 20, 18], -4), ([0, 1, -3, 0, 1, -3], -3), ([0.2, 7.5, -121, 90, -121], -121)],
)
def test_a_negative_code_in_a_positive_column_is_warned_of(read, values, code):
    with pytest.warns(GkmsWarning, match=f"missing='x={code}'.*not_missing={code}"):
        read(column(values))
    assert read(column(values), missing=f"x={code}")["x"].isna().sum() == values.count(code)
    assert read(column(values), not_missing=code)["x"].tolist() == values
