"""The largest inputs that are read. Each is checked before the memory for it is taken."""

from gkms_jax.backend.memory import check_fits
from gkms_jax.errors import InputError

LIMITS = {
    "bytes in one line": 64_000_000,
    "bytes of worksheet": 1_000_000_000,
    "bytes from a pipe": 256_000_000,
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


def check_memory(source: str, need: int) -> None:
    check_fits(need, f"Reading {source}", "Give fewer mediators, or use a larger machine.")


def check_frame(source: str, rows: int, columns: int, cell_bytes: int = 16) -> None:
    """Check a table that is about to be loaded. By default a library has a copy, and so do we."""
    check_shape(source, rows, columns)
    check_memory(source, cell_bytes * rows * columns)
