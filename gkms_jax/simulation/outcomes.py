"""Simulated exposures and outcomes of each kind, from standard normal numbers.

Shares are met exactly, so that no replicate lacks cases.
"""

from typing import Literal

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float, Int

from gkms_jax.kernels.shapes import PerSubject

PlantedFamily = Literal["gaussian", "binomial", "poisson", "cox"]

#: The exposure's own effect on the linear predictor. On a log scale, 1 would swamp the rest.
DIRECT = {"gaussian": 1.0, "binomial": 0.3, "poisson": 0.3, "cox": 0.3}
COUNT_NOISE = 0.5  # SD of the log mean: real counts vary more than Poisson's


def highest(scores: PerSubject, share: float) -> PerSubject:
    """1 for this share of the subjects, and 0 for the rest."""
    return (_places(scores) < jnp.round(share * len(scores))).astype(scores.dtype)


def outcome_of(
    key: Array, eta: PerSubject, noise: PerSubject, family: PlantedFamily, rate: float | None
) -> Float[Array, "n ..."]:
    """`eta` is on the scale of the mean, the log odds, the log mean or the log hazard."""
    if family == "gaussian":
        return eta + noise
    assert rate is not None
    if family == "binomial":
        logistic = log_ndtr(noise) - log_ndtr(-noise)
        return highest(eta + logistic, rate)
    if family == "poisson":
        means = rate * len(eta) * jax.nn.softmax(eta + COUNT_NOISE * noise)
        return jax.random.poisson(key, means).astype(eta.dtype)
    # Cox's model sees only the order of the times. Follow-up ends once `rate` have had the event.
    gumbel = -jnp.log(-log_ndtr(noise))
    order = _places(eta + gumbel)
    events = jnp.round(rate * len(eta))
    return jnp.stack([jnp.minimum(order, events), order < events], axis=1).astype(eta.dtype)


def _places(scores: PerSubject) -> Int[Array, " n"]:
    """From 0 for the highest score."""
    return (-scores).argsort().argsort()
