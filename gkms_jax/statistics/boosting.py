"""Gradient-boosted trees (Friedman 2001), grown by xgboost."""

from dataclasses import dataclass
from typing import ClassVar

from gkms_jax.errors import check_fraction
from gkms_jax.statistics.ensemble import Ensemble, Growth, TreeImportance


@dataclass(frozen=True)
class Boosting(Ensemble):
    """Gradient-boosted trees, grown on what a smooth fit leaves of the outcome.

    Attributes:
        importance, tune, start: as for `Forest`.
        rate: the learning rate, which the trees' weight beside the start multiplies.
    """

    trees: int = 200
    depth: int = 4
    importance: TreeImportance = "permutation"
    tune: bool = False
    rate: float = 0.08

    name: ClassVar[str] = "boosting"
    description: ClassVar[str] = "gradient-boosted trees"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fraction("rate", self.rate)

    def _growth(self, family: str, columns: int) -> Growth:
        parameters = {"eta": self.rate, "subsample": 0.7, "colsample_bytree": 0.7}
        if family == "gaussian":
            parameters |= {"min_child_weight": 10}
        else:
            # Where curvature is small, unshrunk Newton steps make the fit overconfident.
            parameters |= {"min_child_weight": 2, "lambda": 30}
        return Growth(parameters, rounds=self.trees)
