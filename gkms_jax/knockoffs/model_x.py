"""Model-X knockoffs (Candès, Fan, Janson and Lv 2018), from a Gaussian copula."""

from dataclasses import dataclass
from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from gkms_jax.aliases import Values
from gkms_jax.errors import InputError, check_choice
from gkms_jax.kernels.data import Data
from gkms_jax.kernels.knockoffs import latent, sampler, sparse
from gkms_jax.kernels.knockoffs.svector import SMethod
from gkms_jax.knockoffs import gaussian
from gkms_jax.knockoffs.model import Candidates, KnockoffModel, Knockoffs, Sampler
from gkms_jax.knockoffs.supplied import supplied_covariance

SPARSE_WHEN_WIDE = 1000  # above this p, Ledoit-Wolf is used only while p ≤ n
SPARSE_ALWAYS = 5000

CovarianceName = Literal["auto", "ledoit-wolf", "sample", "sparse"]
Marginals = Literal["auto", "copula", "gaussian"]
SChoice = Literal["auto", SMethod]


@dataclass(frozen=True, eq=False)
class ModelX(KnockoffModel):
    """Knockoffs from a model of the mediators given the exposure and confounders.

    Attributes:
        covariance: "ledoit-wolf", "sample", "sparse" (factors and a sparse precision), "auto"
            (sparse when p is large, otherwise Ledoit-Wolf), or the known p × p covariance given
            exposure and confounders.
        s: "maximum-entropy", "mvr", "equicorrelated", "sdp" or "asdp". The sparse model has its
            own, and "auto" is that or maximum entropy.
        marginals: "copula" matches each mediator's distribution, and "gaussian" its first two
            moments. "auto" is "gaussian" for a known covariance, otherwise "copula".
    """

    covariance: CovarianceName | Values = "auto"
    s: SChoice = "auto"
    marginals: Marginals = "auto"

    def __post_init__(self) -> None:
        check_choice("s", self.s, get_args(SChoice))
        check_choice("marginals", self.marginals, get_args(Marginals))
        if isinstance(self.covariance, str):
            check_choice("covariance", self.covariance, get_args(CovarianceName))
            if self.covariance == "sparse" and self.s != "auto":
                raise InputError(
                    f"s={self.s!r} needs a p × p matrix. Leave it out, or use "
                    "covariance='ledoit-wolf'."
                )
        elif self.marginals == "copula":
            raise InputError(
                "A known covariance describes Gaussian mediators. Leave marginals='copula' out."
            )

    def is_dense(self, p: int, n: int) -> bool:
        return self.covariance_kind(p, n) != "sparse"

    def covariance_kind(self, p: int, n: int) -> str:
        if not isinstance(self.covariance, str):
            return "known"
        if self.covariance != "auto":
            return self.covariance
        wide = p > SPARSE_ALWAYS or p > max(n, SPARSE_WHEN_WIDE)
        return "sparse" if wide and self.s == "auto" else "ledoit-wolf"

    def fit(self, key: Array, candidates: Candidates) -> Knockoffs:
        data = candidates.data
        p, n = data.mediators.shape
        kind = self.covariance_kind(p, n)
        if kind == "sample":
            gaussian.check_subjects("The sample covariance needs", p + len(data.basis) + 1, p, n)
        encoded, correlation = self._encode(key, candidates)
        family = "model-X, Gaussian" if encoded.ordered is None else "model-X, Gaussian copula"
        if kind == "sparse":
            model, phrase = gaussian.fit_sparse(jax.random.fold_in(key, 2), encoded, candidates)
            return Knockoffs(Partial(_draw_sparse, encoded, model), f"{family}, {phrase}")
        method = "maximum-entropy" if self.s == "auto" else self.s
        dense, phrase = gaussian.fit_dense(encoded, kind, method, candidates.groups, correlation)
        return Knockoffs(Partial(_draw_dense, encoded, dense), f"{family}, {phrase}")

    def _encode(
        self, key: Array, candidates: Candidates
    ) -> tuple[latent.Latent, np.ndarray | None]:
        """The mediators where they are Gaussian, and their correlation there if it is known."""
        data = candidates.data
        if not isinstance(self.covariance, str):
            covariance = supplied_covariance(self.covariance, candidates.study)
            covariance = covariance / np.outer(candidates.scale, candidates.scale)
            spread = np.sqrt(np.diag(covariance))[:, None]
            encoded = latent.split(data.mediators, data.basis, jnp.asarray(spread))
            return encoded, covariance / (spread * spread.T)
        if self.marginals == "gaussian":
            return latent.split(data.mediators, data.basis), None
        return gaussian.on_normal_scores(key, data.mediators, data.basis), None


def fit_default(key: Array, data: Data, ties: bool) -> tuple[Sampler, Array]:
    """The dense default of `ModelX.fit` in pure JAX, and whether float32 was enough for it."""
    encoded = gaussian.on_normal_scores(key, data.mediators, data.basis, ties)
    model = gaussian.estimated(encoded.rows, None, "ledoit-wolf", "maximum-entropy")
    return Partial(_draw_dense, encoded, model), model.condition < gaussian.FLOAT32_CONDITION


def _draw_dense(encoded: latent.Latent, model: sampler.Dense, key: Array) -> Array:
    return latent.draw(key, encoded, model, sampler.gaussian)


def _draw_sparse(encoded: latent.Latent, model: sparse.Sparse, key: Array) -> Array:
    return latent.draw(key, encoded, model, sparse.gaussian)
