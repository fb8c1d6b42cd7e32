"""What every benchmark shares: timing and publishing."""

import argparse
import hashlib
import inspect
import statistics
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import pandas as pd

import gkms_jax as gkms
from gkms_jax.simulation.sources import DataSet, Source
from gkms_jax.study.record import ROLES

RESULTS = Path(__file__).parent / "results"
DOCS = Path(__file__).parents[1] / "docs"

MEASURES = ["power", "power_se", "fdr", "fdr_se", "replicates", "failed"]

Result = TypeVar("Result")


class Timing(NamedTuple):
    first: float  # includes compilation
    warm: float  # the median of the later calls


def roles(study: DataSet) -> dict[str, Any]:
    return {role: getattr(study, role) for role in ROLES}


def seconds(function: Callable[[], object]) -> float:
    return with_seconds(function)[1]


def with_seconds(function: Callable[[], Result]) -> tuple[Result, float]:
    """The function's result, and how long it took."""
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return result, time.perf_counter() - start


def timed(function: Callable[[], object], repeats: int = 5) -> Timing:
    first = seconds(function)
    later = [seconds(function) for _ in range(repeats)]
    return Timing(first, statistics.median(later))


def publish(name: str, frame: pd.DataFrame) -> None:
    RESULTS.mkdir(exist_ok=True)
    frame.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")
    print(f"\n{name}\n{frame.to_string(index=False, float_format='{:.3g}'.format)}", flush=True)


@cache
def checkpoints() -> Path:
    """A folder for this version of the code, so that no run goes on from another's results."""
    root = Path(__file__).parents[1]
    sources = sorted([*root.glob("gkms_jax/**/*.py"), *root.glob("benchmarks/*.py")])
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    return root / "benchmarks" / "checkpoints" / digest.hexdigest()[:12]


def swept(name: str, setting: Source, **arguments: Any) -> pd.DataFrame:
    """A sweep that resumes."""
    return gkms.sweep(setting, checkpoint=checkpoints() / name, **arguments)


def by_case(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Sweeps over different grids as one table, with a column that names each case."""
    columns = ["target", "method", *MEASURES]
    return pd.concat(table[columns].assign(case=case) for case, table in tables.items())


def run_parts(parts: dict[str, Callable[..., None]], description: str | None) -> None:
    """The command line of a benchmark in parts. A part with a parameter takes the data folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # replicates and peers warn, and nobody is there to read it
    for name in arguments.parts or parts:
        if not inspect.signature(parts[name]).parameters:
            parts[name]()
        elif arguments.data:
            parts[name](arguments.data)
        else:
            print(f"{name} was skipped: it needs --data")
