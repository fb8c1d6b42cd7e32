"""Compare fits on subjects that none of them saw."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.kernels.data import Problem

PARTS = 5  # one is held out


def held_out_losses(problem: Problem, held_out: Array, prediction: object) -> np.ndarray:
    """A loss for each held-out subject."""
    losses = problem.losses(jnp.asarray(prediction), held_out)
    return np.asarray(losses)[np.asarray(held_out) > 0]


def clearly_lower(losses: np.ndarray, than: np.ndarray) -> bool:
    """Whether the mean loss is lower by a standard error."""
    gains = than - losses
    return bool(gains.mean() > gains.std() / np.sqrt(len(gains)))
