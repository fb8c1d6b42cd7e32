"""Bias and coverage of the effects: their decompositions and ratios, designs and trees.

Every case is simulated: 500 rows, a confounder, and two mediators with correlated errors. The truth
comes from a million subjects under both exposures, 0 and 1. About 6 core-minutes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

import gkms_jax as gkms
from benchmarks.common import publish, run_parts
from gkms_jax.aliases import Settings
from gkms_jax.study import adjustment

ROWS = 500
# Fewer resamples than the defaults, to afford more studies. The intervals allow for that.
RESAMPLES = 119
TREE_RESAMPLES = 20
EVERYONE = 1_000_000
CLUSTER = np.repeat(np.arange(125), [1, 3, 5, 7] * 31 + [4])
Array = np.ndarray


def straight(x: Array, v: Array, errors: Array) -> Array:
    return 0.5 * x + 0.3 * v + errors


def additive(x: Array, v: Array, m: Array) -> Array:
    return 0.4 * x + 0.5 * m[0] + 0.3 * m[1] + 0.3 * v


def continuous(eta: Array, noise: Array) -> Array:
    return eta + noise


def binary(eta: Array, noise: Array) -> Array:
    return expit(eta) > ndtr(-noise)


@dataclass(frozen=True)
class Case:
    """`scale` takes the linear predictor to the scale of the effects."""

    exposure: Callable[[Array, Array], Array] = lambda v, noise: 0.4 * v + noise
    predictor: Callable[[Array, Array, Array], Array] = additive
    outcome: Callable[[Array, Array], Array] = continuous
    scale: Callable[[Array], Array] = lambda eta: eta
    sampling: str = "simple"
    options: Settings = field(default_factory=dict)


def interacting(strength: float) -> Case:
    return Case(
        exposure=lambda v, noise: 1.0 * (0.4 * v + noise > 0),
        predictor=lambda x, v, m: additive(x, v, m) + strength * x * m.sum(axis=0),
    )


def ratios(scale: str) -> Case:
    case = interacting(0.4)
    return replace(
        case,
        predictor=lambda x, v, m: case.predictor(x, v, m) - 1,
        outcome=binary,
        scale=expit,
        options={"interaction": True, "scale": scale},
    )


def curved(signal: Callable[[Array], Array]) -> Case:
    """Of a shape that the trees' smooth start cannot express."""
    return Case(
        predictor=lambda x, v, m: 0.4 * x + signal(m) + 0.3 * v, options={"model": "boosting"}
    )


CASES = {
    "clusters": Case(sampling="clusters"),
    "weights": Case(sampling="weights"),
    "case-control": Case(
        predictor=lambda x, v, m: additive(x, v, m) - 3.8,
        outcome=binary,
        scale=expit,
        sampling="cases",
    ),
    "interaction": interacting(0.6),
    "weak interaction": interacting(0.15),
    "weak interaction, asked for": replace(interacting(0.15), options={"interaction": True}),
    "risk ratios, interaction": ratios("risk-ratio"),
    "odds ratios, interaction": ratios("odds-ratio"),
}
DECOMPOSED = ["interaction", "risk ratios, interaction", "odds ratios, interaction"]
CURVED = {
    "cosine, boosting": curved(lambda m: np.cos(m).sum(axis=0)),
    "step, boosting": curved(lambda m: (m > 0.5).sum(axis=0)),
}
#: A case's name, its resamples and its number of studies.
RUNS = [
    *((name, RESAMPLES, 1000) for name in DECOMPOSED),
    *((name, 0, 600) for name in CASES if name not in DECOMPOSED),
    *((name, TREE_RESAMPLES, 100) for name in CURVED),
]


def chance(random: np.random.Generator, n: int, clustered: bool = False) -> Array:
    """Standard normal rows: v, the exposure's noise, two mediators' errors, the outcome's noise."""
    rows = random.standard_normal((5, n))
    if clustered:
        rows = 0.3**0.5 * rows + 0.7**0.5 * random.standard_normal((5, n))[:, CLUSTER]
    rows[3] = 0.3 * rows[2] + 0.91**0.5 * rows[3]
    return rows


def truth(case: Case) -> tuple[Array, float]:
    """The decomposition, in the order of its rows, and the proportion; and the outcome's mean."""
    v, noise, *errors, _ = chance(np.random.default_rng(0), EVERYONE)

    def mean(x: Array | float, x_of_mediators: Array | float) -> float:
        mediators = straight(x_of_mediators + 0 * v, v, np.array(errors))
        return float(case.scale(case.predictor(x + 0 * v, v, mediators)).mean())

    means = np.array([mean(0, 0), mean(1, 0), mean(0, 1), mean(1, 1)])
    link = {"risk-ratio": np.log, "odds-ratio": logit}.get(case.options.get("scale", ""))
    none, directly, through, both = means if link is None else link(means)
    effects = np.array([directly - none, both - directly, both - through, through - none])
    effects = np.append(effects, (effects[:2] + effects[2:]) / 2)
    proportion = (means[3] - means[1]) / (means[3] - means[0])
    x = case.exposure(v, noise)
    return np.append(effects if link is None else np.exp(effects), proportion), mean(x, x)


def sample(case: Case, seed: int, prevalence: float) -> Settings:
    random = np.random.default_rng([1, seed])
    n = {"weights": 20, "cases": 30}.get(case.sampling, 1) * ROWS
    v, noise, *errors, outcome_noise = chance(random, n, case.sampling == "clusters")
    x = case.exposure(v, noise)
    m = straight(x, v, np.array(errors))
    y = case.outcome(case.predictor(x, v, m), outcome_noise)
    rows = np.arange(ROWS)
    design: Settings = {}
    if case.sampling == "clusters":
        design["clusters"] = CLUSTER
    elif case.sampling == "weights":  # high outcomes are four times as likely to be sampled
        inclusion = np.where(y > 0.5, 1, 0.25)
        rows = np.flatnonzero(random.random(n) < inclusion)[:ROWS]
        design["weights"] = 1 / inclusion[rows]
    elif case.sampling == "cases":
        rows = np.concatenate([np.flatnonzero(y == level)[: ROWS // 2] for level in (0, 1)])
        design["prevalence"] = prevalence
    roles = {"exposure": x, "mediators": m.T, "outcome": y, "confounders": v}
    return {role: values[rows] for role, values in roles.items()} | design


def measure(name: str, bootstrap: int, studies: int) -> Settings:
    case = (CASES | CURVED)[name]
    true, prevalence = truth(case)
    runs = []
    for seed in range(studies):
        options = {"reference": 0, "exposed": 1, "bootstrap": bootstrap, "seed": seed}
        effects = gkms.estimate_effects(**sample(case, seed, prevalence), **options, **case.options)
        runs.append(np.vstack([effects.decomposition.to_numpy()[:, :3], effects.proportion]))
    estimate, low, high = np.transpose(runs, (2, 0, 1))
    covered = np.mean((low <= true) & (true <= high), axis=0)
    return {
        "case": name,
        "bootstrap": bootstrap,
        "studies": studies,
        "true_indirect": round(true[1], 3),
        "bias": round(np.mean(estimate[:, 1]) - true[1], 3),
        "least_coverage": covered[:6].min(),
        "most_coverage": covered[:6].max(),
        "proportion_coverage": covered[6],
    }


def effects_coverage() -> None:
    # The confounder is straight. A term that a study gained by chance would compile a new shape.
    adjustment.LEVEL = 0
    rows = [measure(name, bootstrap, studies) for name, bootstrap, studies in RUNS]
    publish("effects_coverage", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts({"effects_coverage": effects_coverage}, __doc__)
