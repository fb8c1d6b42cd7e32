"""The bootstrap (Efron 1979), with resamples as row weights.

A resample depends on the key and its index alone, not on where it runs.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt

from gkms_jax.kernels.clusters import Clusters
from gkms_jax.kernels.effects.mediation import linear_effects
from gkms_jax.kernels.effects.sample import Sample


@partial(jax.jit, static_argnames="n")
def resample_counts(
    key: PRNGKeyArray, index: UInt[Array, ""], n: int, clusters: Clusters | None = None
) -> Int[Array, " n"]:
    """How often each of n rows is drawn with replacement: alone, or with its whole cluster."""
    if clusters is not None:
        return resample_counts(key, index, len(clusters.first))[clusters.label]
    draws = jax.random.randint(jax.random.fold_in(key, index), (n,), 0, n, jnp.int32)
    return jnp.zeros(n, jnp.int32).at[draws].add(1)


@partial(jax.jit, static_argnames=("family", "mesh"))
def resampled_effects(
    key: PRNGKeyArray,
    indices: UInt[Array, " resamples"],
    sample: Sample,
    *,
    family: str,
    mesh: Mesh,
) -> tuple[Float[Array, "resamples rows size"], Bool[Array, " resamples"]]:
    """`linear_effects` of each resample. The indices must divide evenly among the devices."""

    def shard(key: Array, indices: Array, sample: Sample) -> tuple[Array, Array]:
        def one(index: Array) -> tuple[Array, Array]:
            counts = resample_counts(key, index, sample.exposure.shape[1], sample.clusters)
            return linear_effects(sample, counts.astype(sample.exposure.dtype), family=family)

        return jax.vmap(one)(indices)

    whole = PartitionSpec()
    split = PartitionSpec(mesh.axis_names)
    # Without check_vma, each device's Newton loop stops on its own.
    mapped = jax.shard_map(
        shard, mesh=mesh, in_specs=(whole, split, whole), out_specs=split, check_vma=False
    )
    return mapped(key, indices, sample)
