"""Time and peak memory at large p and large n, each size in a process of its own, compilation included."""

import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import jax
import pandas as pd

import gkms_jax as gkms
from benchmarks import generators
from benchmarks.common import publish, roles, seconds
from gkms_jax.backend.memory import GIB, analysis_bytes

CASES = [
    ("images", (25, 20, 20), "lasso"),
    ("images", (30, 25, 40), "lasso"),
    ("images", (50, 50, 40), "lasso"),
    ("images, 800 regions", (50, 50, 40), "lasso"),
    ("images, neighbours unknown", (50, 50, 40), "auto"),
    ("tall", None, "lasso"),
]


def measure(kind, shape, statistic):
    warnings.simplefilter("ignore", gkms.GkmsWarning)
    study = generators.images(0, 1.0, 1000, shape) if shape else gkms.simulate(n=200_000, p=200)
    values = study.mediators.values if shape else study.mediators
    compiling, results = [], []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, duration, **_: compiling.append(
            duration * event.endswith("backend_compile_duration")
        )
    )
    mediators = values if kind.endswith("unknown") else study.mediators
    groups = (
        (mediators.space.coordinates // 5) @ [10_000, 100, 1] if kind.endswith("regions") else None
    )
    inputs = roles(study) | {"mediators": mediators}
    total = seconds(
        lambda: results.append(gkms.select(**inputs, statistic=statistic, groups=groups))
    )
    (n, p), found, truth = values.shape, set(results[0].selected), set(study.truth)
    if groups is not None:
        found, truth = set(groups[list(found)]), set(groups[list(truth)])
    return {
        "data": kind,
        "statistic": statistic,
        "n": n,
        "p": p,
        "seconds": total,
        "of_which_compiling": sum(compiling),
        "peak_gib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / GIB,
        "estimate_gib": analysis_bytes(p, n, dense=not shape) / GIB,
        "power": len(found & truth) / len(truth),
        "fdp": len(found - truth) / max(len(found), 1),
    }


if __name__ == "__main__":
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        publish("scale", pd.DataFrame(pool.map(measure, *zip(*CASES, strict=True))))
