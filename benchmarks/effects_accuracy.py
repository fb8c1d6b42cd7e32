"""Bias and coverage of `estimate_effects` on data with known effects. About 5 core-minutes.

Six simulated mediators have errors correlated at 0.3, and a confounder acts on everything. The
exposure goes from 0 to 1 and moves every mediator by 0.5. The last mediator does not act on the
outcome. The tree models' smooth start can express the "linear" and "interaction" outcomes exactly,
but not "cosine" or "step". All settings and models share their random numbers, so their Monte Carlo
errors move together.
"""

import argparse
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import gkms_jax as gkms
from benchmarks.common import publish

ROWS = 500
MEDIATORS = 6
ALPHA = 0.5
DIRECT = 0.5
RHO = 0.3
NOISE = 0.5
# Fewer than the default, to afford more replicates. The t interval allows for that.
TREE_RESAMPLES = 20
SIGNALS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": lambda m: 0.4 * m[:, :5].sum(axis=1),
    "interaction": lambda m: 0.5 * (m[:, :4] * m[:, 1:5]).sum(axis=1),
    "cosine": lambda m: np.cos(m[:, :5]).sum(axis=1),
    "step": lambda m: (m[:, :5] > 0.5).sum(axis=1),
}


def unexposed(random: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The confounder, and the mediators under an exposure of 0."""
    confounder, shared = random.standard_normal((2, n, 1))
    errors = RHO**0.5 * shared + (1 - RHO) ** 0.5 * random.standard_normal((n, MEDIATORS))
    return confounder[:, 0], 0.3 * confounder + errors


@cache
def true_effects(setting: str) -> np.ndarray:
    """Each mediator's indirect effect, then the direct, indirect and total effects."""
    _, mediators = unexposed(np.random.default_rng(0), 2_000_000)
    signal = SIGNALS[setting]
    baseline = signal(mediators).mean()
    shifts = ALPHA * np.vstack([np.eye(MEDIATORS), np.ones(MEDIATORS)])
    *each, indirect = (signal(mediators + shift).mean() - baseline for shift in shifts)
    return np.array([*each, DIRECT, indirect, DIRECT + indirect])


def replicate(setting: str, seed: int, **options: Any) -> tuple[np.ndarray, float]:
    """(estimate, low, high) for each of `true_effects`, and the null mediator's p for β."""
    random = np.random.default_rng([1, seed])
    confounder, mediators = unexposed(random, ROWS)
    exposure = 0.5 * confounder + 0.75**0.5 * random.standard_normal(ROWS)
    mediators += ALPHA * exposure[:, None]
    noise = random.normal(0, NOISE, ROWS)
    outcome = DIRECT * exposure + SIGNALS[setting](mediators) + confounder + noise
    data = {
        "exposure": exposure,
        "mediators": mediators,
        "outcome": outcome,
        "confounders": confounder,
    }
    effects = gkms.estimate_effects(**data, reference=0, exposed=1, seed=seed, **options)
    each = effects.table[["indirect", "indirect_low", "indirect_high"]]
    overall = effects.summary[["estimate", "low", "high"]]
    return np.vstack([each, overall]), effects.table["beta_p"].iloc[-1]


def measure(setting: str, model: str, bootstrap: int, replicates: int) -> pd.DataFrame:
    runs = [
        replicate(setting, seed, model=model, bootstrap=bootstrap) for seed in range(replicates)
    ]
    estimate, low, high = np.array([intervals for intervals, _ in runs]).transpose(2, 0, 1)
    truth = true_effects(setting)
    rows = []
    measures = {
        "bias": estimate - truth,
        "coverage": (low <= truth) & (truth <= high),
        "width": high - low,
    }
    groups = {
        "direct": [6],
        "indirect": [7],
        "total": [8],
        "each mediator": range(5),
        "null mediator": [5],
    }
    for effect, columns in groups.items():
        row = {"setting": setting, "model": model, "bootstrap": bootstrap, "replicates": replicates}
        row |= {"effect": effect, "truth": truth[columns].mean()}
        for name, values in measures.items():
            row |= mean_and_error(name, values[:, columns].mean(axis=1))
        rows.append(row)
    rows[-1] |= mean_and_error("beta_rejected", np.array([p <= 0.05 for _, p in runs]))
    return pd.DataFrame(rows).drop(columns="width_se")


def mean_and_error(name: str, values: np.ndarray) -> dict[str, float]:
    return {name: values.mean(), f"{name}_se": values.std(ddof=1) / len(values) ** 0.5}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--linear-replicates", type=int, default=1000)
    parser.add_argument("--tree-replicates", type=int, default=100)
    arguments = parser.parse_args()
    linear = [
        measure("linear", "linear", bootstrap, arguments.linear_replicates)
        for bootstrap in (0, 1000)
    ]
    publish("effects_linear", pd.concat(linear))
    trees = [
        measure(setting, model, TREE_RESAMPLES, arguments.tree_replicates)
        for setting in SIGNALS
        for model in ("boosting", "forest")
    ]
    publish("effects_gformula", pd.concat(trees))


if __name__ == "__main__":
    main()
