"""The linear bootstrap against lavaan's, on the same simulated data. Needs Rscript with lavaan.

lavaan's time is that of `sem` alone, on one process; ours is the whole call to `estimate_effects`.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

import gkms_jax as gkms
from benchmarks.common import publish, timed

ROWS, MEDIATORS = 1097, 10
NAMES = [f"m{j}" for j in range(MEDIATORS)]
LAVAAN = """
given <- commandArgs(TRUE)
suppressMessages(library(lavaan))
frame <- read.csv(given[1])
set.seed(0)
took <- system.time(fit <- sem(given[2], frame, se = "bootstrap", bootstrap = as.integer(given[3])))
found <- parameterEstimates(fit)
cat(took[["elapsed"]], unlist(found[found$label == "indirect", c("est", "ci.lower", "ci.upper")]))
"""


def lavaan(frame: pd.DataFrame, resamples: int) -> list[float]:
    """Seconds, then the indirect effect and its interval.

    The mediators' errors are left uncorrelated, as in the paper. That model has the fewest
    parameters to fit, and gives the same estimates and bootstrap intervals.
    """
    model = [f"{name} ~ a{name}*x + v" for name in NAMES]
    model.append("y ~ x + v + " + " + ".join(f"b{name}*{name}" for name in NAMES))
    model.append("indirect := " + " + ".join(f"a{name}*b{name}" for name in NAMES))
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "bootstrap.R"), Path(folder, "data.csv")
        script.write_text(LAVAAN)
        frame.to_csv(table, index=False)
        command = ["Rscript", str(script), str(table), "; ".join(model), str(resamples)]
        printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return [float(word) for word in printed.split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--resamples", type=int, default=1000)
    resamples = parser.parse_args().resamples
    study = gkms.simulate("linear", n=ROWS, p=40)
    frame = pd.DataFrame(study.mediators[:, study.truth[:MEDIATORS]], columns=NAMES)
    frame[["v"]] = study.confounders
    frame["x"] = study.exposure
    frame["y"] = study.outcome

    def ours() -> list[float]:
        roles = {"exposure": "x", "mediators": NAMES, "outcome": "y", "confounders": ["v"]}
        effects = gkms.estimate_effects(data=frame, **roles, bootstrap=resamples)
        return effects.summary.loc["indirect", ["estimate", "low", "high"]].tolist()

    timing = timed(ours)
    peer = lavaan(frame, resamples)
    rows = [
        ["lavaan", *peer],
        ["gkms_jax, first call", timing.first, *ours()],
        ["gkms_jax, compiled", timing.warm, *ours()],
    ]
    table = pd.DataFrame(rows, columns=["tool", "seconds", "indirect", "low", "high"])
    publish(
        "effects_speed", table.assign(resamples=resamples, times_faster=peer[0] / table["seconds"])
    )


if __name__ == "__main__":
    main()
