"""Whether the default rule holds its target, where it fails, and whether null p-values are flat."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gkms_jax as gkms
from benchmarks import generators
from benchmarks.common import by_case, publish, roles, run_parts, swept
from gkms_jax.simulation.settings import Simulated

TARGETS = [0.05, 0.1, 0.2]
LEVELS = [0.05, 0.01, 0.001, 0.0001]


def default_fdr(data: Path) -> None:
    """The hard cases for two rules in a row: no mediator, or too few for the filter to be sure."""
    simulated = generators.autoregressive(np.random.default_rng(0), 5000, 100, 0.4)
    real = partial(generators.real_mediators, data)
    cases = {
        "No mediator, simulated": (simulated, 0, 400, 0.2),
        "5 weak, simulated": (simulated, 5, 400, 0.2),
        "10 weak, simulated": (simulated, 10, 400, 0.2),
        "No mediator, oasis": (real("oasis"), 0, 234, 0.4),
        "6 planted in oasis": (real("oasis"), 6, 234, 0.4),
        "6 planted in nhanes": (real("nhanes"), 6, 400, 0.3),
        "6 planted in tcga": (real("tcga"), 6, 150, 0.6),
    }
    tables = {}
    for index, (case, (matrix, signals, n, b)) in enumerate(cases.items()):
        decoys = matrix.shape[1] // 3
        planted = gkms.Planted(matrix, signals=signals, exposure_only=decoys, outcome_only=3)
        grid = {"n": n, "a": 0.5, "b": b, "fdr": TARGETS, "replicates": 400}
        tables[case] = swept(f"default-{index}", planted, **grid, methods="lasso", rule="auto")
    publish("default_fdr", by_case(tables))


def stress() -> None:
    lasso = partial(gkms.select, statistic="lasso", incomplete="impute")
    run = partial(swept, methods={"lasso": lasso}, fdr=[0.05, 0.2], replicates=60)
    cases = {
        "40 act on the outcome only, ρ = 0.5": (
            generators.outcome_only,
            {"rho": 0.5, "mediators": 20},
        ),
        "40 act on the outcome only, ρ = 0.9": (
            generators.outcome_only,
            {"rho": 0.9, "mediators": 20},
        ),
        "Each mediator has a null twin at 0.95": (generators.flawed, {"flaw": "twins"}),
        "A fifth of the values are missing": (generators.flawed, {"flaw": "missing"}),
        "Measured with error (reliability 0.7)": (generators.flawed, {"flaw": "error"}),
        "Binary candidates": (generators.discrete, {"kind": "binary"}),
        "Zero-inflated candidates": (generators.discrete, {"kind": "zero-inflated"}),
        "Heavy-tailed candidates": (generators.discrete, {"kind": "heavy-tailed"}),
        "30 subjects, no mediator": (generators.small, {"n": 30, "mediators": 0}),
        "30 subjects, 8 mediators": (generators.small, {"n": 30, "mediators": 8}),
    }
    tables = {
        case: run(f"stress-{index}", generator, **cell)
        for index, (case, (generator, cell)) in enumerate(cases.items())
    }
    publish("stress", by_case(tables))


def noisy(seed: int, noise: str) -> Simulated:
    """Every candidate has path a and heavy tails, and five have path b."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=300)
    m = np.sinh(generators.autoregressive(rng, 300, 200, 0.4)) + 0.5 * x[:, None]
    errors = rng.normal(size=300)
    if noise == "two wild subjects":
        errors[:2] *= 30
    if noise == "unequal":
        errors *= np.abs(m[:, -10:].sum(axis=1)) / 10
    truth = [0, 8, 16, 24, 32]
    return Simulated(x, m, x + 0.2 * m[:, truth].sum(axis=1) + errors, None, truth)


def rarely_exposed(seed: int) -> Simulated:
    """Lognormal candidates whose mean is the same in a tenth of subjects, and spread is twice."""
    rng = np.random.default_rng(seed)
    x = 1.0 * (np.arange(300) < 30)
    m = (rng.lognormal(size=(300, 200)) - np.exp(0.5)) * (1 + x[:, None])
    return Simulated(x, m, rng.normal(size=300), None, [])


def null_p_values() -> None:
    """How often a null p-value falls below a level, as a multiple of that level."""
    cases = {
        f"Path b, noise: {noise}": ("p_b", partial(noisy, noise=noise), 400)
        for noise in ("normal", "two wild subjects", "unequal")
    }
    cases["Path a, rare exposure, skewed candidates"] = ("p_a", rarely_exposed, 100)
    test = partial(gkms.select, rule="conditional", statistic="lasso")
    rows = []
    for name, (column, generate, replicates) in cases.items():
        studies = map(generate, range(replicates))
        nulls = pd.concat(test(**roles(each)).table[column].drop(each.truth) for each in studies)
        ratios = {f"below {level}": (nulls < level).mean() / level for level in LEVELS}
        rows.append({"case": name, "null p-values": len(nulls), **ratios})
    publish("null_p_values", pd.DataFrame(rows))


if __name__ == "__main__":
    parts = (default_fdr, stress, null_p_values)
    run_parts({part.__name__: part for part in parts}, __doc__)
