"""R objects that rdata cannot write, serialised here as R's internals manual describes."""

import gzip
import struct
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from gkms_jax import InputError, read_table
from gkms_jax.readers.joining.inputs import Request, read_inputs
from gkms_jax.readers.text.decoding import ZSTD

NA = -(2**31)


def integer(value):
    return struct.pack(">i", value)


def word(text):
    return integer(9 | 64 << 12) + integer(len(text)) + text.encode()


def pairs(attributes):
    tagged = (integer(2 | 1024) + integer(1) + word(key) + own for key, own in attributes.items())
    return b"".join(tagged) + integer(254)


def vector(kind, encode):
    def make(items, attributes=None):
        flags = kind | (512 if attributes else 0) | (256 if "class" in (attributes or ()) else 0)
        body = integer(flags) + integer(len(items)) + b"".join(map(encode, items))
        return body + (pairs(attributes) if attributes else b"")

    return make


integers = vector(13, integer)
reals = vector(14, struct.Struct(">d").pack)
bits = vector(14, struct.Struct(">q").pack)
words = vector(16, word)
objects = vector(19, bytes)


def counting(length, start, step):
    symbols = (integer(2) + integer(1) + word(name) for name in ("compact_intseq", "base"))
    info = b"".join(symbols) + integer(2) + integers([13]) + integer(254)
    return integer(238) + info + reals([length, start, step]) + integer(254)


def frame(*columns, rows=(NA, -3)):
    names, values = zip(*columns, strict=True)
    attributes = {
        "names": words(names),
        "class": words(["data.frame"]),
        "row.names": integers(rows),
    }
    return objects(values, attributes)


HEADER = b"X\n" + integer(3) + integer(0x40300) + integer(0x30500) + integer(5) + b"UTF-8"
NULL = integer(254)
RAW = integer(24) + integer(3) + b"abc"
# A function in the base namespace, whose byte code has one constant: a call.
CALL = integer(6) + NULL + integer(0) + reals([1]) + integer(0) + NULL
CODE = integer(21) + integer(1) + integers([12, 1]) + integer(1) + CALL
COMPILED = integer(3 | 1024) + integer(250) + NULL + CODE


@pytest.fixture
def read_r(read):
    return lambda value, **options: read(HEADER + value, "x.rds", **options)


HAVEN = {
    "labels": reals([1, 2, 3], {"names": words(["no", "yes", "refused"])}),
    "na_values": reals([3]),
    "class": words(["haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"]),
}
SEXES = HAVEN | {
    "labels": words("MF", {"names": words(["Male", "Female"])}),
    "na_values": words("X"),
}


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (bits([3 * 10**9, 12, -(2**63)], {"class": words(["integer64"])}), [3e9, 12, None]),
        (reals([2, 1, 3], HAVEN), ["yes", "no", None]),
        (reals([2, 7.5, 3], HAVEN), [2, 7.5, None]),
        (reals([-1, 0, 1], {"dim": integers([3, 1])}), [-1, 0, 1]),
        (words("MFX", SEXES), ["Male", "Female", None]),
        (counting(3, 3, -1), [3, 2, 1]),
        (integers([4, NA, 6]), [4, None, 6]),
    ],
)
def test_a_column_has_the_values_that_r_shows(read_r, column, expected):
    values = read_r(frame(("x", column), ("y", reals([1, 2, 3]))))["x"]
    assert [None if pd.isna(value) else value for value in values] == expected


def test_repeated_names_are_kept_apart(read_r):
    table = read_r(frame(("TP53", reals([1, 2, 3])), ("TP53", reals([4, 5, 6]))))
    assert table.to_dict("list") == {"TP53 [1]": [1, 2, 3], "TP53 [2]": [4, 5, 6]}


def test_an_unreadable_column_does_not_block_the_others(read_r):
    pair = reals(range(6), {"dim": integers([3, 2])})
    table = read_r(frame(("notes", objects(3 * [words("ab")])), ("bytes", RAW), ("pc", pair)))
    assert table.to_dict("list") == {"pc.1": [0, 1, 2], "pc.2": [3, 4, 5]}
    assert "'notes', 'bytes' hold lists" in table.attrs["notes"][0]


@pytest.mark.parametrize("compress", [gzip.compress, import_module(ZSTD).compress])
def test_a_crowded_workspace_under_its_default_name(read, compress):
    others = {f"o{i}": reals([i]) for i in range(1500)} | {"raw": RAW, "compiled": COMPILED}
    content = b"RDX3\n" + HEADER + pairs(others | {"people": frame(("x", reals([1, 2, 3])))})
    assert read(compress(content), ".RData")["x"].tolist() == [1, 2, 3]


def test_tables_in_nested_lists_are_offered_and_read(read_r, tmp_path):
    both = [frame(("x", reals([1, 2, 3]))), frame(("m", reals([4, 5, 6])))]
    inner = objects(both, {"names": words(["people", "genes"])})
    with pytest.raises(InputError, match=r"'study\$people', 'study\$genes'"):
        read_r(objects([inner], {"names": words(["study"])}))
    for name in ("study$genes", "genes"):
        assert read_table(f"{tmp_path}/x.rds:{name}")["m"].tolist() == [4, 5, 6]


def test_a_contingency_table_with_a_gap(read_r):
    names = objects([words(["s1", "s2"]), words("ab")], {"names": words(["", ""])})
    shape = {"dim": integers([2, 2]), "dimnames": names, "class": words(["table"])}
    table = read_r(integers([1, NA, 3, 4], shape))
    np.testing.assert_equal(
        table.to_dict(), {"a": {"s1": 1, "s2": np.nan}, "b": {"s1": 3, "s2": 4}}
    )


def test_numeric_row_names_join_tables(read_r, tmp_path):
    read_r(frame(("m", reals([7, 3, 5])), rows=[1007, 1003, 1005]))
    (tmp_path / "p.csv").write_text("id,x,y\n1003,1,2\n1005,2,1\n1007,4,4\n")
    request = Request([str(tmp_path / "p.csv")], "x", ["y"], mediators=[str(tmp_path / "x.rds")])
    assert read_inputs(request).mediators.to_dict("list") == {"m": [3, 5, 7]}


def test_a_sparse_matrix_with_named_dimensions(read_r):
    names = objects([words("abc"), words(["g1", "g2"])], {"names": words(["cells", "genes"])})
    slots = {"i": integers([0, 2, 1]), "p": integers([0, 2, 3]), "Dim": integers([3, 2])}
    slots |= {"Dimnames": names, "x": reals([1, 2, 3]), "class": words(["dgCMatrix"])}
    table = read_r(integer(25 | 256 | 512 | 16 << 12) + pairs(slots))
    assert (table.index.tolist(), table.columns.tolist()) == (list("abc"), ["g1", "g2"])
    np.testing.assert_array_equal(table, [[1, 0], [0, 3], [2, 0]])


def test_dates_at_the_end_of_time(read_r):
    dates = reals([18000, 2932896, np.inf], {"class": words(["Date"])})
    table = read_r(frame(("x", dates), ("y", reals([1, 2, 3]))))
    assert table["x"].tolist() == ["2019-04-14", "9999-12-31", None]
