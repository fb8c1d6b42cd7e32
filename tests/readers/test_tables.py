import codecs
import csv
import gzip
import io
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from gkms_jax import InputError, read_table
from gkms_jax.readers.limits import LIMITS

CLEAN = (
    "id,sex,größe,score\n007,M,1.5,12\n008,F,2.25,\n"
    "12345678901234567891,M,-3,1400\n010,F,0.004,15\n"
)
EXPECTED = pd.DataFrame(
    {"sex": list("MFMF"), "größe": [1.5, 2.25, -3, 0.004], "score": [12, np.nan, 1400, 15]},
    pd.Index(["007", "008", "12345678901234567891", "010"], name="id"),
)
LINES = CLEAN.splitlines()


def column(values, delimiter=","):
    return f"id{delimiter}x\n" + "".join(
        f"s{i}{delimiter}{value}\n" for i, value in enumerate(values)
    )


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
        column([1, 2, "<LOD", 3]),
        "line 4, column 'x', has '<LOD'.*missing='<LOD'",
        {"missing": "<lod"},
        np.nan,
    ),
    (column([0.1, 0.2, "<5", *["<5"] * 5]), "has '<5'", {"missing": "<5"}, np.nan),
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
    [[80, 99, 120], [-1, 0, 1], [-1, 1, 1], [0, 0, 9], [400, 600, 999, 900], [-99, -20, 60]],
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
    table = read(",x,y\na,<LOD,<LOQ\nb,1,2\nc,2,3\n", missing=["<LOD", "<LOQ"])
    assert table.index.tolist() == ["a", "b", "c"] and list(table) == ["x", "y"]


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


@pytest.mark.parametrize(
    ("unit", "piece"),
    [
        ("bytes of text", b"a,b\n"),
        ("bytes in one line", b"aaaa"),
        ("rows", b"a\n\n\n"),
        ("cells", b",,,\n"),
    ],
)
def test_an_oversized_file_is_refused_before_it_is_held(read, monkeypatch, unit, piece):
    monkeypatch.setitem(LIMITS, unit, 5_000_000)
    bomb = gzip.compress(piece * 250_000) * 2000  # 2 GB
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"more than 5,000,000 {unit}"):
            read(bomb)
        assert tracemalloc.get_traced_memory()[1] < 50_000_000
    finally:
        tracemalloc.stop()


def test_a_table_100000_columns_wide(read):
    values = np.random.default_rng(0).integers(1000, 2000, (3, 100_000))
    rows = [
        ["id", *(f"cg{j}" for j in range(100_000))],
        *([f"s{i}", *map(str, values[i])] for i in range(3)),
    ]
    np.testing.assert_array_equal(read("\n".join(map(",".join, rows))), values)


@given(
    rows=st.lists(
        st.tuples(
            st.text("0123456789", min_size=1, max_size=22),
            st.sampled_from(["a, b", 'the "x"', "é;è", "site|2", "plain"]),
            st.none() | st.floats(-0.99, 8.9),
            st.floats(1e10, 1e300),
        ),
        min_size=1,
        max_size=8,
        unique_by=lambda row: row[0],
    ),
    dialect=st.sampled_from(
        [(",", "."), ("\t", "."), (";", "."), (";", ","), ("|", "."), (" ", ".")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_whatever_the_csv_module_writes_reads_back_exactly(
    tmp_path_factory, rows, dialect, encoding, line_end
):
    (delimiter, mark), text = dialect, io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end)
    writer.writerow(["id", "label", "x", "y"])
    for subject, label, *numbers in rows:
        writer.writerow(
            [subject, label, *("NA" if x is None else repr(x).replace(".", mark) for x in numbers)]
        )
    path = tmp_path_factory.mktemp("table") / "t.txt"
    path.write_bytes(text.getvalue().encode(encoding))
    expected = (
        pd.DataFrame(rows, columns=["id", "label", "x", "y"]).astype({"x": float}).set_index("id")
    )
    assert_frame_equal(read_table(path), expected, check_exact=True)


@given(
    st.lists(
        st.tuples(st.integers(0, len(CLEAN)), st.sampled_from(list(b'\n\r\t ,;"#0.e\0\xff'))),
        max_size=6,
    )
)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, edits):
    content = bytearray(CLEAN.encode())
    for position, byte in edits:
        content[position] = byte
    path = tmp_path_factory.mktemp("table") / "t.csv"
    path.write_bytes(content)
    try:
        assert not np.isinf(read_table(path).select_dtypes(float).to_numpy()).any()
    except InputError as error:
        assert "t.csv" in str(error)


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
