"""The arguments of `select` that do not describe the data, checked."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from gkms_jax import statistics
from gkms_jax.aliases import Client
from gkms_jax.choices import DeviceKind, PathA, Rule, Threshold
from gkms_jax.errors import InputError, check_choice, check_count, check_fraction
from gkms_jax.knockoffs.groups import Groups
from gkms_jax.knockoffs.model import KnockoffModel
from gkms_jax.knockoffs.model_x import ModelX
from gkms_jax.knockoffs.supplied import Supplied
from gkms_jax.parcels.parcellation import Parcels, check_parcels
from gkms_jax.statistics.lasso import FOLDS, Lasso
from gkms_jax.statistics.protocol import can

#: W from (z_a, z_a_knockoff, z_b, z_b_knockoff): the paper's one-swap flip-sign function.
Osff = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], ArrayLike]


class Remote(NamedTuple):
    client: Client
    device: DeviceKind  # what each worker looks for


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
    rule: Rule = "knockoffs"
    parcels: Parcels = "default"
    genomic_ranks: np.ndarray | None = None  # of the mediators as they were given
    remote: Remote | None = None

    def __post_init__(self) -> None:
        check_fraction("fdr", self.fdr)
        check_count("draws", self.draws)
        check_count("seed", self.seed, least=0)
        check_choice("path_a", self.path_a, get_args(PathA))
        check_choice("threshold", self.threshold, get_args(Threshold))
        statistics.resolve(self.statistic)
        if not isinstance(self.split, bool | np.bool_):
            raise InputError(f"split={self.split!r} must be True or False.")
        if self.holdout != 0:
            check_fraction("holdout", self.holdout)
        if self.osff is not None and not callable(self.osff):
            raise InputError("osff must be a function of (z_a, z_a_knockoff, z_b, z_b_knockoff).")
        check_parcels(self.parcels)
        if self.parcels is not None and not self.has_default_parcels and self.names_mediators:
            raise InputError(
                "parcels replaces the mediators by their parcels' means, so it cannot go with "
                "groups, positions, or knockoffs or a covariance of your own. Leave one out."
            )
        check_choice("rule", self.rule, get_args(Rule))
        if self.tests_sets and self.rule == "knockoffs":
            raise InputError(
                "groups='finest' needs the conditional rule. Leave out rule='knockoffs', or use "
                "groups='auto'."
            )
        if (self.rule == "conditional" or self.tests_sets) and (name := self.only_for_filter):
            asked = "groups='finest'" if self.tests_sets else "rule='conditional'"
            other = "groups='auto'" if self.tests_sets else "rule='knockoffs'"
            raise InputError(
                f"{name} means nothing with {asked}, which draws no knockoffs. Leave it out, or "
                f"use {other}."
            )
        if self.draws > 1 and self.threshold != "knockoff+":
            raise InputError(
                "Several draws are combined by e-values, which need threshold='knockoff+'."
            )
        if self.draws > 1 and isinstance(self.knockoffs, Supplied):
            raise InputError("Knockoffs that you supply are one draw. Use draws=1.")

    @property
    def tests_sets(self) -> bool:
        return isinstance(self.groups, str) and self.groups == "finest"

    @property
    def has_groups(self) -> bool:
        """Whether the mediators are grouped before they are tested."""
        return self.groups is not None and not self.tests_sets

    @property
    def has_default_parcels(self) -> bool:
        return isinstance(self.parcels, str) and self.parcels == "default"

    @property
    def names_mediators(self) -> bool:
        """Whether an option refers to the mediators as they were given."""
        return self.has_groups or self.genomic_ranks is not None or self.has_own_law

    @property
    def has_own_law(self) -> bool:
        """Whether the user brings knockoffs or a covariance, which are on the mediators' scale."""
        model = self.knockoffs
        has_covariance = isinstance(model, ModelX) and not isinstance(model.covariance, str)
        return isinstance(model, Supplied) or has_covariance

    @property
    def only_for_filter(self) -> str | None:
        """The first option that was given and that the conditional rule cannot follow."""
        model = self.knockoffs if isinstance(self.knockoffs, ModelX) else None
        statistic = statistics.resolve(self.statistic)
        lasso = cast(Lasso, statistic) if can(statistic, "is_linear") else None
        is_given = {
            "draws": self.draws != 1,
            "osff": self.osff is not None,
            "threshold": self.threshold != "knockoff+",
            "client": self.remote is not None,
            "knockoffs, unless it is a gkms.ModelX,": model is None,
            "ModelX's s": model is not None and model.s != "auto",
            "ModelX's marginals, with the lasso,": lasso and model and model.marginals != "auto",
            "Lasso's importance": lasso and lasso.importance != "coefficient",
            "Lasso's folds": lasso and lasso.folds not in (None, FOLDS),
        }
        return next((name for name, given in is_given.items() if given), None)
