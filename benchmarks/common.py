"""What every benchmark shares: timing and publishing."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import pandas as pd

RESULTS = Path(__file__).parent / "results"


class Timing(NamedTuple):
    first: float  # includes compilation
    warm: float  # the median of the later calls


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def timed(function: Callable[[], Any], repeats: int = 5) -> Timing:
    return Timing(seconds(function), statistics.median(seconds(function) for _ in range(repeats)))


def publish(name: str, frame: pd.DataFrame) -> None:
    RESULTS.mkdir(exist_ok=True)
    frame.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")
    print(f"\n{name}\n{frame.to_string(index=False, float_format='{:.3g}'.format)}", flush=True)
