"""R's .rds and .RData, through rdata, which parses them and runs no R.

Only the table that is asked for is converted, column by column, so nothing else in a file can fail.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gkms_jax.errors import InputError, import_extra, listing
from gkms_jax.readers.files import library_errors
from gkms_jax.readers.formats.arrays import dense
from gkms_jax.readers.formats.file import TableFile, chosen_part
from gkms_jax.readers.formats.statistical import labelled_text
from gkms_jax.readers.limits import check_frame, check_memory
from gkms_jax.readers.tables.sheet import Sheet, frame_sheet, matrix_sheet
from gkms_jax.readers.text.decoding import CHUNK, decompressed
from gkms_jax.study.notes import Note

if TYPE_CHECKING:
    from rdata.parser import RObject

WORKSPACES = (".rdata", ".rda")
MISSING_INTEGER64 = -(2**63)
VECTORS = ("LGL", "INT", "REAL", "STR")


@dataclass(frozen=True, eq=False)
class Value:
    """One parsed object. `encoding` is that of text which does not declare its own."""

    parsed: "RObject"
    encoding: str

    @property
    def kind(self) -> str:
        return self.parsed.info.type.name

    @cached_property
    def attributes(self) -> dict[str, "Value"]:
        own = self.parsed.attributes
        return {} if own is None else dict(Value(own, self.encoding).members())

    def attribute(self, name: str) -> list:
        own = self.attributes.get(name)
        return own.bare().tolist() if own and own.kind in VECTORS else []

    def members(self) -> Iterator[tuple[str, "Value"]]:
        """What a list, a workspace or an S4 object holds. An unnamed member has its position."""
        if self.kind == "S4":
            yield from self.attributes.items()
        elif self.kind == "VEC":
            names = self.attribute("names") or [""] * len(self.parsed.value)
            for j, (name, own) in enumerate(zip(names, self.parsed.value, strict=True)):
                yield name or str(j + 1), Value(own, self.encoding)
        pair = self.parsed
        while pair.info.type.name == "LIST" and pair.tag is not None:
            symbol = pair.tag.referenced_object or pair.tag
            own, pair = pair.value
            yield str(self._text(symbol.value)), Value(own, self.encoding)

    def bare(self) -> np.ndarray:
        """A vector's values, with NaN or None for its gaps."""
        if self.kind == "STR":
            return np.array([self._text(own) for own in self.parsed.value], object)
        values = self.parsed.value
        is_masked = np.ma.is_masked(values)
        return np.ma.filled(values.astype(float), np.nan) if is_masked else np.asarray(values)

    def column(self) -> pd.Series:
        """A vector's values as its class shows them."""
        classes = set(self.attribute("class"))
        values = pd.Series(self.bare())
        if "factor" in classes:
            labels = values.map(dict(enumerate(self.attribute("levels"), start=1)))
            levels = [level for level in self.attribute("levels") if level is not None]
            return labels.astype(pd.CategoricalDtype(levels, "ordered" in classes))
        if classes & {"Date", "POSIXct"} and self.kind != "STR":
            # Nanoseconds would not reach 9999-12-31, and the min() of no dates is infinite.
            seconds = values.where(np.isfinite(values)) * (86_400.0 if "Date" in classes else 1.0)
            return pd.Series(seconds.to_numpy().astype("datetime64[s]"))
        if "integer64" in classes:  # bit64 keeps them in the bits of doubles
            integers = self.bare().view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(integers, integers == MISSING_INTEGER64))
        if self.kind == "LGL":
            return values.astype("boolean")
        return self._labelled(values)

    def _labelled(self, values: pd.Series) -> pd.Series:
        """As haven gives SPSS's and Stata's: without declared gaps, and as labels if all are."""
        if gaps := self.attribute("na_values"):
            values = values.mask(values.isin(gaps))
        if span := self.attribute("na_range"):
            values = values.mask(values.between(*span))
        codes = self.attributes.get("labels")
        if codes is None or not codes.attribute("names"):
            return values
        labels = dict(zip(codes.bare().tolist(), codes.attribute("names"), strict=True))
        if self.kind == "STR":
            return pd.Series(labelled_text(values, labels))
        if not values.dropna().isin(list(labels)).all():
            return values
        levels = dict.fromkeys(labels[code] for code in sorted(values.dropna().unique()))
        return values.map(labels).astype(pd.CategoricalDtype(list(levels)))

    def _text(self, characters: "RObject") -> str | bytes | None:
        from rdata.conversion import convert_char

        return convert_char(characters, default_encoding=self.encoding)


def recognises(file: TableFile) -> bool:
    return file.suffix in (".rds", *WORKSPACES)


