"""Bias of the indirect effect from candidates that act on the outcome but are not selected.

Simulated: 500 subjects and 100 candidates, of which three mediate. Three more may act on the
outcome alone, and each one's error correlates with a mediator's. The effects come from held-out
rows, so that selection itself does not bias them. About 2 core-minutes.
"""

import numpy as np
import pandas as pd

import gkms_jax as gkms
from benchmarks.common import publish, run_parts

ROWS = 500
CANDIDATES = 100
ALPHA = 0.6
BETA = 0.6
INDIRECT = 3 * ALPHA * BETA
CORRELATION = 0.5  # of each other candidate's error with a mediator's
REPLICATES = 150
SLOPES = (0.0, 0.1, 0.2, 0.6, -0.6)  # of the outcome on the other candidates


def study(slope: float, seed: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng([3, seed])
    x, noise = random.standard_normal((2, ROWS))
    m = random.standard_normal((ROWS, CANDIDATES))
    m[:, 3:6] = CORRELATION * m[:, :3] + np.sqrt(1 - CORRELATION**2) * m[:, 3:6]
    m[:, :3] += ALPHA * x[:, None]
    y = 0.3 * x + BETA * m[:, :3].sum(axis=1) + slope * m[:, 3:6].sum(axis=1) + noise
    return {"exposure": x, "mediators": m, "outcome": y}


def replicate(slope: float, seed: int) -> dict[str, float]:
    data = study(slope, seed)
    result = gkms.select(**data, rule="conditional", statistic="lasso", holdout=0.4, seed=seed)
    found = {}
    for name, adjusts in (("default", "auto"), ("unadjusted", False)):
        effects = gkms.estimate_effects(result, bootstrap=0, add_unselected=adjusts)
        estimate, low, high, _ = effects.summary.loc["indirect"]
        found[f"{name}_bias"] = estimate - INDIRECT
        found[f"{name}_coverage"] = low <= INDIRECT <= high
    return found


def effects_unselected() -> None:
    rows = []
    for slope in SLOPES:
        found = pd.DataFrame([replicate(slope, seed) for seed in range(REPLICATES)])
        row = {"slope": slope, "studies": REPLICATES, "truth": INDIRECT}
        rows.append(row | found.mean().to_dict())
    publish("effects_unselected", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts({"effects_unselected": effects_unselected}, __doc__)
