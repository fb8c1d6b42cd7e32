"""Tables that are huge, arbitrary or damaged at random."""

import csv
import gzip
import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from small_tables import CLEAN

from gkms_jax import InputError, read_table
from gkms_jax.backend import memory
from gkms_jax.readers.formats import arrays, opening
from gkms_jax.readers.joining.inputs import Request, read_inputs
from gkms_jax.readers.limits import LIMITS
from gkms_jax.readers.tables import cells
from gkms_jax.readers.text import decoding, matrix


@pytest.mark.parametrize(
    ("message", "piece"),
    [
        ("more than 5,000,000 bytes in one line", b"aaaa"),
        ("more than 5,000,000 rows", b"a\n\n\n"),
        ("GiB of memory", b",,,\n"),
    ],
)
def test_an_oversized_file_is_refused_before_it_is_held(read, monkeypatch, message, piece):
    monkeypatch.setitem(LIMITS, "bytes in one line", 5_000_000)
    monkeypatch.setattr(memory, "free_bytes", lambda device: 40_000_000)
    bomb = gzip.compress(piece * 250_000) * 2000  # 2 GB
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(bomb)
        assert tracemalloc.get_traced_memory()[1] < 50_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["m.npy", "doubles.npy", "m.csv", "across.csv"])
def test_a_large_matrix_is_joined_in_single_precision_without_a_copy(tmp_path, monkeypatch, name):
    rng = np.random.default_rng(0)
    values = rng.integers(100, 900, (600, 1000)) / 8
    frame = pd.DataFrame(values).rename("s{}".format).add_prefix("m")
    people = pd.DataFrame(rng.normal(size=(600, 2)), frame.index, ["x", "y"])
    is_array = name.endswith(".npy")
    if is_array:
        np.save(tmp_path / name, values.astype("float32" if name == "m.npy" else float))
    else:
        (frame if name == "m.csv" else frame.T).to_csv(tmp_path / name)
        people = people.sample(590, random_state=0)
    people.to_csv(tmp_path / "p.csv")
    for module, sizes in {
        opening: {"LARGE_BYTES": 0},
        arrays: {"LARGE_CELLS": 1000},
        cells: {"LARGE_CELLS": 1000, "BLOCK_CELLS": 10_000},
        matrix: {"START_BYTES": 50_000, "CHUNK": 50_000},
        decoding: {"CHUNK": 50_000},
    }.items():
        for constant, size in sizes.items():
            monkeypatch.setattr(module, constant, size)
    options = {"mediators": [str(tmp_path / name)], "row_order": is_array}
    exclude = ["V3" if is_array else "m2"]
    request = Request([str(tmp_path / "p.csv")], "x", ["y"], exclude=exclude, **options)
    tracemalloc.start()
    try:
        found = read_inputs(request).mediators
        assert tracemalloc.get_traced_memory()[1] < 1.7 * 4 * values.size
    finally:
        tracemalloc.stop()
    assert set(found.dtypes) == {np.dtype("float32")}
    np.testing.assert_array_equal(found, frame.loc[people.index].drop(columns="m2"))


def test_a_mapped_matrix_needs_no_memory_and_its_file_is_never_changed(tmp_path, monkeypatch):
    values = np.random.default_rng(0).normal(size=(30, 50)).astype(np.float32)
    values[3, 4] = -9999
    np.save(tmp_path / "m.npy", values)
    monkeypatch.setattr(arrays, "LARGE_CELLS", 1000)
    monkeypatch.setattr(memory, "free_bytes", lambda device: 1000)
    found = read_table(tmp_path / "m.npy", missing=-9999)
    np.testing.assert_array_equal(found, np.where(values == -9999, np.nan, values))
    np.testing.assert_array_equal(np.load(tmp_path / "m.npy"), values)
    with pytest.raises(InputError, match="GiB of memory"):
        read_table(tmp_path / "m.npy", exclude="V2")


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
