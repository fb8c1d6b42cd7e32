"""Simulated exposures and outcomes of each kind, from standard normal numbers.

Shares are met exactly, so that no replicate lacks cases. `n` counts the subjects before any padding.
"""

from typing import Literal

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float, Int

from gkms_jax.kernels.padding import Count, cleared, is_real, mean, real_count
from gkms_jax.kernels.shapes import PerSubject

PlantedFamily = Literal["gaussian", "binomial", "poisson", "cox"]

#: The exposure's own effect on the linear predictor. On a log scale, 1 would swamp the rest.
DIRECT = {"gaussian": 1.0, "binomial": 0.3, "poisson": 0.3, "cox": 0.3}
COUNT_NOISE = 0.5  # SD of the log mean: real counts vary more than Poisson's


def highest(scores: PerSubject, share: float, n: Count) -> PerSubject:
    """1 for this share of the subjects, and 0 for the rest."""
    return (_places(scores, n) < _how_many(share, n, len(scores))).astype(scores.dtype)


def outcome_of(
    key: Array,
    eta: PerSubject,
    noise: PerSubject,
    family: PlantedFamily,
    rate: float | None,
    n: Count,
) -> Float[Array, "n *columns"]:
    """`eta` is on the scale of the mean, the log odds, the log mean or the log hazard."""
    if family == "gaussian":
        return eta + noise
    assert rate is not None
    if family == "binomial":
        logistic = log_ndtr(noise) - log_ndtr(-noise)
        return highest(eta + logistic, rate, n)
    if family == "poisson":
        log_mean = cleared(eta + COUNT_NOISE * noise, n)
        relative = jnp.exp(log_mean - log_mean.max())
        keys = jax.random.split(key, len(eta))  # one each, so that padding changes no count
        counts = jax.vmap(jax.random.poisson)(keys, rate * relative / mean(relative, n))
        return counts.astype(eta.dtype)
    # Cox's model sees only the order of the times. Follow-up ends once `rate` have had the event.
    gumbel = -jnp.log(-log_ndtr(noise))
    order = _places(eta + gumbel, n)
    events = _how_many(rate, n, len(eta))
    return jnp.stack([jnp.minimum(order, events), order < events], axis=1).astype(eta.dtype)


def _places(scores: PerSubject, n: Count) -> Int[Array, " n"]:
    """From 0 for the highest score. Padding comes last."""
    return jnp.where(is_real(n, len(scores)), -scores, jnp.inf).argsort().argsort()


def _how_many(share: float, n: Count, length: int) -> Int[Array, ""]:
    return jnp.round(share * real_count(n, length)).astype(jnp.int32)
