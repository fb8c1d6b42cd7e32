"""Bytes, compressed or not, to lines of text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
from collections.abc import Callable
from typing import IO, cast

from gkms_jax.errors import InputError, import_extra
from gkms_jax.readers.limits import check_memory, check_size
from gkms_jax.study.notes import Note

CHUNK = 1 << 22
ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
COMPRESSION: dict[bytes, Callable[[IO[bytes]], object]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\(\xb5/\xfd": lambda stream: import_extra(ZSTD, "formats", "Zstandard compression").open(
        stream
    ),
}
MARKS = {  # UTF-32's marks begin with UTF-16's, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Python keeps a byte that is not UTF-8 as one of these characters.
STRAY = re.compile("[\udc80-\udcff]")
WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# Western text has an accent here and there. Other scripts have whole words of such bytes, some of
# which pass for UTF-8 by chance.
OTHER_SCRIPT = re.compile(
    "[\udc80-\udcff]{3}"
    "|(?<![A-Za-z])(?:[\udc80-\udcff][^\x00-\x7f]|[^\x00-\x7f][\udc80-\udcff])(?![A-Za-z])"
)


def read_lines(
    stream: IO[bytes], source: str, encoding: str | None = None
) -> tuple[list[str], list[Note]]:
    """The lines of a seekable stream. `encoding` is for an unmarked file that is not UTF-8."""
    try:
        stream = decompressed(stream)
        _measure(stream, source)
        marked = _marked_encoding(stream, source)
        is_utf8 = marked in (None, "utf-8-sig")
        lines = _decoded(stream, marked or "utf-8", "surrogateescape" if is_utf8 else "strict")
        strays = [i for i, line in enumerate(lines) if not line.isascii() and STRAY.search(line)]
        if strays and encoding:
            return _decoded(stream, encoding, "strict"), []
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{source} cannot be decoded ({error}). Save it as UTF-8.") from error
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each decompressor has an error of its own
        raise InputError(f"{source} is damaged or cut short ({error}). Fetch it anew.") from error
    for i in strays:
        foreign = OTHER_SCRIPT.search(lines[i])
        lines[i] = lines[i].translate(WESTERN)
        if foreign or "\ufffd" in lines[i]:
            raise InputError(
                f"{source}, line {i + 1}, is neither UTF-8 nor Western European text. Save it as "
                "UTF-8, or name its code page, for example encoding='cp1251' (or gbk, cp932, "
                "cp949)."
            )
    message = f"{source} is not UTF-8, and was read in the Windows code page cp1252."
    return lines, [Note("info", message)] if strays else []


def decompressed(stream: IO[bytes]) -> IO[bytes]:
    """The content of a seekable stream, from its start."""
    stream.seek(0)
    start = stream.read(16)
    stream.seek(0)
    for signature, opener in COMPRESSION.items():
        if re.match(signature, start):
            return cast(IO[bytes], opener(stream))
    return stream


def _measure(stream: IO[bytes], source: str) -> None:
    """Refuse an oversized file in one pass that keeps none of it."""
    size = feeds = returns = separators = line = 0
    while chunk := stream.read(CHUNK):
        size += len(chunk)
        feeds += chunk.count(b"\n")
        returns += chunk.count(b"\r")
        separator = next((mark for mark in (b"\t", b";") if mark in chunk), b",")
        separators += chunk.count(separator)
        end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
        line = line + len(chunk) if end < 0 else len(chunk) - end
        check_size(source, line, "bytes in one line")
        check_size(source, max(feeds, returns), "rows")
        check_memory(source, size + 8 * separators)


def _marked_encoding(stream: IO[bytes], source: str) -> str | None:
    stream.seek(0)
    start = stream.read(4096)
    for mark, encoding in MARKS.items():
        if start.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[offset::2].count(0) > 0.4 * len(start) and not start[1 - offset :: 2].count(0):
            return encoding
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > 0.05 * len(start):
        raise InputError(f"{source} is not a text table. Save it as CSV, xlsx or Parquet.")
    return None


def _decoded(stream: IO[bytes], encoding: str, errors: str) -> list[str]:
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, errors)  # type: ignore[type-var]
    try:
        return [line.rstrip("\n") for line in text]
    finally:
        text.detach()
