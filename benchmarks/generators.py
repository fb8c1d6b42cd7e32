"""Simulated settings beyond the paper's, on which the defaults are checked."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from gkms_jax.simulation.settings import Simulated

SIGNALS = 18
SHAPES = {
    "steps": lambda x, m: 0.5 * (m > np.resize([-0.5, 0.3, 1.0], SIGNALS)),
    "three-way": lambda x, m: 0.7 * m[:, 0::3] * m[:, 1::3] * m[:, 2::3],
    "saturation": lambda x, m: 0.25 * np.tanh(3 * m),
    "exposure x mediator": lambda x, m: 0.25 * x[:, None] * m,
}


def autoregressive(rng, n, p, phi, factor=0.3):
    """Unit variance: one shared factor, plus an AR(1) process along the columns."""
    local = lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=(n, p + 50)))[:, 50:]
    return np.sqrt(factor) * rng.normal(size=(n, 1)) + np.sqrt(1 - factor) * local


def _exposed(rng, errors, signals, strength):
    """The true mediators and as many decoys follow the exposure."""
    n, p = errors.shape
    x = rng.normal(size=n)
    order = rng.permutation(p)
    errors[:, order[: 2 * signals]] += strength * x[:, None] * rng.choice([-1, 1], 2 * signals)
    return x, errors, order[:signals]


def _signed_sum(rng, terms):
    return terms @ rng.choice([-1.0, 1.0], terms.shape[1])


def shaped(seed, shape):
    rng = np.random.default_rng(seed)
    x, m, truth = _exposed(rng, autoregressive(rng, 1000, 100, 0.4), SIGNALS, 0.5)
    y = x + _signed_sum(rng, SHAPES[shape](x, m[:, truth])) + rng.normal(size=len(x))
    return Simulated(x, m, y, None, truth.tolist())


def other_outcomes(seed, family):
    rng = np.random.default_rng(seed)
    x, m, truth = _exposed(rng, autoregressive(rng, 600, 60, 0.4), 15, 0.5)
    eta = 0.3 * x + 0.4 * _signed_sum(rng, m[:, truth])
    n = len(x)
    # All four are drawn, in this order, so that each keeps its random numbers.
    binary = eta > rng.logistic(size=n)
    utilities = np.outer(eta, [-1, 0, 1]) + rng.gumbel(size=(n, 3))
    counts = rng.poisson(np.exp(0.4 * eta))
    time = rng.exponential(np.exp(-0.6 * eta))
    outcomes = {
        "binomial": binary,
        "multinomial": np.array(["a", "b", "c"])[utilities.argmax(1)],
        "poisson": counts,
        "cox": np.column_stack([np.minimum(time, 2), time < 2]),
    }
    return Simulated(x, m, outcomes[family], None, truth.tolist())


def discrete(seed, kind):
    """Every mediator follows the exposure, so the FDR rests on path b's knockoffs alone."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=600)
    z = autoregressive(rng, 600, 60, 0.6) + 0.5 * x[:, None]
    m = {
        "binary": 1.0 * (z > 0.3),
        "zero-inflated": np.maximum(np.exp(z) - 1, 0),
        "heavy-tailed": np.sinh(1.5 * z),
    }[kind]
    truth = rng.permutation(60)[:15]
    y = x + 0.3 * _signed_sum(rng, m[:, truth] / m[:, truth].std(axis=0)) + rng.normal(size=600)
    return Simulated(x, m, y, None, truth.tolist())


def outcome_only(seed, rho, mediators):
    """Forty variables act on the outcome without following the exposure, and all share a factor."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=1000)
    m = autoregressive(rng, 1000, 100, 0, factor=rho)
    m[:, 40 : 40 + mediators] += 0.3 * x[:, None]
    y = x + 0.3 * m[:, : 40 + mediators].sum(axis=1) + 0.4 * rng.normal(size=1000)
    return Simulated(x, m, y, None, list(range(40, 40 + mediators)))


def small(seed, n, mediators):
    """Forty candidates that all follow the exposure, so that path b decides."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    m = autoregressive(rng, n, 40, 0.4) + 0.8 * x[:, None]
    truth = rng.permutation(40)[:mediators]
    y = x + 0.8 * m[:, truth].sum(axis=1) + rng.normal(size=n)
    return Simulated(x, m, y, None, truth.tolist())


def flawed(seed, flaw):
    """All mediators follow the exposure. Each true one has a null twin, or its values are poor."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=600)
    m = autoregressive(rng, 600, 60, 0.6)
    truth = np.arange(0, 60, 4)
    if flaw == "twins":
        m[:, truth + 1] = 0.95 * m[:, truth] + np.sqrt(1 - 0.95**2) * rng.normal(size=(600, 15))
    m += 0.5 * x[:, None]
    y = x + 0.3 * _signed_sum(rng, m[:, truth]) + rng.normal(size=600)
    if flaw == "missing":
        m[rng.random(m.shape) < 0.2] = np.nan
    if flaw == "error":
        m += 0.65 * rng.normal(size=m.shape)
    return Simulated(x, m, y, None, truth.tolist())


def few_mediators(seed, mediators, shape="linear", b=0.5, n=1000):
    """With 20 candidates that have path a alone, and 5 with path b alone."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    m = autoregressive(rng, n, 100, 0.4)
    order = rng.permutation(100)
    m[:, order[: mediators + 20]] += 0.5 * x[:, None]
    acting = m[:, np.r_[order[:mediators], order[-5:]]]
    terms = b * acting if shape == "linear" else np.cos(1.5 * acting)
    y = x + terms.sum(axis=1) + rng.normal(size=n)
    return Simulated(x, m, y, None, order[:mediators].tolist())


def curved_pairs(seed):
    """Each odd mediator follows the square of the one before it. The outcome follows curves."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=600)
    m = rng.normal(size=(600, 60))
    m[:, 1::2] = 0.6 * m[:, 1::2] + 0.8 * (m[:, ::2] ** 2 - 1) / 2**0.5
    truth = 2 * rng.permutation(30)[:10]
    y = x + 0.17 * (m[:, truth] + m[:, truth] ** 2).sum(axis=1) + rng.normal(size=600)
    return Simulated(x, m + 0.5 * x[:, None], y, None, truth.tolist())


def real_mediators(folder: Path, name: str) -> pd.DataFrame:
    """A public matrix, from the folder that docs/benchmarks.md describes."""
    if name in ("tcga", "nhanes", "oasis"):
        return pd.read_csv(folder / "known" / name / "mediators.csv.gz", index_col="id").dropna()
    pattern = {"abide": "abide/stats/*.tsv", "piop2": "piop2/fs_stats/*.tsv"}[name]
    files = sorted(folder.glob(pattern))
    if not files:
        raise SystemExit(f"{folder} has no {pattern}")
    tables = [pd.read_csv(file, sep="\t", index_col=0) for file in files]
    return pd.concat(tables, axis=1, keys=range(len(tables))).dropna()
