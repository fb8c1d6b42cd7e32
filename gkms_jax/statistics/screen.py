"""Narrow very many candidates to a few hundred, treating a mediator and its knockoff alike."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.models.splines import spline_terms
from gkms_jax.statistics.lasso import Lasso
from gkms_jax.statistics.protocol import Importance, Statistic, measured, name_of

SCREEN_ABOVE = 1500
KEPT = 500


@dataclass(frozen=True)
class Screened:
    """Runs a statistic on the pairs that pass the screen. The rest get no importance."""

    statistic: Statistic

    @property
    def name(self) -> str:
        return name_of(self.statistic)

    def measure(self, problem: Problem, key: Array) -> Importance:
        screen_key, fit_key = jax.random.split(key)
        pairs = strongest_pairs(problem, Lasso().measure(problem, screen_key))
        fit = measured(self.statistic, problem.with_pairs(pairs), fit_key)
        fit = fit._replace(details={**(fit.details or {}), "screened_to": len(pairs)})
        return widen(fit, pairs, len(problem.variables) // 2)


@jax.jit
def strongest_pairs(problem: Problem, linear: Importance) -> Array:
    """The pairs that the lasso used, then those with the best curve through its residual."""
    slope = problem.slope(jnp.asarray(linear.prediction))
    curve = jax.lax.map(
        lambda row: jnp.linalg.norm(spline_terms(row) @ slope), problem.variables, batch_size=1024
    )
    score = jnp.where(linear.values > 0, curve.max() + linear.values, curve)
    return jax.lax.top_k(score.reshape(2, -1).max(axis=0), min(KEPT, len(score) // 2))[1]


def widen(fit: Importance, pairs: Array, p: int) -> Importance:
    """Put importances of some pairs back among all p."""
    values = jnp.asarray(fit.values, jnp.float32)[: 2 * len(pairs)].reshape(2, -1)
    return fit._replace(values=jnp.zeros((2, p), jnp.float32).at[:, pairs].set(values).ravel())
