"""Bias of the indirect effect from candidates that act on the outcome but are not selected.

Simulated: 500 subjects and 100 candidates, of which three mediate. Three more may act on the
outcome alone, and each one's error correlates with a mediator's. The paper's linear setting has ten
such candidates. The effects come from held-out rows, so that selection itself does not bias them.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

import gkms_jax as gkms
from benchmarks.common import publish, roles

ROWS = 500
CANDIDATES = 100
ALPHA = 0.6
BETA = 0.6
INDIRECT = 3 * ALPHA * BETA
PAPERS_INDIRECT = 21 * (0.7 * 0.3) ** 2
# The other candidates' slope, and their correlation with the mediators.
CASES = [(0.0, 0.5), (0.1, 0.5), (0.2, 0.5), (0.6, 0.2), (0.6, 0.5), (-0.6, 0.5)]


def study(slope: float, correlation: float, seed: int) -> dict[str, np.ndarray]:
    random = np.random.default_rng([3, seed])
    x, noise = random.standard_normal((2, ROWS))
    m = random.standard_normal((ROWS, CANDIDATES))
    m[:, 3:6] = correlation * m[:, :3] + np.sqrt(1 - correlation**2) * m[:, 3:6]
    m[:, :3] += ALPHA * x[:, None]
    y = 0.3 * x + BETA * m[:, :3].sum(axis=1) + slope * m[:, 3:6].sum(axis=1) + noise
    return {"exposure": x, "mediators": m, "outcome": y}


def papers(seed: int) -> dict[str, np.ndarray]:
    return roles(gkms.simulate("linear", a=0.3, b=0.3, seed=seed))


def replicate(data: dict[str, np.ndarray], truth: float, seed: int) -> dict[str, float]:
    result = gkms.select(**data, rule="conditional", statistic="lasso", holdout=0.4, seed=seed)
    found = {}
    for name, adjusts in (("default", "auto"), ("unadjusted", False)):
        effects = gkms.estimate_effects(result, bootstrap=0, add_unselected=adjusts)
        estimate, low, high, _ = effects.summary.loc["indirect"]
        found[f"{name}_bias"] = estimate - truth
        found[f"{name}_coverage"] = low <= truth <= high
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    replicates = parser.parse_args().replicates
    warnings.simplefilter("ignore", gkms.GkmsWarning)
    cases = {
        f"slope {slope}, correlation {correlation}": (partial(study, slope, correlation), INDIRECT)
        for slope, correlation in CASES
    }
    cases["the paper's linear setting"] = papers, PAPERS_INDIRECT
    rows = []
    for name, (draw, truth) in cases.items():
        found = pd.DataFrame([replicate(draw(seed), truth, seed) for seed in range(replicates)])
        row = {"case": name, "truth": truth, "replicates": replicates}
        rows.append(row | found.mean().to_dict())
    publish("effects_unselected", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
