"""The names that the options of `estimate_effects` take."""

from typing import Literal

Model = Literal["linear", "forest", "boosting"]
ModelChoice = Literal["auto", Model]
Scale = Literal["original", "standardized"]
Interaction = Literal["auto"] | bool
