"""Warm calls, sweeps and new processes, beside knockpy's lasso filter on the same data sets."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import gkms_jax as gkms
from benchmarks import generators
from benchmarks.common import publish, roles, run_parts, seconds, timed, with_seconds
from gkms_jax.kernels import threshold

N = 1000
ROUNDS = 5  # in which the cases take turns, since the machine's speed drifts
PATH_B = set(range(9, 40))

# The peer's script in two parts: one that reads the data, and one that analyses them.
ABIDE = """
import sys, numpy as np, pandas as pd, knockpy
people, *tables = sys.argv[1:]
people = pd.read_csv(people, na_values=[-9999]).set_index("FILE_ID").dropna(subset="FIQ")
brain = pd.concat([pd.read_csv(table, sep="\\t", index_col=0) for table in tables], axis=1)
brain = brain[brain.index.isin(people.index)]
brain, people = brain.loc[:, brain.std() > 0], people.loc[brain.index]
design = pd.get_dummies(people[["SEX", "AGE_AT_SCAN", "SITE_ID"]]).to_numpy(float)
both = np.column_stack([brain, people["FIQ"]])
"""

SIMULATED = """
import sys, numpy as np, knockpy
study = np.load(sys.argv[1])
design = np.column_stack([np.ones(len(study["outcome"])), study["exposure"], study["confounders"]])
both = np.column_stack([study["mediators"], study["outcome"]]).astype(float)
"""

KNOCKPY = """
both -= design @ np.linalg.lstsq(design, both)[0]
both /= both.std(axis=0)
knockoff_filter = knockpy.KnockoffFilter(ksampler="gaussian", fstat="lasso")
knockoff_filter.forward(X=both[:, :-1], y=both[:, -1], fdr=0.2)
"""

SCRIPT = """
import sys, numpy as np, gkms_jax as gkms
path, statistic = sys.argv[1:]
gkms.select(**np.load(path), statistic=statistic)
"""

WITHOUT_TRACES = """
import gkms_jax.kernels.program as aid, gkms_jax.backend.runtime
aid.recall = type(aid.recall)("off", default=None)
"""

FLAGS = """
    --id FILE_ID --exposure SEX --outcome FIQ --confounders AGE_AT_SCAN SITE_ID --missing -9999
    --statistic lasso --overwrite
"""


def residuals(study):
    """Path b's problem with the exposure and confounder taken out, as a peer needs it."""
    design = np.column_stack([np.ones(N), study.exposure, study.confounders])
    both = np.column_stack([study.mediators, study.outcome]).astype(float)
    both -= design @ np.linalg.lstsq(design, both)[0]
    both /= both.std(axis=0)
    return both[:, :-1], both[:, -1]


def knockpy_filter(study):
    import knockpy

    x, y = residuals(study)
    knockoff_filter = knockpy.KnockoffFilter(ksampler="gaussian", fstat="lasso")
    return set(np.flatnonzero(knockoff_filter.forward(X=x, y=y, fdr=0.2)))


def knockpy_seconds(study):
    """knockpy's time with each number of BLAS threads, after a call that loads it."""
    knockpy_filter(gkms.simulate(p=40))
    times = {}
    for count in (1, 2):
        with threadpool_limits(count):
            times[count] = seconds(partial(knockpy_filter, study))
    return times


def knockpy_threads(study):
    """knockpy gets whichever number of BLAS threads suits it better."""
    times = knockpy_seconds(study)
    return min(times, key=times.get)


def path_b_selection(result):
    w = (result.table["z_b"] - result.table["z_b_knockoff"]).to_numpy(np.float32)
    return set(np.flatnonzero(threshold.decide(w[None], 0.2).selected))


def accuracy(name, selections):
    power = np.mean([len(found & PATH_B) / len(PATH_B) for found in selections])
    fdr = np.mean([len(found - PATH_B) / max(len(found), 1) for found in selections])
    return {f"{name}_power": power, f"{name}_fdr": fdr}


def results_and_median_seconds(calls):
    results, times = zip(*map(with_seconds, calls), strict=True)
    return results, np.median(times)


def warm() -> None:
    """Weak signals (b = 0.1), so that a loss of power would show. Both are judged on path b."""
    rows = []
    for p, count in ((100, 20), (400, 7)):
        studies = [gkms.simulate(p=p, b=0.1, seed=seed) for seed in range(count)]
        with threadpool_limits(knockpy_threads(studies[0])):
            filters = [partial(knockpy_filter, study) for study in studies]
            theirs, peer = results_and_median_seconds(filters)
        for statistic in ("lasso", "auto"):
            analyses = [
                partial(gkms.select, **roles(each), statistic=statistic) for each in studies
            ]
            jax.clear_caches()
            first = seconds(analyses[0])
            ours, later = results_and_median_seconds(analyses)
            row = {"p": p, "statistic": statistic, "first_s": first, "warm_s": later}
            row |= {"knockpy_s": peer, "times_as_fast": peer / later}
            row |= accuracy("our", [path_b_selection(result) for result in ours])
            rows.append(row | accuracy("knockpy", theirs))
    publish("warm", pd.DataFrame(rows))


