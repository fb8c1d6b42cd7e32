"""Ordinary files that invite a wrong reading."""

import bz2

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from gkms_jax import InputError, read_table
from gkms_jax.study.dates import dates_as_days

IDS = list("abcd")


def column(values):
    return "id,x\n" + "".join(f"s{i},{value}\n" for i, value in enumerate(values))


@pytest.mark.parametrize(
    "labels", [["A/A", "A/a", "a/a"], ["AA", "Aa", "aa", "failed"], ["B|B", "B|b", "b|b"]]
)
def test_genotypes_stay_apart(read, labels):
    assert read(column(2 * labels))["x"].tolist() == 2 * labels


def test_labelled_text_codes_are_categories(tmp_path):
    frame = pd.DataFrame({"id": IDS, "site": ["1", "2", "7", "1"]})
    labels = {"site": {"1": "North", "2": "South", "7": "East"}}
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"), variable_value_labels=labels)
    assert read_table(tmp_path / "t.sav")["site"].tolist() == ["North", "South", "East", "North"]


def test_statas_labelled_gaps_are_missing(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"id": IDS, "score": [1.5, "a", 3.0, "b"]}),
        str(tmp_path / "t.dta"),
        missing_user_values={"score": ["a", "b"]},
        variable_value_labels={"score": {"a": "refused", "b": "unknown"}},
    )
    np.testing.assert_array_equal(read_table(tmp_path / "t.dta")["score"], [1.5, np.nan, 3, np.nan])


def test_a_code_page_reaches_stata(tmp_path):
    stored = "Москва".encode("cp1251").decode("latin-1")
    frame = pd.DataFrame({"id": IDS, "city": [stored, "x", stored, "x"]})
    frame.to_stata(tmp_path / "t.dta", write_index=False, version=114)
    assert read_table(tmp_path / "t.dta", encoding="cp1251").loc["a", "city"] == "Москва"


def test_a_code_page_leaves_unicode_stata_alone(tmp_path):
    frame = pd.DataFrame({"id": IDS, "city": ["Köln", "x", "Köln", "x"]})
    frame.to_stata(tmp_path / "t.dta", write_index=False, version=118)
    assert read_table(tmp_path / "t.dta", encoding="cp1252").loc["a", "city"] == "Köln"


def test_a_formula_without_a_result_is_refused_where_it_is_used(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["id", "raw", "double"])
    for number, subject in enumerate(IDS, start=2):
        book.active.append([subject, number, f"=2*B{number}"])
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=r"'double'.*formula"):
        read_table(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx", exclude="double")["raw"].tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_of_any_level(read, level):
    assert read(bz2.compress(column([1, 2]).encode(), level), "t.csv.bz2")["x"].tolist() == [1, 2]


@pytest.mark.parametrize("form", ["%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y.%m.%d", "%d %b %Y"])
def test_dates_become_days(read, form):
    dates = pd.to_datetime(["2021-03-04", "2021-03-14", "2021-04-04"]).strftime(form)
    assert dates_as_days(read(column(dates)))[0]["x"].tolist() == [0, 10, 31]


def test_dates_that_read_both_ways_are_refused(read):
    with pytest.raises(InputError, match="day or the month"):
        dates_as_days(read(column(["04/03/2021", "05/03/2021"])))


def long_table(nodes):
    keys = pd.MultiIndex.from_product([IDS, ["CST", "ARC"], range(nodes)])
    frame = keys.to_frame(index=False, name=["subjectID", "tract", "node"])
    return frame.assign(fa=np.arange(len(frame)) + 0.5).sample(frac=1, random_state=0)


@pytest.mark.parametrize(("nodes", "options"), [(5, {}), (2, {"long": ["tract", "node"]})])
def test_a_long_table_equals_its_pivot(read, nodes, options):
    frame = long_table(nodes).iloc[1:]  # one cell is absent
    frame["measure"] = frame["tract"] + "_" + frame["node"].astype(str)
    expected = frame.pivot(index="subjectID", columns="measure", values="fa")
    wide = read(frame.drop(columns="measure").to_csv(index=False), **options)
    assert wide.shape == expected.shape
    np.testing.assert_array_equal(wide.loc[expected.index, expected.columns], expected)


def test_a_long_table_merges_spellings_unless_a_subject_has_both(read):
    text = long_table(5).sort_index().astype({"node": float}).to_csv(index=False)
    assert read(text.replace("a,CST,0.0", "a,cst.,0.0")).equals(read(text))
    assert read(text).columns[0] == "CST_0"
    assert read(text.replace("ARC", "cst")).shape == (4, 10)


def test_a_long_table_with_too_few_keys_is_refused(read):
    with pytest.raises(InputError, match="every column that tells"):
        read(long_table(2).to_csv(index=False), long="tract")


def test_tract_profiles_as_their_tool_writes_them(shared_data):
    wide = read_table(shared_data / "afq" / "nodes.csv.gz")
    assert wide.shape == (77, 20 * 100 * 5)


@pytest.mark.parametrize(
    ("missing", "gaps"),
    [
        (["*_thickness=0", "%fat=<=?"], [1, 1, 0, 1]),
        (["LH_*=0", "<=?"], [1, 0, 0, 1]),
        (["*=<=?"], [0, 0, 0, 1]),
    ],
)
def test_a_missing_code_reaches_the_columns_that_its_pattern_names(read, missing, gaps):
    text = "id,lh_thickness,rh_thickness,volume,%fat\na,0,2.5,0,21\nb,2.4,0.0,3,<=?\nc,2.6,2.2,4,30"
    assert read(text, missing=missing).isna().sum().tolist() == gaps
