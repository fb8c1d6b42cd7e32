"""The partial likelihood of Cox (1972), with the treatment of ties of Breslow (1974).

Subjects lie along the first axis. `counts` says how often each one is in the data, and may be 0.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


class RiskSets(NamedTuple):
    """Subject i's risk set is the subjects `latest_first`, up to position `boundary[i]`.

    Subjects who are already in order of time need no `latest_first`. A risk set then runs from
    `boundary[i]`, the first who shares that time, to the end.
    """

    boundary: Int[Array, " n"]
    latest_first: Int[Array, " n"] | None = None

    def total(self, values: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
        """The sum of `values` over each subject's risk set."""
        if self.latest_first is None:
            return jax.lax.cumsum(values, reverse=True)[self.boundary]
        return jnp.cumsum(values[self.latest_first], axis=0)[self.boundary]

    def total_risk(self, risk: Float[Array, "n ..."]) -> Float[Array, "n ..."]:
        """The same, kept positive where a fold or a resample leaves nobody at risk."""
        floor = 1e-150 if risk.dtype == jnp.float64 else 1e-18  # its square does not underflow
        return jnp.maximum(self.total(risk), floor)


def risk_sets(time: Float[Array, " n"]) -> RiskSets:
    latest_first = jnp.argsort(-time)
    last_at_risk = jnp.searchsorted(-time[latest_first], -time, side="right") - 1
    return RiskSets(last_at_risk, latest_first)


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
