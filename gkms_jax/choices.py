"""The names that options take, for type checkers, the argument checks and the command line.

A statistic or a knockoff sampler is added by its name alone: "fixed-x" is the class `FixedX` in the
file `knockoffs/fixed_x.py`, which `implementation` imports when it is first asked for.
"""

from importlib import import_module
from typing import Literal

StatisticName = Literal["auto", "lasso", "basis", "boosting", "forest", "neural"]
KnockoffsName = Literal["model-x", "fixed-x", "sequential", "deep"]

Rule = Literal["knockoffs", "conditional"]
Family = Literal["gaussian", "binomial", "multinomial", "ordinal", "poisson", "quantile", "cox"]
FamilyChoice = Literal["auto", Family]
PathA = Literal["linear", "spline"]
Threshold = Literal["knockoff+", "knockoff"]
Incomplete = Literal["auto", "drop", "impute"]
Transform = Literal["auto", "none", "log", "log-ratio"]
DeviceKind = Literal["auto", "cpu", "gpu"]
Comparator = Literal["hima", "hima2", "ehima", "mcp", "mediation_fdr"]


def implementation(package: Literal["statistics", "knockoffs"], name: str) -> type:
    """The class that a statistic's or a sampler's name stands for."""
    module = import_module(f"gkms_jax.{package}.{name.replace('-', '_')}")
    kind: type = getattr(module, name.title().replace("-", ""))
    return kind
