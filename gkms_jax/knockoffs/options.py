"""The kinds of knockoff that a user can ask for."""

from dataclasses import dataclass
from typing import Any

from gkms_jax.errors import InputError, check_choice
from gkms_jax.kernels.knockoffs.svector import SOLVERS


@dataclass(frozen=True, eq=False)
class ModelX:
    """Knockoffs from a model of the mediators given the exposure and confounders.

    Attributes:
        covariance: "ledoit-wolf", "sample", "sparse" (factors and a sparse precision), "auto" (sparse when p
            is large, otherwise Ledoit-Wolf), or the known p × p covariance given exposure and confounders.
        s: "maximum-entropy", "mvr", "equicorrelated", "sdp" or "asdp". The sparse model has its own, and
            "auto" is that or maximum entropy.
        marginals: "copula" matches each mediator's distribution, and "gaussian" its first two moments.
            "auto" is "gaussian" for a known covariance, otherwise "copula".
    """

    covariance: Any = "auto"
    s: str = "auto"
    marginals: str = "auto"

    def __post_init__(self) -> None:
        check_choice("s", self.s, ("auto", *SOLVERS))
        check_choice("marginals", self.marginals, ("auto", "copula", "gaussian"))
        if isinstance(self.covariance, str):
            check_choice("covariance", self.covariance, ("auto", "ledoit-wolf", "sample", "sparse"))
            if self.covariance == "sparse" and self.s != "auto":
                raise InputError(
                    f"s={self.s!r} needs a p × p matrix. Leave it out, or use covariance='ledoit-wolf'."
                )
        elif self.marginals == "copula":
            raise InputError(
                "A known covariance describes Gaussian mediators. Leave marginals='copula' out."
            )


@dataclass(frozen=True)
class FixedX:
    """Knockoffs that match the sample's moments exactly. They need a linear Gaussian outcome and n > 2p.

    `s` is as for `ModelX`.
    """

    s: str = "maximum-entropy"

    def __post_init__(self) -> None:
        check_choice("s", self.s, SOLVERS)
