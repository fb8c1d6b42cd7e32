"""The whole ABIDE command from a new process, beside a knockpy script on the same matrix."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.common import publish, run_parts, seconds

PEER = """
import sys, numpy as np, pandas as pd, knockpy
people, *tables = sys.argv[1:]
people = pd.read_csv(people, na_values=[-9999]).set_index("FILE_ID").dropna(subset="FIQ")
brain = pd.concat([pd.read_csv(table, sep="\\t", index_col=0) for table in tables], axis=1)
brain = brain[brain.index.isin(people.index)]
brain, people = brain.loc[:, brain.std() > 0], people.loc[brain.index]
design = pd.get_dummies(people[["SEX", "AGE_AT_SCAN", "SITE_ID"]]).to_numpy(float)
both = np.column_stack([brain, people["FIQ"]])
both -= design @ np.linalg.lstsq(design, both)[0]
both /= both.std(axis=0)
knockoff_filter = knockpy.KnockoffFilter(ksampler="gaussian", fstat="lasso")
knockoff_filter.forward(X=both[:, :-1], y=both[:, -1], fdr=0.2)
"""


FLAGS = """
    --id FILE_ID --exposure SEX --outcome FIQ --confounders AGE_AT_SCAN SITE_ID --missing -9999
    --statistic lasso --overwrite
"""


def python_seconds(arguments, cache, **variables):
    """The time of a new Python process, with none of the caller's JAX settings."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment |= {"GKMS_CACHE": cache, **variables}
    command = [sys.executable, *arguments]
    run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
    return seconds(run)


def abide(data: Path) -> None:
    people = data / "abide" / "Phenotypic_V1_0b_preprocessed1.csv"
    tables = sorted(data.glob("abide/stats/*.tsv"))
    with tempfile.TemporaryDirectory() as folder:
        ours = ["-m", "gkms_jax", "select", people, "--mediators", *tables, *FLAGS.split()]
        ours += ["--out", f"{folder}/out"]
        theirs = ["-c", PEER, people, *tables]
        peer = min(python_seconds(theirs, folder, OPENBLAS_NUM_THREADS=n) for n in ("1", "2"))
        first, *later = [python_seconds(ours, folder) for _ in range(4)]
    times = {"first run": first, "later runs": statistics.median(later)}
    table = pd.DataFrame({"run": times.keys(), "seconds": times.values(), "knockpy_s": peer})
    publish("cold_start", table.assign(ratio=peer / table["seconds"]))


if __name__ == "__main__":
    run_parts({"abide": abide}, __doc__)
