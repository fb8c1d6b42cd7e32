"""Bias and coverage of the tree models' effects, on data with known effects. About 4 core-minutes.

Six simulated mediators have errors correlated at 0.3, and a confounder acts on everything. The
exposure goes from 0 to 1 and moves every mediator by 0.5. The last mediator does not act on the
outcome. The tree models' smooth start can express the "interaction" outcome exactly,
but not "cosine" or "step". All settings and models share their random numbers, so their Monte Carlo
errors move together.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache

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
    """The direct, indirect and total effects."""
    _, mediators = unexposed(np.random.default_rng(0), 2_000_000)
    indirect = np.mean(SIGNALS[setting](mediators + ALPHA) - SIGNALS[setting](mediators))
    return np.array([DIRECT, indirect, DIRECT + indirect])


def replicate(setting: str, model: str, seed: int) -> pd.DataFrame:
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
    options = {"model": model, "bootstrap": TREE_RESAMPLES, "reference": 0, "exposed": 1}
    return gkms.estimate_effects(**data, **options, seed=seed).summary


def measure(setting: str, model: str, replicates: int) -> dict[str, object]:
    runs = [replicate(setting, model, seed) for seed in range(replicates)]
    estimate, low, high, _ = np.transpose(runs, (2, 0, 1))
    truth = true_effects(setting)
    covered = np.mean((low <= truth) & (truth <= high), axis=0)
    row = {"outcome": setting, "model": model, "true_indirect": truth[1]}
    row |= mean_and_error("bias", estimate[:, 1] - truth[1])
    names = ("direct_coverage", "indirect_coverage", "total_coverage")
    return row | dict(zip(names, covered, strict=True))


def mean_and_error(name: str, values: np.ndarray) -> dict[str, float]:
    return {name: values.mean(), f"{name}_se": values.std(ddof=1) / len(values) ** 0.5}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    replicates = parser.parse_args().replicates
    warnings.simplefilter("ignore", gkms.GkmsWarning)
    models = ("boosting", "forest")
    rows = [measure(setting, model, replicates) for setting in SIGNALS for model in models]
    publish("effects_gformula", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
