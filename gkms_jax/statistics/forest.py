"""A random forest (Breiman 2001), grown by xgboost."""

from dataclasses import dataclass
from typing import ClassVar

from gkms_jax.statistics.ensemble import Ensemble, Growth, TreeImportance


@dataclass(frozen=True)
class Forest(Ensemble):
    """The paper's random forest, grown on what a smooth fit leaves of the outcome.

    Attributes:
        importance: "permutation", "shap" (mean absolute) or "gain".
        tune: choose the depth by cross-validation, among `depth` and two either side.
        start: that fit: "lasso", "basis", or "auto" for the better predictor. A variable's
            importance is its importance there plus that in the trees. None grows trees alone.
    """

    trees: int = 120
    depth: int = 8
    importance: TreeImportance = "permutation"
    tune: bool = False

    name: ClassVar[str] = "forest"
    description: ClassVar[str] = "a random forest"

    def _growth(self, family: str, columns: int) -> Growth:
        parameters = {
            "num_parallel_tree": self.trees,
            "eta": 1.0,
            "subsample": 0.632,
            "colsample_bynode": (max(columns // 4, 1) + 0.5) / columns,
            # A sum of the loss's curvatures, which counts subjects only under squared error.
            "min_child_weight": 12 if family == "gaussian" else 2,
        }
        return Growth(parameters, rounds=1)
