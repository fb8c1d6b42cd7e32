"""What every benchmark shares: timing and publishing."""

import argparse
import inspect
import os
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import pandas as pd

import gkms_jax as gkms
from gkms_jax.backend.runtime import cores
from gkms_jax.simulation.sources import DataSet, Source
from gkms_jax.study.record import ROLES

RESULTS = Path(__file__).parent / "results"
DOCS = Path(__file__).parents[1] / "docs"

Result = TypeVar("Result")


class Timing(NamedTuple):
    first: float  # includes compilation
    warm: float  # the median of the later calls


def roles(study: DataSet) -> dict[str, Any]:
    return {role: getattr(study, role) for role in ROLES}


def without_cache() -> None:
    """So that a first call compiles, here and in any process that this one starts."""
    os.environ["GKMS_CACHE"] = "off"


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


def in_threads(function: Callable[[Any], Result], tasks: Sequence[Any]) -> list[Result]:
    """One small analysis cannot keep the cores busy."""
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(function, tasks))


def publish(name: str, frame: pd.DataFrame) -> None:
    RESULTS.mkdir(exist_ok=True)
    frame.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")
    print(f"\n{name}\n{frame.to_string(index=False, float_format='{:.3g}'.format)}", flush=True)


def swept(name: str, setting: Source, **arguments: Any) -> pd.DataFrame:
    """A sweep that resumes. Delete benchmarks/checkpoints after changing the code."""
    return gkms.sweep(setting, checkpoint=RESULTS.parent / "checkpoints" / name, **arguments)


def run_parts(parts: dict[str, Callable[..., None]], description: str | None) -> None:
    """The command line of a benchmark in parts. A part with a parameter takes the data folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        if not inspect.signature(parts[name]).parameters:
            parts[name]()
        elif arguments.data:
            parts[name](arguments.data)
        else:
            print(f"{name} was skipped: it needs --data")
