"""Exact permutation importance of a tree ensemble, for all features at the cost of a few predictions.

Permuting a feature changes a tree's prediction only for subjects whose path splits on it. So each subject
is sent down each tree once more for each feature on its path, not once for every feature there is.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.models.families import bind


class Trees(NamedTuple):
    """Arrays of (trees, nodes). A leaf is its own child on both sides, and `cut` holds its value."""

    feature: Array
    cut: Array
    left: Array
    right: Array
    output: Array  # (trees,), the class that each tree adds to


@partial(jax.jit, static_argnames="depth")
def importance(
    key: Array, trees: Trees, features: Array, eta: Array, problem: Problem, depth: int
) -> Array:
    """The rise in mean loss when each column of `features` (n, d) is permuted. `eta` is the ensemble's fit."""
    n, d = features.shape
    subject, donor = jnp.arange(n), jax.random.permutation(key, n)

    def add(change: Array, tree: Trees) -> tuple[Array, None]:
        def descend(permuted: Array) -> tuple[Array, Array]:
            def step(node: Array, _: None) -> tuple[Array, Array]:
                feature = tree.feature[node]
                value = features[jnp.where(feature == permuted, donor, subject), feature]
                return jnp.where(value < tree.cut[node], tree.left[node], tree.right[node]), feature

            leaf, path = jax.lax.scan(step, jnp.zeros(permuted.shape, jnp.int32), length=depth)
            return tree.cut[leaf], path

        prediction, path = descend(jnp.full(n, -1))
        repeated = ((path[:, None] == path) & jnp.tri(depth, k=-1, dtype=bool)[..., None]).any(
            axis=1
        )
        return change.at[subject, tree.output, path].add(
            (descend(path)[0] - prediction) * ~repeated
        ), None

    change = jax.lax.scan(add, jnp.zeros((n, eta.shape[1], d), eta.dtype), trees)[0]
    model, weights = (
        bind(problem.family, problem.outcome),
        problem.train[:, None] / problem.train.sum(),
    )
    rise = model.terms(eta[..., None] + change, weights) - model.terms(eta[..., None], weights)
    return jnp.where((change != 0).any(axis=(0, 1)), jnp.sum(weights * rise, axis=0), 0)
