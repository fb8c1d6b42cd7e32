"""What a kind of knockoff is: a model that is fitted once to a data set, and gives a sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from jax import Array

from gkms_jax.kernels.data import Data
from gkms_jax.study.record import Study

#: From a key to knockoffs (p, n). A `jax.tree_util.Partial`, so that `jit` can take it.
Sampler = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Candidates:
    """The mediators that need knockoffs.

    Attributes:
        data: standardised, on the device.
        groups: each mediator's group, from 0.
        study: the same subjects on the host, in the user's units. A sweep's batch has none.
        centre, scale: what standardising took out of each mediator.
    """

    data: Data
    groups: Array | None = None
    study: Study | None = None
    centre: np.ndarray | float = 0.0
    scale: np.ndarray | float = 1.0

    @property
    def shape(self) -> tuple[int, int]:
        """(p, n), without padding."""
        p, n = self.data.mediators.shape
        return (p, n) if self.study is None else (len(self.study.names), len(self.study.rows))

    @property
    def given(self) -> Study:
        assert self.study is not None, "a sweep batches only the default knockoffs"
        return self.study


class Knockoffs(NamedTuple):
    sampler: Sampler
    description: str


class KnockoffModel(ABC):
    #: Whether validity rests on looking like the mediators, which the diagnostics then check.
    imitates_mediators: ClassVar[bool] = True

    @abstractmethod
    def fit(self, key: Array, candidates: Candidates) -> Knockoffs: ...

    @abstractmethod
    def is_dense(self, p: int, n: int) -> bool:
        """Whether fitting takes p × p arrays."""

    def takes_padding(self, p: int, n: int) -> bool:
        """Whether `fit` allows for the padding that `Data.real` describes."""
        return False