def read(file: TableFile) -> Sheet:
    import_extra("rdata", "omics", "Reading R's files")
    from gkms_jax.readers.formats.r_parser import parse

    with library_errors(file.source, "an R file"), warnings.catch_warnings(action="ignore"):
        parsed = parse(_unpacked(file), file.source)  # it warns of fields that it skips
        encoding = file.encoding or parsed.extra.encoding or "utf-8"
        table = _chosen(file, Value(parsed.object, encoding))
        is_frame = "data.frame" in table.attribute("class")
        return _frame_sheet(table, file.source) if is_frame else _matrix_sheet(table, file.source)


def _unpacked(file: TableFile) -> bytes:
    stream = decompressed(file.stream)
    size = 0
    while chunk := stream.read(CHUNK):
        size += len(chunk)
        check_memory(file.source, 4 * size)
    return decompressed(file.stream).read()


def _chosen(file: TableFile, root: Value) -> Value:
    """Of the tables at any depth, the one that is named, or else the only one nearest the top."""
    tables = {"$".join(path): (len(path), table) for path, table in _tables(root, ())}
    if not tables:
        raise InputError(
            f"{file.source} holds no data frame or matrix. In R, save one with saveRDS, such as "
            "as.data.frame(x)."
        )
    top = min(depth for depth, _ in tables.values())
    if top == 0:
        return root
    names = [name for name, (depth, _) in tables.items() if file.part or depth == top]
    # A table in a list may go by its own name alone, if no other has that.
    namesakes = [name for name in names if f"${name}".endswith(f"${file.part}")]
    return tables[namesakes[0] if len(namesakes) == 1 else chosen_part(file, names)][1]


def _tables(value: Value, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Value]]:
    is_matrix = value.kind in VECTORS and len(value.attribute("dim")) == 2
    if is_matrix or {"data.frame", "dgCMatrix"} & set(value.attribute("class")):
        yield path, value
    else:
        for name, member in value.members():
            yield from _tables(member, (*path, name))


def _matrix_sheet(matrix: Value, source: str) -> Sheet:
    shape = matrix.attribute("Dim" if matrix.kind == "S4" else "dim")
    check_frame(source, *shape)
    rows, columns = _dimnames(matrix)
    if matrix.kind == "S4":
        from scipy.sparse import csc_array

        sparse = csc_array(tuple(matrix.attributes[slot].bare() for slot in "xip"), shape=shape)
        return matrix_sheet(dense(sparse), rows, columns, source, is_oriented=False)
    values = matrix.bare().reshape(shape, order="F")
    if matrix.kind != "STR":
        return matrix_sheet(values, rows, columns, source, is_oriented=False)
    frame = pd.DataFrame(values, columns=columns or [f"V{j + 1}" for j in range(shape[1])])
    return frame_sheet(_with_row_names(frame, rows), source)


def _dimnames(matrix: Value) -> list[list[str] | None]:
    both = matrix.attributes.get("dimnames") or matrix.attributes.get("Dimnames")
    if both is None:
        return [None, None]
    return [own.bare().tolist() if own.kind == "STR" else None for _, own in both.members()]


def _frame_sheet(table: Value, source: str) -> Sheet:
    rows = table.attribute("row.names")
    is_counted = len(rows) == 2 and pd.isna(rows[0])  # R then stores only how many there are
    found = list(_columns(table, ""))
    check_frame(source, int(abs(rows[1])) if is_counted else len(rows), len(found))
    names = [name for name, column in found if column is not None]
    frame = pd.DataFrame(dict(enumerate(column for _, column in found if column is not None)))
    frame.columns = pd.Index(names)
    sheet = frame_sheet(_with_row_names(frame, None if is_counted else rows), source)
    lost = tuple(name for name, column in found if column is None)
    message = f"{source}: {listing(lost)} hold lists or other objects, and were not read."
    return sheet.noted([Note("info", message, lost)] if lost else [])


def _columns(table: Value, prefix: str) -> Iterator[tuple[str, pd.Series | None]]:
    """A matrix or frame inside gives columns named as R prints them. None is unreadable."""
    for name, own in table.members():
        shape = own.attribute("dim")
        if "data.frame" in own.attribute("class"):
            yield from _columns(own, f"{prefix}{name}.")
        elif own.kind not in VECTORS or len(shape) > 2:
            yield prefix + name, None
        elif shape[1:] in ([], [1]):  # scale() leaves a matrix of one column
            yield prefix + name, own.column()
        else:
            parts = _dimnames(own)[1] or range(1, shape[1] + 1)
            for part, values in zip(parts, own.bare().reshape(shape[::-1]), strict=True):
                yield f"{prefix}{name}.{part}", pd.Series(values)


def _with_row_names(frame: pd.DataFrame, rows: list | None) -> pd.DataFrame:
    if rows is not None:
        frame.insert(0, "", np.array(rows, object), allow_duplicates=True)
    return frame