def rules() -> None:
    """What each further thing costs, as a multiple of a warm call without it."""

    def warm_seconds(study: object, **options: object) -> float:
        return timed(partial(gkms.select, **roles(study), **options), repeats=3).warm

    lasso = partial(warm_seconds, statistic="lasso")
    curved = gkms.simulate("cosine", p=400, a=0.5, b=0.5)
    few = generators.few_mediators(seed=0, mediators=0)
    layouts = [np.random.default_rng(seed).integers(300, size=N) for seed in range(4)]
    clustered = partial(gkms.select, **(roles(few) | {"statistic": "lasso"}))
    same = timed(partial(clustered, clusters=layouts[0]), repeats=3).warm
    new = statistics.median(seconds(partial(clustered, clusters=each)) for each in layouts[1:])
    times = {
        "The conditional rule against the filter: default statistic, curved outcome, p = 400": (
            warm_seconds(curved, rule="conditional"),
            warm_seconds(curved, rule="knockoffs"),
        ),
        "Both rules against the filter: lasso, no mediator, p = 100": (
            lasso(few),
            lasso(few, rule="knockoffs"),
        ),
        "New clusters against the same ones: lasso, p = 100": (new, same),
    }
    rows = [(case, ours, base, ours / base) for case, (ours, base) in times.items()]
    publish("rules", pd.DataFrame(rows, columns=["case", "seconds", "against", "ratio"]))


def sweeps() -> None:
    sweep = partial(gkms.sweep, "linear", methods="lasso")

    def rates() -> dict[str, float]:
        jax.clear_caches()
        first = seconds(partial(sweep, replicates=2))
        return {
            "first_s": first,
            "replicates_a_second": 600 / seconds(partial(sweep, replicates=600)),
        }

    studies = [gkms.simulate(seed=seed) for seed in range(20)]
    threads = knockpy_threads(studies[0])
    rows = []
    for _ in range(ROUNDS):
        ours = rates()
        with threadpool_limits(threads):
            peer = len(studies) / seconds(lambda: list(map(knockpy_filter, studies)))
        rows.append(ours | {"knockpy_a_second": peer})
    table = pd.DataFrame(rows).median().to_frame().T
    table["times_as_fast"] = table["replicates_a_second"] / table["knockpy_a_second"]
    publish("sweeps", table)


def python_seconds(arguments, cache, **variables):
    """The time of a new Python process, with none of the caller's JAX settings."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    environment |= {"GKMS_CACHE": cache, **variables}
    command = [sys.executable, *arguments]
    run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
    return seconds(run)


def peer_seconds(code, *arguments):
    """knockpy gets whichever number of BLAS threads suits it better."""
    command = ["-c", code, *arguments]
    return min(python_seconds(command, "off", OPENBLAS_NUM_THREADS=count) for count in ("1", "2"))


def abide(data: Path) -> None:
    people = data / "abide" / "Phenotypic_V1_0b_preprocessed1.csv"
    tables = sorted(data.glob("abide/stats/*.tsv"))
    with tempfile.TemporaryDirectory() as folder:
        ours = ["-m", "gkms_jax", "select", people, "--mediators", *tables, *FLAGS.split()]
        ours += ["--out", f"{folder}/out"]
        peer = peer_seconds(ABIDE + KNOCKPY, people, *tables)
        first, *later = [python_seconds(ours, folder) for _ in range(3)]
    times = {"first run": first, "later runs": statistics.median(later)}
    table = pd.DataFrame({"run": times.keys(), "seconds": times.values(), "knockpy_s": peer})
    publish("abide", table.assign(times_as_fast=peer / table["seconds"]))


def first_script() -> None:
    """A script at n = 1000 and p = 400, with no cache and with one from a smaller study."""
    with tempfile.TemporaryDirectory() as folder:
        study, smaller = f"{folder}/study.npz", f"{folder}/smaller.npz"
        np.savez(study, **roles(gkms.simulate(n=1000, p=400)))
        np.savez(smaller, **roles(gkms.simulate(n=970, p=390, seed=1)))
        scripts = {
            ("auto", "empty"): SCRIPT,
            ("auto", "filled"): SCRIPT,
            ("lasso", "empty"): SCRIPT,
            ("lasso", "filled"): SCRIPT,
            ("lasso", "filled, without stored traces"): WITHOUT_TRACES + SCRIPT,
        }
        filled = {case: tempfile.mkdtemp(dir=folder) for case in scripts if case[1] != "empty"}
        for case, cache in filled.items():
            python_seconds(["-c", scripts[case], smaller, case[0]], cache)

        peer = []
        times = {case: [] for case in scripts}
        for _ in range(ROUNDS):
            peer.append(peer_seconds(SIMULATED + KNOCKPY, study))
            for case, script in scripts.items():
                cache = filled.get(case) or tempfile.mkdtemp(dir=folder)
                times[case].append(python_seconds(["-c", script, study, case[0]], cache))
    rows = [(*case, statistics.median(each)) for case, each in times.items()]
    table = pd.DataFrame(rows, columns=["statistic", "cache", "seconds"])
    table["knockpy_s"] = statistics.median(peer)
    publish("first_script", table.assign(times_as_fast=table["knockpy_s"] / table["seconds"]))


if __name__ == "__main__":
    parts = (warm, rules, sweeps, first_script, abide)
    run_parts({part.__name__: part for part in parts}, __doc__)
