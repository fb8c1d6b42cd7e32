"""Time and memory of the readers as files grow, beside pandas.read_csv on the same file.

python -m benchmarks.reading [--quick]
"""

import argparse
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd

from benchmarks.common import publish, seconds
from gkms_jax import read_images, read_table

# ABIDE's shape, ten times as tall, ten times as wide, and two widths of omics table.
TABLES = [(1035, 503), (10_350, 503), (1035, 5030), (100, 10_000), (100, 100_000)]
IMAGES = [(1000, 10_000), (1000, 100_000)]


def peak_megabytes(function: Callable[[], object]) -> float:
    """In a call of its own, because tracing slows it."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(kind: str, n: int, p: int, path: Path, read: Callable[[], object]) -> dict[str, object]:
    return {
        "input": kind,
        "n": n,
        "p": p,
        "file_mb": path.stat().st_size / 1e6,
        "seconds": min(seconds(lambda: read() is None) for _ in range(2)),
        "peak_mb": peak_megabytes(read),
    }


def table_row(n: int, p: int, folder: Path) -> dict[str, object]:
    path = folder / "table.csv"
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(",".join(["id", *(f"m{j}" for j in range(p))]) + "\n")
        for i in range(n):
            values = random.normal(2.5, 0.3, p).round(3).tolist()
            file.write(",".join([f"s{i}", *map(str, values)]) + "\n")
    row = measure("CSV", n, p, path, partial(read_table, path))
    return row | {"pandas_seconds": seconds(lambda: pd.read_csv(path, index_col=0).shape)}


def image_row(n: int, p: int, folder: Path) -> dict[str, object]:
    path = folder / "images.nii"
    mask = folder / "mask.nii"
    grid = (10, 10, p // 100)
    values = np.random.default_rng(0).integers(0, 1000, (*grid, n), np.int16)
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), path)
    nibabel.save(nibabel.Nifti1Image(np.ones(grid, np.uint8), np.eye(4)), mask)
    return measure("4-D NIfTI", n, p, path, partial(read_images, path, mask=mask))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the smallest of each kind, not saved")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as folder:
        rows = [table_row(n, p, Path(folder)) for n, p in TABLES[: 1 if quick else None]]
        rows += [image_row(n, p, Path(folder)) for n, p in IMAGES[: 1 if quick else None]]
    if quick:
        print(pd.DataFrame(rows).to_string(index=False))
    else:
        publish("reading", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
