"""The lasso of every variable on all the others, as one batch.

With S the covariance, row j of the weights W minimises w'Sw / 2 + penalty × sum over k ≠ j of sd_k |w_k|
subject to w_j = 1, so that W times the centred variables gives the residuals. The problems share S, so one
step of ADMM for all of them is one matrix product with one inverse.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve

# ADMM's step is set so that its soft threshold is this, about the size of a weight. A step that does not
# follow the penalty stalls when the variables share a strong factor.
THRESHOLD = 0.03
LARGEST_STEP = (
    1.0  # a large penalty leaves few and large weights, which a stiffer step moves slowly
)
RELAXATION = 1.8
MOST_STEPS = 2000


class NodewiseFit(NamedTuple):
    weights: (
        Array  # (d, d), the smooth iterate: accurate along strong factors, but without exact zeros
    )
    state: Array  # where a fit at a nearby penalty or on similar rows should start
    steps: Array
    converged: Array


class Fold(NamedTuple):
    covariance: Array  # of the training rows
    held_out: Array  # (d, m), centred at the training means; zero where padded


@jax.jit
def split(columns: Array, gram: Array, rows: Array) -> Fold:
    """Hold out `rows`, padded with n, of the centred `columns` (d, n), whose products are `gram`."""
    present = rows < columns.shape[1]
    held = jnp.take(columns, rows, axis=1, mode="fill", fill_value=0)
    count = columns.shape[1] - present.sum(dtype=columns.dtype)
    mean = -held.sum(axis=1) / count
    covariance = (gram - held @ held.T) / count - jnp.outer(mean, mean)
    return Fold(covariance, (held - mean[:, None]) * present[None, :])


@jax.jit
def solve(covariance: Array, penalty: Array, state: Array, tolerance: Array) -> NodewiseFit:
    """Iterate from `state` (the identity at first) until the sparse and smooth iterates agree.

    They agree when the root mean square, over the variables, of their distance is within `tolerance`.
    """
    d = len(covariance)
    diagonal = jnp.eye(d, dtype=bool)
    step = jnp.minimum(penalty / THRESHOLD, LARGEST_STEP)
    identity = diagonal.astype(covariance.dtype)
    smoother = cho_solve(cho_factor(identity + covariance / step), identity)
    # A variable that is constant on the training rows keeps a threshold, and so a weight of zero.
    spread = jnp.sqrt(jnp.maximum(jnp.diag(covariance), 1e-4))[None, :]
    thresholds, standard = penalty / step * spread, THRESHOLD * spread

    def restated(state: Array, old: Array, new: Array) -> Array:
        """The same weights and subgradients at another threshold. Between fits it is the standard one."""
        return jnp.where(diagonal, state, state + (new / old - 1) * jnp.clip(state, -old, old))

    def iterate(fit: NodewiseFit) -> NodewiseFit:
        sparse = jnp.where(diagonal, 1, fit.state - jnp.clip(fit.state, -thresholds, thresholds))
        smooth = (2 * sparse - fit.state) @ smoother
        gap = smooth - sparse
        return NodewiseFit(
            smooth, fit.state + RELAXATION * gap, fit.steps + 1, jnp.sum(gap**2) < d * tolerance**2
        )

    first = NodewiseFit(
        identity, restated(state, standard, thresholds), jnp.zeros((), jnp.int32), jnp.array(False)
    )
    last = lax.while_loop(lambda fit: ~fit.converged & (fit.steps < MOST_STEPS), iterate, first)
    return last._replace(state=restated(last.state, thresholds, standard))


@jax.jit
def squared_error(weights: Array, columns: Array) -> Array:
    """The squared residuals of `columns` (d, m), summed over subjects and averaged over variables."""
    return jnp.sum((weights @ columns) ** 2) / len(weights)
