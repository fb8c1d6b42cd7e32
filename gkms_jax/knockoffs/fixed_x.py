"""Fixed-X knockoffs (Barber and Candès 2015)."""

from dataclasses import dataclass
from typing import ClassVar, get_args

from jax import Array
from jax.tree_util import Partial

from gkms_jax.errors import InputError, check_choice
from gkms_jax.kernels.knockoffs import latent, sampler
from gkms_jax.kernels.knockoffs.svector import SMethod
from gkms_jax.knockoffs import gaussian
from gkms_jax.knockoffs.model import Candidates, KnockoffModel, Knockoffs


@dataclass(frozen=True)
class FixedX(KnockoffModel):
    """Knockoffs that match the sample's moments exactly.

    They need a linear Gaussian outcome and n > 2p. `s` is as for `ModelX`.
    """

    s: SMethod = "maximum-entropy"

    imitates_mediators: ClassVar[bool] = False  # they rest on the outcome's model

    def __post_init__(self) -> None:
        check_choice("s", self.s, get_args(SMethod))

    def is_dense(self, p: int, n: int) -> bool:
        return True

    def fit(self, key: Array, candidates: Candidates) -> Knockoffs:
        data = candidates.data
        if data.clusters is not None or data.weights is not None:
            raise InputError(
                "Fixed-X knockoffs need independent rows of equal weight. With clusters or "
                "weights, use the default knockoffs."
            )
        p, n = data.mediators.shape
        gaussian.check_subjects("Fixed-X knockoffs need", 2 * p + len(data.basis), p, n)
        encoded = latent.split(data.mediators, data.basis)
        model, phrase = gaussian.fit_dense(encoded, "sample", self.s, candidates.groups)
        return Knockoffs(Partial(_draw, encoded, model), f"fixed-X, {phrase}")


def _draw(encoded: latent.Latent, model: sampler.Dense, key: Array) -> Array:
    return latent.draw(key, encoded, model, sampler.fixed_x)
