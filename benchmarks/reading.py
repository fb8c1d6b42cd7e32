"""Time and memory of the readers as files grow, beside pandas.read_csv on the same file."""

import resource
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import psutil

from benchmarks.common import publish, run_parts, seconds
from gkms_jax import read_images, read_table

# ABIDE's shape; ten times as tall, as wide, and both; and two widths of omics table.
TABLES = [(1035, 503), (10_350, 503), (1035, 5030), (10_000, 5000), (100, 10_000), (100, 100_000)]
DISTINCT_ROWS = 20  # writing every cell anew would take longer than reading it
IMAGES = [(1000, 10_000), (1000, 100_000)]


def in_new_process(read: Callable[[], object]) -> tuple[float, int]:
    """One reading's seconds, and the bytes by which it grows a process that has its imports."""
    context = get_context("forkserver")  # whose children do not inherit this process's peak
    context.set_forkserver_preload(["benchmarks.common", "gkms_jax", "nibabel"])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_time_and_growth, read).result()


def measure(kind: str, n: int, p: int, path: Path, read: Callable[[], object]) -> dict[str, object]:
    taken, peak = in_new_process(read)
    size = path.stat().st_size
    return {
        "input": kind,
        "n": n,
        "p": p,
        "file_mb": size / 1e6,
        "seconds": taken,
        "peak_mb": peak / 1e6,
    }


def table_row(n: int, p: int, folder: Path) -> dict[str, object]:
    path = folder / "table.csv"
    values = np.random.default_rng(0).normal(2.5, 0.3, (DISTINCT_ROWS, p)).round(3)
    lines = [",".join(map(str, row)) for row in values.tolist()]
    with path.open("w") as file:
        file.write(",".join(["id", *(f"m{j}" for j in range(p))]) + "\n")
        file.writelines(f"s{i},{lines[i % DISTINCT_ROWS]}\n" for i in range(n))
    row = measure("CSV", n, p, path, partial(read_table, path))
    return row | {"pandas_seconds": in_new_process(partial(pd.read_csv, path, index_col=0))[0]}


def image_row(n: int, p: int, folder: Path) -> dict[str, object]:
    path = folder / "images.nii"
    mask = folder / "mask.nii"
    grid = (10, 10, p // 100)
    values = np.random.default_rng(0).integers(0, 1000, (*grid, n), np.int16)
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), path)
    nibabel.save(nibabel.Nifti1Image(np.ones(grid, np.uint8), np.eye(4)), mask)
    return measure("4-D NIfTI", n, p, path, partial(read_images, path, mask=mask))


def _time_and_growth(read: Callable[[], object]) -> tuple[float, int]:
    before = psutil.Process().memory_info().rss
    taken = seconds(lambda: read() is None)
    return taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before


def reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = [table_row(n, p, Path(folder)) for n, p in TABLES]
        rows += [image_row(n, p, Path(folder)) for n, p in IMAGES]
    publish("reading", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts({"reading": reading}, __doc__)
