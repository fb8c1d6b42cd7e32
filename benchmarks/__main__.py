"""Regenerate the manual's tables. A run that was interrupted goes on where it stopped.

Each table has a process of its own. Those that hold times run alone, with no compilation cache.
"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks import render
from benchmarks.common import checkpoints
from gkms_jax.backend.runtime import cores

#: The module that makes each table, or each few tables. The longest come first.
UNTIMED = {
    "correlated": "correlated",
    "designs": "designs",
    "paper": "power",
    "known": "known",
    "effects_coverage": "effects_coverage",
    "planning_foretold": "planning",
    "effects_overall": "effects_overall",
    "effects_unselected": "effects_unselected",
    "default_fdr": "fdr",
    "weights_power": "weights",
    "penalty": "power",
    "few": "power",
    "statistics": "power",
    "samplers": "power",
    "stress": "fdr",
    "null_p_values": "fdr",
    "blobs": "parcels",
    "wide_fdr": "width",
    "examples": "examples",
}
TIMED = {
    "warm": "speed",
    "rules": "speed",
    "weights_time": "weights",
    "sweeps": "speed",
    "first_script": "speed",
    "abide": "speed",
    "wide_time": "width",
    "effects_overall_speed": "effects_overall",
    "planning_oasis": "planning",
    "reading": "reading",
}
MODULES = UNTIMED | TIMED


def run(data: Path, table: str) -> None:
    cache = "off" if table in TIMED else str(checkpoints().parent / "cache")
    command = [sys.executable, "-m", f"benchmarks.{MODULES[table]}", table, "--data", str(data)]
    start = time.perf_counter()
    subprocess.run(command, env=os.environ | {"GKMS_CACHE": cache}, check=True)
    print(f"{table} took {(time.perf_counter() - start) / 60:.1f} minutes.", flush=True)
    (checkpoints() / f"{table}.done").touch()


def run_side_by_side(data: Path, tables: list[str]) -> None:
    """Each worker keeps to cores of its own, since XLA's threads would spin on the others'."""
    workers = max(1, min(cores(), len(tables)))
    numbers = iter(range(workers))

    def take_cores() -> None:
        if hasattr(os, "sched_setaffinity"):  # it binds this thread, and the processes it starts
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[next(numbers) :: workers])

    with ThreadPoolExecutor(workers, initializer=take_cores) as pool:
        list(pool.map(partial(run, data), tables))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(MODULES)}; by default all")
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(MODULES):
        parser.error(f"There is no table {min(unknown)}. Choose from {', '.join(MODULES)}.")
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is no folder. docs/benchmarks.md says what it should hold.")

    checkpoints().mkdir(parents=True, exist_ok=True)
    unfinished = [table for table in MODULES if not (checkpoints() / f"{table}.done").exists()]
    tables = arguments.tables or unfinished
    run_side_by_side(arguments.data, [name for name in tables if name in UNTIMED])
    for table in tables:
        if table in TIMED:
            run(arguments.data, table)
    render.fill_pages()


if __name__ == "__main__":
    main()
