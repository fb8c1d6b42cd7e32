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
from gkms_jax.kernels.clusters import Clusters
from gkms_jax.kernels.conditional.held_out import Law
from gkms_jax.kernels.knockoffs import latent, sampler, sparse
from gkms_jax.kernels.knockoffs.spread import without_spread
from gkms_jax.kernels.knockoffs.svector import SMethod
from gkms_jax.kernels.padding import Real, real_count
from gkms_jax.knockoffs import gaussian
from gkms_jax.knockoffs.model import Candidates, KnockoffModel, Knockoffs, Sampler
from gkms_jax.knockoffs.supplied import supplied_covariance

SPARSE_WHEN_WIDE = 1000  # above this p, Ledoit-Wolf is used only while p ≤ n
SPARSE_ALWAYS = 5000
FEWEST_AT_A_LEVEL = 10  # fewer cluster means, or contrasts, are held fixed and not modelled
GAUSSIAN = "model-X, Gaussian"
BY_LEVEL = "apart for cluster means and within clusters"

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

    def takes_padding(self, p: int, n: int) -> bool:
        return self.covariance_kind(p, n) == "ledoit-wolf" and self.s in ("auto", "maximum-entropy")

    def covariance_kind(self, p: int, n: int) -> str:
        if not isinstance(self.covariance, str):
            return "known"
        if self.covariance != "auto":
            return self.covariance
        wide = p > SPARSE_ALWAYS or p > max(n, SPARSE_WHEN_WIDE)
        return "sparse" if wide and self.s == "auto" else "ledoit-wolf"

    def fit(self, key: Array, candidates: Candidates) -> Knockoffs:
        encoded, family = self._encode(key, candidates, self.marginals)
        clusters = candidates.data.clusters
        if clusters is None:
            sampler, phrase = self._sampler(key, encoded, candidates)
            return Knockoffs(sampler, f"{family}, {phrase}")
        fits = [
            self._sampler(key, level, candidates)
            if _can_model(level)
            else (Partial(_keep, level), "")
            for level in latent.by_level(encoded, clusters)
        ]
        (between, first_phrase), (within, second_phrase) = fits
        return Knockoffs(
            Partial(_draw_clustered, encoded, (clusters, between, within)),
            f"{family}, {first_phrase or second_phrase}, {BY_LEVEL}",
        )

    def law(self, key: Array, candidates: Candidates, linear: bool) -> tuple[Law, str]:
        """The law that knockoffs would be drawn from, and a phrase for it.

        A `linear` test needs only the best linear prediction of each mediator, on its own scale.
        """
        encoded, family = self._encode(key, candidates, "gaussian" if linear else self.marginals)
        clusters = candidates.data.clusters
        if clusters is None:
            innovations, phrase = self._innovations(key, encoded, candidates)
            return Law(encoded, innovations), f"{family}, {phrase}"
        parts = []
        phrase = ""
        for level in latent.by_level(encoded, clusters):
            innovations = jnp.zeros_like(level.rows)
            if _can_model(level):
                innovations, phrase = self._innovations(key, level, candidates)
            parts.append(level.scale * innovations)
        return Law(encoded, latent.from_levels(clusters, *parts)), f"{family}, {phrase}, {BY_LEVEL}"

    def _encode(
        self, key: Array, candidates: Candidates, marginals: Marginals
    ) -> tuple[latent.Latent, str]:
        """The mediators where they are Gaussian, and the name of that model."""
        data = candidates.data
        p, n = candidates.shape
        if self.covariance_kind(p, n) == "sample":
            gaussian.check_subjects("The sample covariance needs", p + len(data.basis) + 1, p, n)
        if (known := self._known(candidates)) is not None:
            scale = jnp.asarray(np.sqrt(np.diag(known))[:, None])
            return latent.split(data.mediators, data.basis, scale, data.weights), GAUSSIAN
        if marginals == "gaussian":
            encoded = latent.split(data.mediators, data.basis, None, data.weights)
            return encoded._replace(real=data.real), GAUSSIAN
        scores = gaussian.on_normal_scores(
            key, data.mediators, data.basis, True, data.weights, data.real
        )
        encoded = without_spread(scores)
        if encoded.spread is not None:
            return encoded, f"{GAUSSIAN} copula with a scale for each subject"
        return encoded, f"{GAUSSIAN} copula"

    def _sampler(
        self, key: Array, encoded: latent.Latent, candidates: Candidates
    ) -> tuple[Sampler, str]:
        kind = self.covariance_kind(*candidates.shape)
        if kind == "sparse":
            model, phrase = gaussian.fit_sparse(jax.random.fold_in(key, 2), encoded, candidates)
            return Partial(_draw_sparse, encoded, model), phrase
        method = "maximum-entropy" if self.s == "auto" else self.s
        known = self._known_correlation(candidates)
        dense, phrase = gaussian.fit_dense(encoded, kind, method, candidates.groups, known)
        return Partial(_draw_dense, encoded, dense), phrase

    def _innovations(
        self, key: Array, encoded: latent.Latent, candidates: Candidates
    ) -> tuple[Array, str]:
        kind = self.covariance_kind(*candidates.shape)
        if kind == "sparse":
            model, phrase = gaussian.fit_sparse(key, encoded, candidates, for_knockoffs=False)
            return sparse.innovations(model, encoded.rows), phrase
        known = self._known_correlation(candidates)
        innovations = gaussian.dense_innovations(encoded, kind, candidates.groups, known)
        return innovations, gaussian.PHRASES[kind]

    def _known(self, candidates: Candidates) -> np.ndarray | None:
        """The user's covariance, on the scale of the standardised mediators."""
        if isinstance(self.covariance, str):
            return None
        covariance = supplied_covariance(self.covariance, candidates.given)
        return covariance / np.outer(candidates.scale, candidates.scale)

    def _known_correlation(self, candidates: Candidates) -> np.ndarray | None:
        if (known := self._known(candidates)) is None:
            return None
        spread = np.sqrt(np.diag(known))
        return known / np.outer(spread, spread)


def _can_model(level: latent.Latent) -> bool:
    return bool(real_count(level.real.n, level.rows.shape[1]) >= FEWEST_AT_A_LEVEL)


def _keep(level: latent.Latent, key: Array) -> Array:
    return latent.restore(level, level.rows)


def _draw_clustered(
    encoded: latent.Latent, levels: tuple[Clusters, Sampler, Sampler], key: Array
) -> Array:
    return latent.draw(key, encoded, levels, _sample_levels)


def _sample_levels(
    key: Array, levels: tuple[Clusters, Sampler, Sampler], rows: Array, basis: Array
) -> Array:
    clusters, between, within = levels
    between_key, within_key = jax.random.split(key)
    return latent.from_levels(clusters, between(between_key), within(within_key))


def _draw_dense(encoded: latent.Latent, model: sampler.Dense, key: Array) -> Array:
    return latent.draw(key, encoded, (model, encoded.real), _sample_dense)


def _sample_dense(
    key: Array, fitted: tuple[sampler.Dense, Real], rows: Array, basis: Array
) -> Array:
    model, real = fitted
    return sampler.gaussian(key, model, rows, basis, real)


def _draw_sparse(encoded: latent.Latent, model: sparse.Sparse, key: Array) -> Array:
    return latent.draw(key, encoded, model, sparse.gaussian)
