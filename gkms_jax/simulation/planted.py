"""Signals planted in a user's own mediators: a power analysis for their study."""

import hashlib
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from gkms_jax.errors import InputError, check_choice, check_count
from gkms_jax.kernels.linear import standardised
from gkms_jax.study.encoding import mediator_values
from gkms_jax.study.notes import Note
from gkms_jax.study.redundancy import usable_mediators

SHAPES = {"linear": lambda m: m, "saturating": lambda m: jnp.tanh(2 * m), "cosine": jnp.cos}


@dataclass(frozen=True, eq=False, repr=False)
class Planted:
    """A setting for `sweep`: real mediators with a simulated exposure and outcome.

    Each replicate draws a standard normal exposure and picks its mediators at random. The exposure adds ±a
    standard deviations to each. The outcome is the exposure, plus ±b for each standard deviation of each
    mediator's `shape`, plus standard normal noise. `sweep` takes grids of `a`, `b` and `n` (a subsample).

    Attributes:
        mediators: a subject a row, without missing values. Redundant columns are dropped, as `notes` says.
        signals: how many are true mediators.
        exposure_only, outcome_only: how many more have one path only.
        shape: "linear", "saturating" or "cosine".
    """

    mediators: Any
    signals: int = 20
    exposure_only: int = 20
    outcome_only: int = 0
    shape: str = "linear"
    notes: tuple[Note, ...] = field(init=False)

    def __post_init__(self) -> None:
        check_choice("shape", self.shape, SHAPES)
        for name in ("signals", "exposure_only", "outcome_only"):
            check_count(name, getattr(self, name), least=0)
        if np.ndim(self.mediators) != 2:
            raise InputError(
                "mediators must be a table with a subject a row and a mediator a column."
            )
        frame = pd.DataFrame(self.mediators)
        values = mediator_values(frame)
        if np.isnan(values).any():
            raise InputError(
                "mediators has missing values. Drop those rows or fill the cells before planting."
            )
        kept, notes = usable_mediators(values, frame.columns.tolist(), np.empty((len(values), 0)))
        if (planted := self.signals + self.exposure_only + self.outcome_only) > kept.sum():
            raise InputError(
                f"signals, exposure_only and outcome_only add up to {planted}, but only {kept.sum()} mediators "
                "are usable. Lower them."
            )
        values = values[:, kept]
        object.__setattr__(
            self, "mediators", ((values - values.mean(0)) / values.std(0)).astype(np.float32)
        )
        object.__setattr__(self, "notes", tuple(notes))

    def __repr__(self) -> str:
        digest = hashlib.sha256(np.round(self.mediators, 3).tobytes()).hexdigest()[:12]
        return (
            f"Planted({self.mediators.shape} {digest}, signals={self.signals}, exposure_only={self.exposure_only}, "
            f"outcome_only={self.outcome_only}, shape={self.shape!r})"
        )


@partial(jax.jit, static_argnames=("n", "shape"))
def plant(
    key: Array, matrix: Array, counts: Array, a: float, b: float, *, n: int, shape: str
) -> tuple[Array, ...]:
    """Exposure, mediators, outcome, no confounders, and a mask of the true mediators."""
    row_key, role_key, sign_key, normal_key = jax.random.split(jax.random.fold_in(key, 2), 4)
    p = matrix.shape[1]
    place, ends = jax.random.permutation(role_key, p), jnp.cumsum(counts)
    signs = jax.random.rademacher(sign_key, (2, p), jnp.float32)
    alpha = a * signs[0] * (place < ends[1])
    beta = b * signs[1] * ((place < ends[0]) | ((place >= ends[1]) & (place < ends[2])))
    exposure, noise = jax.random.normal(normal_key, (2, n), jnp.float32)
    mediators = matrix[jax.random.permutation(row_key, len(matrix))[:n]] + exposure[:, None] * alpha
    outcome = exposure + beta @ standardised(SHAPES[shape](mediators).T) + noise
    return exposure, mediators, outcome, jnp.zeros((n, 0), jnp.float32), (alpha != 0) & (beta != 0)
