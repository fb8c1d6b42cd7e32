"""The partial likelihood of Cox (1972), with the treatment of ties of Breslow (1974).

Subjects lie along the first axis. `counts` says how often each one is in the data, and may be 0.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


class RiskSets(NamedTuple):
    """Subject i's risk set is the subjects `latest_first`, up to position `last_at_risk[i]`."""

    latest_first: Int[Array, " n"] | slice
    last_at_risk: Int[Array, " n"]

    def total(self, values: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
        """The sum of `values` over each subject's risk set."""
        return jnp.cumsum(values[self.latest_first], axis=0)[self.last_at_risk]

    def total_risk(self, risk: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
        """The same, kept positive where a fold or a resample leaves nobody at risk."""
        floor = 1e-150 if risk.dtype == jnp.float64 else 1e-18  # its square does not underflow
        return jnp.maximum(self.total(risk), floor)


def risk_sets(time: Float[Array, " n"]) -> RiskSets:
    latest_first = jnp.argsort(-time)
    last_at_risk = jnp.searchsorted(-time[latest_first], -time, side="right") - 1
    return RiskSets(latest_first, last_at_risk)


def sorted_risk_sets(first_tied: Int[Array, " n"]) -> RiskSets:
    """For subjects already in order of time, given the first who shares each one's time."""
    return RiskSets(slice(None, None, -1), len(first_tied) - 1 - first_tied)


def terms(
    sets: RiskSets,
    event: Float[Array, "n ..."],
    eta: Float[Array, "n ..."],
    counts: Float[Array, "n ..."],
) -> Float[Array, "n ..."]:
    """Each subject's term of the negative log partial likelihood."""
    log_risk = eta - jax.lax.stop_gradient(eta.max(axis=0))
    at_risk = sets.total_risk(counts * jnp.exp(log_risk))
    return event * (jnp.log(at_risk) - log_risk)
