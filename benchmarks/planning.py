"""The power that a pilot foretells, beside the power in real subjects; and the time of a plan.

The candidates are real. The exposure and the outcome are simulated.
"""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import gkms_jax as gkms
from benchmarks.common import publish, run_parts
from benchmarks.generators import real_mediators
from benchmarks.known import tables

PILOT = 200
PILOTS = 5
REPLICATES = 200  # for each pilot; the real subjects get as many as all pilots together
STUDY = {"n": 1000, "a": 0.3, "b": 0.15, "methods": "lasso", "rule": "auto"}


def candidates(data: Path) -> dict[str, pd.DataFrame]:
    abide = real_mediators(data, "abide").droplevel(0, axis=1)
    return {
        "abide": abide.filter(regex="^lh_.*_thickness$").iloc[:, :70],
        "nhanes": tables(data, "nhanes")[1].filter(regex="^(?!.*DR2TOT)"),
    }


def swept(matrix: pd.DataFrame, replicates: int, seed: int) -> pd.DataFrame:
    return gkms.sweep(gkms.Planted(matrix, signals=3), **STUDY, replicates=replicates, seed=seed)


def power_and_fdr(table: pd.DataFrame) -> str:
    return f"{table['power'].mean():.2f} / {table['fdr'].mean():.2f}"


def foretold(data: Path) -> None:
    rows = []
    for name, matrix in candidates(data).items():
        real = swept(matrix, PILOTS * REPLICATES, seed=0)
        seeds = range(1, PILOTS + 1)
        pilots = pd.concat(
            swept(matrix.sample(PILOT, random_state=seed), REPLICATES, seed) for seed in seeds
        )
        gaps = pilots["power"] - real["power"].item()
        error = np.hypot(gaps.sem(), real["power_se"].item())
        rows.append(
            {
                "candidates": f"{name}, {matrix.shape[1]} measures",
                "real_subjects": power_and_fdr(real),
                "foretold": power_and_fdr(pilots),
                "gap_in_power": f"{gaps.mean():+.2f} ± {error:.2f}",
                "gaps_of_single_pilots": f"{gaps.min():+.2f} to {gaps.max():+.2f}",
            }
        )
    publish("planning_foretold", pd.DataFrame(rows))


def oasis(data: Path) -> None:
    """From the file to the paragraph, with everything still to compile."""
    start, cpu_start = time.perf_counter(), time.process_time()
    pilot = gkms.read_table(data / "known" / "oasis" / "mediators.csv.gz")
    plan = gkms.sample_size(gkms.Planted(pilot, signals=3), a=0.3, b=0.3)
    print(plan)
    row = {
        "subjects": f"{plan.n} ({plan.low} to {plan.high})",
        "power_/_FDR": f"{plan.expected('power'):.2f} / {plan.expected('fdr'):.2f}",
        "sizes_tried": len(plan.table),
        "seconds": time.perf_counter() - start,
        "CPU_seconds": time.process_time() - cpu_start,
    }
    publish("planning_oasis", pd.DataFrame([row]))


if __name__ == "__main__":
    run_parts({"planning_oasis": oasis, "planning_foretold": foretold}, __doc__)
