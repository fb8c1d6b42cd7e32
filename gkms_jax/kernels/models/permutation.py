"""Permutation importance (Breiman 2001) of a tree ensemble, exactly, for all features at once.

Permuting a feature changes a tree's prediction only for subjects whose path splits on it. So each
subject is sent down each tree once more for each feature on its path, not for every feature.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.padding import shuffled
from gkms_jax.kernels.program import program

NO_FEATURE = -1


class Trees(NamedTuple):
    """A leaf is its own child on both sides, and `cut` holds its value."""

    feature: Int[Array, "trees nodes"]
    cut: Float[Array, "trees nodes"]
    left: Int[Array, "trees nodes"]
    right: Int[Array, "trees nodes"]
    output: Int[Array, " trees"]  # the class that each tree adds to


@program("depth")
def importance(
    key: PRNGKeyArray,
    trees: Trees,
    features: Float[Array, "n d"],
    eta: Float[Array, "n K"],
    problem: Problem,
    depth: int,
) -> Float[Array, " d"]:
    """The rise in mean loss when each feature is permuted. `eta` is the ensemble's fit."""
    n, d = features.shape
    donor = shuffled(key, problem.real.n, n)
    earlier = jnp.tri(depth, k=-1, dtype=bool)[..., None]

    def add_tree(change: Array, tree: Trees) -> tuple[Array, None]:
        prediction, path = _predict(tree, features, donor, jnp.full(n, NO_FEATURE), depth)
        permuted, _ = _predict(tree, features, donor, path, depth)
        # A feature that a path meets twice counts once.
        repeated = ((path[:, None] == path) & earlier).any(axis=1)
        difference = (permuted - prediction) * ~repeated
        return change.at[jnp.arange(n), tree.output, path].add(difference), None

    change, _ = jax.lax.scan(add_tree, jnp.zeros((n, eta.shape[1], d), eta.dtype), trees)
    model = problem.model
    weights = problem.train[:, None] / problem.train.sum()
    rise = model.terms(eta[..., None] + change, weights) - model.terms(eta[..., None], weights)
    used = (change != 0).any(axis=(0, 1))
    return jnp.where(used, jnp.sum(weights * rise, axis=0), 0)


def _predict(
    tree: Trees,
    features: Float[Array, "n d"],
    donor: Int[Array, " n"],
    permuted: Int[Array, "*copies n"],
    depth: int,
) -> tuple[Float[Array, "*copies n"], Int[Array, "depth *copies n"]]:
    """One tree's predictions and the features on the way, with `permuted` taken from the donor."""
    subject = jnp.arange(len(features))

    def step(node: Array, _: None) -> tuple[Array, Array]:
        feature = tree.feature[node]
        value = features[jnp.where(feature == permuted, donor, subject), feature]
        return jnp.where(value < tree.cut[node], tree.left[node], tree.right[node]), feature

    leaf, path = jax.lax.scan(step, jnp.zeros(permuted.shape, jnp.int32), length=depth)
    return tree.cut[leaf], path
