"""Small simulated studies. They share one shape, since each new one costs seconds to compile."""

import numpy as np

import gkms_jax as gkms

N, P = 300, 40


def roles(study, **changes):
    names = ("exposure", "mediators", "outcome", "confounders")
    return {name: getattr(study, name) for name in names} | changes


def linear(seed=0, **settings):
    return gkms.simulate("linear", **{"n": N, "p": P, "a": 0.8, "seed": seed, **settings})


def exposed(seed, signal, draw_outcome=None):
    """Every mediator has a strong path a, so the sign of W is path b's.

    `signal` maps the exposure and the mediators to the outcome's linear predictor.
    """
    rng = np.random.default_rng(seed)
    x, v = rng.normal(size=(2, N))
    m = 0.6 * x[:, None] + 0.4 * rng.normal(size=(N, 1)) + 0.8 * rng.normal(size=(N, P))
    eta = signal(x, m)
    y = eta + 0.5 * rng.normal(size=N) if draw_outcome is None else draw_outcome(rng, eta)
    return {"exposure": x, "mediators": m, "outcome": y, "confounders": v}


def scores(selected, truth):
    """Power and false discovery proportion."""
    found, truth = set(selected), set(truth)
    return len(found & truth) / max(len(truth), 1), len(found - truth) / max(len(found), 1)


def assert_fdr_held(proportions, target=0.2):
    error = np.std(proportions, ddof=1) / np.sqrt(len(proportions))
    assert np.mean(proportions) <= target + 2 * error
