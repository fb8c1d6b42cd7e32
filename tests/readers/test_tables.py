"""The ways in which a table can be written, and that all of them read alike."""

import codecs
import gzip
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from small_tables import CLEAN, EXPECTED, LINES, column

from gkms_jax import InputError, read_table

SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "one cp1252 byte": CLEAN.encode().replace("ö".encode(), b"\xf6"),
    "separate accents": CLEAN.replace("ö", "o\u0308"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas with tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"')
    .replace("2.25", '"2,25"')
    .replace("0.004", '"0,004"'),
    "thousands": CLEAN.replace("1400", '"1,400.0"'),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quotes": "\n".join('"' + line.replace(",", '","') + '"' for line in LINES),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "no-break spaces": CLEAN.replace(",M,", ",M\u00a0,").replace("1.5", "\u00a01.5"),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n  \n,,,\n"),
    "title": "Cohort 3 of the study\n\n" + CLEAN,
    "padded title": "Cohort 3,,,\nExported,2024,,\n,,,\n" + CLEAN,
    "title as wide as the table": "Cohort 3, wave 2, final, checked\n" + CLEAN,
    "commented header": "# by numpy\n# " + CLEAN,
    "commented header with spaces": "# " + CLEAN.replace(",\n", ",NA\n").replace(",", " "),
    "comment above spaces": "# a b c d\n" + CLEAN.replace(",\n", ",NA\n").replace(",", " "),
    "column groups": "who,who,what,what\n" + CLEAN,
    "comments": '# made by a tool, version 2, "fast, with care\n' + CLEAN,
    "comment without a space": "#made,by,a,tool\n" + CLEAN,
    "comment among the rows": "\n".join([*LINES[:3], "# second plate", *LINES[3:]]),
    "descriptions": "\n".join([LINES[0], "Who it is,Their sex,A size,A score", *LINES[1:]]),
    "units and rates": "\n".join([LINES[0], ",,mm,points", "success %,,100,98", *LINES[1:]]),
    "sections": "[Header]\nDate,2024\n[Data]\n" + CLEAN + "[Controls]\n1,2,3,4,5,6\n",
    "footers": CLEAN + "Total,,0.754,1427\nSource: our lab\n",
    "repeated header": "\n".join([*LINES[:3], LINES[0], *LINES[3:]]),
    "repeated row": CLEAN + "007,m,1.50,12\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in rows": "\n".join([LINES[0], *(line + "," for line in LINES[1:])]),
    "write.csv": "\n".join(f'"{i or ""}",{line}' for i, line in enumerate(LINES)),
    "write.table": "\n".join([LINES[0], *(f"{i},{line}" for i, line in enumerate(LINES[1:], 1))]),
    "label case": CLEAN.replace("008,F", "008,f "),
    "minus sign": CLEAN.replace("-3", "\u22123"),
    **{
        f"gap {gap}": CLEAN.replace(",\n", f",{gap}\n") for gap in ("NA", "n/a", ".", "NaN", "#N/A")
    },
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_an_ordinary_file_reads_like_a_clean_one(read, content):
    assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("kind", "phrase"),
    [
        ("title", "'Cohort 3 of the study'"),
        ("footers", "2 lines are not data"),
        ("repeated row", "count once: '007'"),
        ("label case", "'f' was read as 'F'"),
        ("cp1252", "cp1252"),
        ("write.table", "row names"),
    ],
)
def test_what_was_done_is_said(read, kind, phrase):
    assert phrase in " ".join(read(SAME[kind]).attrs["notes"])
    assert read(CLEAN).attrs["notes"] == []


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "sav", "dta", "xpt"])
def test_typed_formats(tmp_path, suffix):
    path, expected = tmp_path / f"table.{suffix}", EXPECTED.rename(columns={"größe": "size"})
    if suffix == "xlsx":
        expected.to_excel(path)
    elif suffix == "parquet":
        expected.to_parquet(path)
    else:
        writer = getattr(
            pytest.importorskip("pyreadstat"), f"write_{suffix.replace('xpt', 'xport')}"
        )
        writer(expected.reset_index(), str(path))
    assert_frame_equal(read_table(path), expected)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=f"table.{suffix} cannot be read as"):
        read_table(path)


def test_spss_labels_and_numeric_ids(tmp_path):
    frame = pd.DataFrame({"id": [11.0, 12, 13], "sex": [1.0, 2, 1], "pain": [0.0, 4, 10]})
    labels = {"sex": {1: "male", 2: "female"}, "pain": {0: "none", 10: "worst"}}
    pytest.importorskip("pyreadstat").write_sav(
        frame, str(tmp_path / "t.sav"), variable_value_labels=labels
    )
    table = read_table(tmp_path / "t.sav")
    assert table.to_dict("list") == {"sex": ["male", "female", "male"], "pain": [0, 4, 10]}
    assert table.index.tolist() == ["11", "12", "13"]


