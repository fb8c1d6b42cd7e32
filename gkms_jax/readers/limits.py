"""The largest inputs that are read. Each is checked before the memory for it is taken."""

from gkms_jax.backend.memory import check_fits
from gkms_jax.errors import InputError

LIMITS = {
    "bytes of text": 4_000_000_000,
    "bytes in one line": 64_000_000,
    "bytes of worksheet": 1_000_000_000,
    "bytes of R data": 4_000_000_000,
    "bytes from a pipe": 256_000_000,
    "cells": 500_000_000,
    "columns": 2_000_000,
    "rows": 5_000_000,
}


def check_size(source: str, count: int, unit: str) -> None:
    if count > LIMITS[unit]:
        raise InputError(
            f"{source} has more than {LIMITS[unit]:,} {unit}, the most that is read. Export only "
            "the rows and columns that the analysis needs."
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    check_size(source, rows, "rows")
    check_size(source, columns, "columns")
    check_size(source, rows * columns, "cells")


def check_memory(source: str, need: int) -> None:
    check_fits(need, f"Reading {source}", "Give fewer mediators, or use a larger machine.")


def check_frame(source: str, rows: int, columns: int) -> None:
    """Check a table that a library is about to load whole. It and our copy take 8 bytes a cell."""
    check_shape(source, rows, columns)
    check_memory(source, 16 * rows * columns)
