"""Studies that are analysed in blocks: their time and memory, and their power and FDR."""

import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gkms_jax as gkms
from benchmarks.common import by_case, publish, roles, run_parts, seconds, swept, with_seconds
from gkms_jax.backend.memory import GIB
from gkms_jax.simulation.settings import Simulated

SIGNALS = 20
TARGET = 0.2
PHI = 0.8


def probes(seed: int, n: int = 600, p: int = 60_000) -> Simulated:
    """A shared factor and an AR(1) chain, with the columns in random order.

    The three null neighbours on each side of a true mediator follow the exposure as it does, and
    so does one candidate in a hundred elsewhere.
    """
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    truth = 10 + 20 * rng.choice(p // 20 - 1, SIGNALS, replace=False)
    alpha = 0.5 * (rng.random(p) < 0.01)
    alpha[truth[:, None] + np.arange(-3, 4)] = 0.5
    order = rng.permutation(p)
    values = np.empty((n, p), np.float32)
    for subject in range(n):  # one at a time, so that no second copy is made
        chain = lfilter([np.sqrt(1 - PHI**2)], [1, -PHI], rng.normal(size=p + 50))[50:]
        row = np.sqrt(0.2) * rng.normal() + np.sqrt(0.8) * chain + x[subject] * alpha
        values[subject] = row[order]
    truth = np.argsort(order)[truth]
    y = x + values[:, truth] @ rng.choice([-0.5, 0.5], SIGNALS) + rng.normal(size=n)
    return Simulated(x, values, y, None, truth.tolist())


def scored(study: Simulated, **options: object) -> dict[str, float]:
    result = gkms.select(**roles(study), fdr=TARGET, **options)
    assert result.settings["in_blocks"]
    found = set(result.selected)
    false = found - set(study.truth)
    return {"power": len(found - false) / SIGNALS, "fdp": len(false) / max(len(found), 1)}


def product_seconds(values: np.ndarray) -> float:
    """Of an n × n matrix with all the data, by NumPy's BLAS on every core."""
    square = np.ones((len(values), len(values)), np.float32)
    parts = np.array_split(values, values.shape[1] // 10_000, axis=1)
    return seconds(lambda: [(square @ part)[0, 0] for part in parts])


def measure(p: int, statistic: str) -> dict[str, object]:
    warnings.simplefilter("ignore", gkms.GkmsWarning)
    study = probes(seed=0, n=1000, p=p)
    peer = product_seconds(study.mediators)
    score, time = with_seconds(lambda: scored(study, statistic=statistic))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / GIB
    case = {"p": p, "statistic": statistic, "seconds": time, "over_one_product": time / peer}
    return case | {"peak_GiB": peak} | score


def wide_time() -> None:
    """Each case has a new process, so compilation counts, and the peak includes the input."""
    rows = []
    for case in ((100_000, "auto"), (1_000_000, "lasso")):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(pool.submit(measure, *case).result())
    publish("wide_time", pd.DataFrame(rows))


def wide_fdr() -> None:
    table = swept("wide", probes, methods="lasso", rule="auto", replicates=30)
    publish("wide_fdr", by_case({"60,000 candidates, 600 subjects": table}))


if __name__ == "__main__":
    run_parts({"wide_time": wide_time, "wide_fdr": wide_fdr}, __doc__)