def test_worksheets_and_zeros_that_a_format_shows(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Exported by", "a tool"])
    for title, scale in (("first", 1), ("second", 2)):
        page = book.create_sheet(title)
        for row in [["id", "x"], *([i, i * scale] for i in range(1, 8))]:
            page.append(row)
            page.cell(page.max_row, 1).number_format = "000"
    book.save(tmp_path / "b.xlsx")
    table = read_table(tmp_path / "b.xlsx")
    assert table.loc["007", "x"] == 7 and "'first' was read" in table.attrs["notes"][0]
    assert read_table(f"{tmp_path}/b.xlsx:Second").loc["007", "x"] == 14
    with pytest.raises(InputError, match="Did you mean 'second'"):
        read_table(f"{tmp_path}/b.xlsx:secnd")


def test_a_missing_extra_says_how_to_install_it(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r'needs pyreadstat.*pip install "\.\[formats\]"'):
        read(CLEAN, name="table.sav")


def test_mediators_in_rows(read):
    table = read("gene,01,02\nTP53,1,2\nMYC,3,NA\nTP53,5,6\n", transpose=True)
    expected = {"TP53 [1]": [1.0, 2], "MYC": [3, np.nan], "TP53 [2]": [5.0, 6]}
    assert_frame_equal(table, pd.DataFrame(expected, pd.Index(["01", "02"], name="subject")))


def test_one_grouped_number_shows_what_the_others_mean(read):
    assert read(column(["1,234", "5,678.5"], "\t"))["x"].tolist() == [1234, 5678.5]
    assert read(column(["1.234", "5.678,5", "0,5"], ";"))["x"].tolist() == [1234, 5678.5, 0.5]


def test_labels(read):
    assert read(column(["AA", "Aa", "aa"]))["x"].tolist() == ["AA", "Aa", "aa"]
    assert read(column(["TRUE", "false", "NA"]))["x"].tolist() == [True, False, pd.NA]
    assert read(column(["A", "B", "3", "None"]))["x"].tolist() == ["A", "B", "3", "None"]
    assert read(column(["EU", "NA"]), not_missing="NA")["x"].tolist() == ["EU", "NA"]
    assert read(column([3, 1, "3.0"]), categorical="x")["x"].cat.categories.tolist() == [1, 3]
    assert read(column(['"a,\nb"', '"say ""c"""']))["x"].tolist() == ["a, b", 'say "c"']


def test_bids_participants(shared_data):
    shapes = {
        path.name[:-17]: read_table(path).shape for path in (shared_data / "bids").glob("*.tsv")
    }
    assert shapes == {
        "ds000117": (17, 3),
        "ds000248": (2, 3),
        "ds004856": (464, 35),
        "ds009": (24, 89),
    }
    for path in (shared_data / "bids").glob("*.tsv"):
        expected = pd.read_csv(path, sep="\t", index_col=0).select_dtypes("number")
        np.testing.assert_allclose(read_table(path)[expected.columns], expected)


@pytest.mark.parametrize("writer", ["to_parquet", "to_stata"])
def test_a_typed_file_keeps_its_categories_and_a_code_reaches_single_precision(tmp_path, writer):
    frame = pd.DataFrame({"id": list("abcd"), "bmi": np.float32([21.5, 99.9, 24, 23])})
    frame["dose"] = pd.Categorical(list("2132"), list("321"), ordered=True)
    path = tmp_path / ("t.dta" if writer == "to_stata" else "t.parquet")
    getattr(frame, writer)(path)
    with pytest.raises(InputError, match=r"give missing=99\.9;"):
        read_table(path)
    table = read_table(path, missing=99.9)
    np.testing.assert_array_equal(table["bmi"], [21.5, np.nan, 24, 23])
    assert table["dose"].cat.categories.tolist() == list("321")


def test_a_first_subject_with_words_for_numbers_is_no_description(read):
    with pytest.raises(InputError, match="has 'failed'"):
        read("id,a,b\nS01,failed,failed\nS02,1,2\nS03,2,3\nS04,4,5\n")


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("# made by x, y, z\ngene,101,102", ["101", "102"]),
        (
            "Panel,Inf,Inf\nAssay,IL8,TNF\nUniprot ID,P10145,P01375\nOlinkID,OID1,OID2",
            ["IL8", "TNF"],
        ),
        ("#SampleID,a,b\n#q2:types,numeric,numeric\n#checked", ["a", "b"]),
    ],
)
def test_the_header_among_lines_like_it(read, top, names):
    table = read(top + "".join(f"\nS{i},{i}.5,2" for i in range(4)))
    assert table[names].to_numpy().tolist() == [[i + 0.5, 2] for i in range(4)]
