"""What the conditional rule's weights and sets cost on the paper's settings, in power and time."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from unittest.mock import patch

import pandas as pd
from jax import Array

import gkms_jax as gkms
from benchmarks.common import publish, roles, run_parts, seconds, swept
from benchmarks.power import PAPER, pooled
from gkms_jax.kernels.conditional import linear
from gkms_jax.kernels.program import program
from gkms_jax.selection import sets

REPLICATES = {"linear": 10, "interaction": 2, "cosine": 2}  # of each cell
ROUNDS = 15  # in which the forms take turns, since the machine's speed drifts

conditional = partial(gkms.select, rule="conditional")
hinted_scores = linear.of_candidates.kernel
hinted_test = linear._test


def unhinted_test(row: Array, innovation: Array, *rest: object) -> linear.Scores:
    """A candidate that is all innovation has no hint, so its weight is 1 and its signs are even."""
    return hinted_test(innovation, innovation, *rest)


@program("crowded")
def unhinted_scores(problem, fit, innovations, groups, crowded) -> linear.Scores:
    with patch.object(linear, "_test", unhinted_test):
        return hinted_scores(problem, fit, innovations, groups, crowded)


def no_sets(problem, fit, evidence, unit, share) -> sets.Tree:
    return sets.Tree(units=evidence.shape[1])


@contextmanager
def without_weights() -> Iterator[None]:
    with (
        patch.object(linear, "of_candidates", unhinted_scores),
        patch.object(sets, "tested", no_sets),
    ):
        yield


FORMS = {
    "without weights": (without_weights, conditional),
    "single": (nullcontext, conditional),
    "sets": (nullcontext, partial(conditional, groups="finest")),
}


def weights_power() -> None:
    """Every form meets the same data sets."""
    sweeps = []
    for form, (context, method) in FORMS.items():
        for name, grid in PAPER.items():
            arguments = {"methods": {form: method}, "replicates": REPLICATES[name]}
            with context():
                sweeps.append(swept(f"weights-{name}-{form}", name, **grid, **arguments))
    publish("weights_power", pooled(sweeps))


def seconds_by_form(**arguments: object) -> dict[str, float]:
    times = {}
    for form, (context, method) in FORMS.items():
        with context():
            times[form] = seconds(partial(method, **arguments))
    return times


def weights_time() -> None:
    cases = {
        "Linear, ρ = 0, lasso": (gkms.simulate(rho=0), "lasso"),
        "Linear, ρ = 0.6, lasso": (gkms.simulate(rho=0.6), "lasso"),
        "Linear, ρ = 0.6": (gkms.simulate(rho=0.6), "auto"),
        "Interaction, ρ = 0.5": (gkms.simulate("interaction", rho=0.5), "auto"),
        "Cosine, ρ = 0.3": (gkms.simulate("cosine", p=400, rho=0.3), "auto"),
    }
    rows = []
    for case, (study, statistic) in cases.items():
        rounds = [seconds_by_form(**roles(study), statistic=statistic) for _ in range(1 + ROUNDS)]
        warm = pd.DataFrame(rounds[1:]).median()
        plain = warm.pop("without weights")
        ratios = (warm / plain).add_suffix(", times as long")
        rows.append({"case": case, "without weights s": plain, **ratios})
    publish("weights_time", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts({part.__name__: part for part in (weights_power, weights_time)}, __doc__)
