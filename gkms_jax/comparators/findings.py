"""What a comparator hands back before it becomes a Selection."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Findings:
    """`columns` has one value for each analysed mediator, and includes `selected`."""

    columns: dict[str, np.ndarray]
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    threshold: float = np.nan
