"""Correlation matrices of rows that have mean 0 and mean square 1."""

import jax.numpy as jnp

from gkms_jax.kernels.shapes import Rows, Square

FLOOR = 0.08


def sample(rows: Rows) -> Square:
    return rows @ rows.T / rows.shape[1]


def ledoit_wolf(rows: Rows, floor: float = FLOOR) -> Square:
    """The sample matrix shrunk towards the identity, by Ledoit and Wolf's (2004) weight.

    The weight is at least `floor` × min(p / n, 1). One dominant factor, such as head size, drives
    theirs towards 0, and the sample's smallest eigenvalues, which are too small, then leave
    knockoffs no room.
    """
    p, n = rows.shape
    matrix = sample(rows)
    identity = jnp.eye(p, dtype=rows.dtype)
    distance = jnp.sum((matrix - identity) ** 2)
    noise = (jnp.mean(jnp.sum(rows**2, axis=0) ** 2) - jnp.sum(matrix**2)) / n
    weight = jnp.clip(noise / jnp.maximum(distance, 1e-12), floor * min(p / n, 1), 1)
    return (1 - weight) * matrix + weight * identity
