"""What a comparator hands back before it becomes a Selection."""

from dataclasses import dataclass, field

import numpy as np

from gkms_jax.aliases import Settings


@dataclass(frozen=True)
class Findings:
    """`columns` has one value for each analysed mediator, and includes `selected`."""

    columns: dict[str, np.ndarray]
    settings: Settings = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    threshold: float = np.nan
