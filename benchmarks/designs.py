"""The FDR in study designs other than an independent random sample."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd

import gkms_jax as gkms
from benchmarks.common import MEASURES, publish, run_parts, swept
from benchmarks.generators import autoregressive

N, P = 600, 60
FOLLOWERS = 30  # candidates with path a; the first `mediators` of them have path b too
ACTING = slice(45, 60)  # candidates with path b alone


def _study(x, m, y, mediators, confounders=None, **design):
    truth = list(range(mediators))
    return SimpleNamespace(
        exposure=x, mediators=m, outcome=y, confounders=confounders, truth=truth, **design
    )


def _signal(m, mediators, b):
    return b * (m[:, :mediators].sum(axis=1) + m[:, ACTING].sum(axis=1))


def _clustered(rng, sizes, mediators, shared, visits=False):
    who = np.repeat(np.arange(len(sizes)), sizes)

    def noise(share, *shape):
        between = rng.normal(size=(len(sizes), *shape))[who]
        return np.sqrt(share) * between + np.sqrt(1 - share) * rng.normal(size=(N, *shape))

    x = noise(0.5) if visits else 1.0 * (rng.random(len(sizes)) < 0.5)[who]
    m = noise(shared, P)
    m[:, :FOLLOWERS] += (0.4 if visits else 0.8) * x[:, None]
    y = x + _signal(m, mediators, 0.3) + 1.5 * noise(np.mean(shared))
    return _study(x, m, y, mediators, clusters=who)


def fours(rng, mediators):
    return _clustered(rng, [4] * (N // 4), mediators, 0.8)


def unequal(rng, mediators):
    """Clusters of 1 to 8, an exposure that varies within them, and candidates of every ICC."""
    return _clustered(rng, [1, 1, 2, 3, 5, 8] * 30, mediators, rng.uniform(0.1, 0.95, P), True)


def diagnosed(rng, mediators):
    """Five visits each of 120 subjects, whose binary outcome does not change."""
    study = _clustered(rng, [5] * (N // 5), mediators, 0.8)
    score = study.outcome.reshape(-1, 5).mean(axis=1)
    study.outcome = (score > np.median(score))[study.clusters]
    return study


def moderated(rng, mediators):
    """The exposure acts more strongly in one sex, on the candidates and directly."""
    x, sex = 1.0 * (rng.random((2, N)) < 0.5)
    m = autoregressive(rng, N, P, 0.3)
    m[:, :FOLLOWERS] += (x * (0.3 + sex))[:, None]
    y = x * (0.3 + 1.5 * sex) + _signal(m, mediators, 0.2) + rng.normal(size=N)
    return _study(x, m, y, mediators, sex)


def interacting(rng, mediators, gaps=0.0, slopes=(-0.8, 0, 0.8)):
    """Age acts on everything, with a slope that differs by site."""
    site = rng.integers(3, size=N)
    age = rng.normal(size=N)
    effect = age * np.take(slopes, site)
    x = effect + rng.normal(size=N)
    m = autoregressive(rng, N, P, 0.3) + effect[:, None]
    m[:, :FOLLOWERS] += 0.3 * x[:, None]
    y = x + 2 * effect + _signal(m, mediators, 0.2) + rng.normal(size=N)
    age[rng.random(N) < gaps] = np.nan
    confounders = pd.DataFrame({"age": age, "site": np.take(list("abc"), site)})
    return _study(x, m, y, mediators, confounders)


def _population(rng, mediators, size):
    x = 1.0 * (rng.random(size) < 0.3)
    m = rng.standard_normal((size, P), np.float32)
    m[:, :mediators] += 0.8 * x[:, None]
    return x, m


def case_control(rng, mediators):
    x, m = _population(rng, mediators, 16_000)
    risk = 2.5 * x + _signal(m, mediators, 0.5) + rng.logistic(size=len(x))
    y = risk > np.quantile(risk, 0.98)
    rows = np.r_[np.flatnonzero(y)[: N // 2], np.flatnonzero(~y)[: N // 2]]
    return _study(x[rows], m[rows], y[rows], mediators, prevalence=0.02)


def survey(rng, mediators):
    """The exposed with a high outcome, and the unexposed with a low one, are oversampled."""
    x, m = _population(rng, mediators, 3000)
    noise = rng.normal(size=len(x))
    y = x + _signal(m, mediators, 0.3) + noise
    chance = np.where((m[:, ACTING].sum(axis=1) + noise > 0) == (x > 0), 0.8, 0.16)
    rows = np.flatnonzero(rng.random(len(x)) < chance)[:N]
    return _study(x[rows], m[rows], y[rows], mediators, weights=1 / chance[rows])


def weighted_fours(rng, mediators):
    """Clusters of four, with weights that vary within them and follow nothing."""
    study = fours(rng, mediators)
    study.weights = rng.lognormal(sigma=0.6, size=N)
    return study


DESIGNS = {
    "fours": fours,
    "clusters of 1 to 8": unequal,
    "age × site": interacting,
    "binary outcome, five visits": diagnosed,
    "exposure × sex": moderated,
    "case-control": case_control,
    "survey": survey,
    "fours with weights": weighted_fours,
    "age missing in 40%": partial(interacting, gaps=0.4, slopes=(0.8, 0.8, 0.8)),
}


def designed(seed, design, mediators):
    return DESIGNS[design](np.random.default_rng(seed), mediators)


def undeclared(*, clusters=None, weights=None, prevalence=None, **arguments):
    """The filter as if the rows were a random sample."""
    return gkms.select(**arguments, statistic="lasso", rule="knockoffs")


def designs() -> None:
    """With no mediator a replicate's FDP is 0 or 1, so that case has more of them."""
    default = partial(gkms.select, incomplete="impute")
    lasso = {"lasso": partial(default, statistic="lasso")}
    ignored = {"lasso, design not declared": undeclared}
    declarable = [name for name in DESIGNS if not name.startswith(("age", "exposure"))]
    runs = [
        (list(DESIGNS), 0, lasso, 100),
        (list(DESIGNS), 10, lasso, 40),
        (declarable, [0, 10], ignored, 40),
        (["fours", "case-control", "survey"], [0, 10], {"default": default}, 10),
    ]
    tables = [
        swept(
            f"designs-{index}",
            designed,
            design=names,
            mediators=count,
            methods=methods,
            replicates=replicates,
        )
        for index, (names, count, methods, replicates) in enumerate(runs)
    ]
    table = pd.concat(tables).sort_values("design", kind="stable")
    publish("designs", table[["design", "mediators", "target", "method", *MEASURES]])


if __name__ == "__main__":
    run_parts({"designs": designs}, __doc__)
