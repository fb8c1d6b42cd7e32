"""The names that options take, for type checkers, the argument checks and the command line."""

from typing import Literal

StatisticName = Literal["auto", "lasso", "basis", "boosting", "forest", "neural"]
KnockoffsName = Literal["model-x", "fixed-x", "sequential", "deep"]

Rule = Literal["auto", "knockoffs", "conditional"]
Family = Literal["gaussian", "binomial", "multinomial", "ordinal", "poisson", "quantile", "cox"]
FamilyChoice = Literal["auto", Family]
PathA = Literal["linear", "spline"]
Threshold = Literal["knockoff+", "knockoff"]
Incomplete = Literal["auto", "drop", "impute"]
Transform = Literal["auto", "none", "log", "log-ratio"]
DeviceKind = Literal["auto", "cpu", "gpu"]
Comparator = Literal["hima", "hima2", "ehima", "mcp", "mediation_fdr"]
