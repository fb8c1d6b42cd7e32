"""The arguments of `select` that do not describe the data, checked."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from gkms_jax import statistics
from gkms_jax.choices import PathA, Threshold
from gkms_jax.errors import InputError, check_choice, check_count, check_fraction
from gkms_jax.knockoffs.groups import Groups
from gkms_jax.knockoffs.model import KnockoffModel
from gkms_jax.knockoffs.model_x import ModelX
from gkms_jax.knockoffs.supplied import Supplied

#: W from (z_a, z_a_knockoff, z_b, z_b_knockoff): the paper's one-swap flip-sign function.
Osff = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], ArrayLike]


@dataclass(frozen=True, eq=False)
class Options:
    fdr: float = 0.2
    statistic: statistics.StatisticChoice = "auto"
    knockoffs: KnockoffModel = field(default_factory=ModelX)
    draws: int = 1
    groups: Groups | None = None
    split: bool = False
    holdout: float = 0.0
    path_a: PathA = "linear"
    osff: Osff | None = None
    threshold: Threshold = "knockoff+"
    seed: int = 0

    def __post_init__(self) -> None:
        check_fraction("fdr", self.fdr)
        check_count("draws", self.draws)
        check_count("seed", self.seed, least=0)
        check_choice("path_a", self.path_a, get_args(PathA))
        check_choice("threshold", self.threshold, get_args(Threshold))
        statistics.resolve(self.statistic, 1)
        if not isinstance(self.split, bool | np.bool_):
            raise InputError(f"split={self.split!r} must be True or False.")
        if self.holdout != 0:
            check_fraction("holdout", self.holdout)
        if self.osff is not None and not callable(self.osff):
            raise InputError("osff must be a function of (z_a, z_a_knockoff, z_b, z_b_knockoff).")
        if self.draws > 1 and self.threshold != "knockoff+":
            raise InputError(
                "Several draws are combined by e-values, which need threshold='knockoff+'."
            )
        if self.draws > 1 and isinstance(self.knockoffs, Supplied):
            raise InputError("Knockoffs that you supply are one draw. Use draws=1.")
