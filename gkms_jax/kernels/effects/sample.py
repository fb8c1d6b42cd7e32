"""The rows that effects are estimated on, and how they were sampled."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit
from jaxtyping import Array, Bool, Float, Int

from gkms_jax.kernels.clusters import Clusters
from gkms_jax.kernels.models.regression import Response


class Weights(NamedTuple):
    """Oversampling cases changes only a logistic model's intercept (Prentice and Pyke 1979).

    So path b is fitted without the population's weights, which would waste most of the cases.
    """

    path_b: Float[Array, " n"]
    population: Float[Array, " n"]  # for path a, and for averages over subjects
    intercept: Float[Array, ""] | float  # takes path b's predictor to the population


class Sample(NamedTuple):
    """Standardised variables. Contrast i moves the exposure's terms from `reference` by `steps[i]`.

    Attributes:
        exposure: a term for each of the k contrasts, then any curves of a continuous exposure.
        moderation: if the background holds products of the exposure and a confounder, the slope of
            each of its rows in each of the exposure's terms.
        interacting: the terms whose products with the mediators are in path b, if any.
        discrete: for each number of levels, the indicator rows of each mediator that has so many.
        turns: random whole numbers, which pair one discrete mediator's draws with another's.
        sets: a row of 0 and 1 for each set of mediators whose joint effect is wanted.
        of_odds: given if effects are ratios, and says whether of odds or of risks.
    """

    background: Float[Array, "1+c n"]  # the intercept first
    exposure: Float[Array, "terms n"]
    mediators: Float[Array, "p n"]
    response: Response
    reference: Float[Array, " terms"]
    steps: Float[Array, "k terms"]
    weights: Float[Array, " n"] | None = None
    clusters: Clusters | None = None
    prevalence: Float[Array, ""] | None = None
    interacting: Int[Array, " k"] | None = None
    discrete: tuple[Int[Array, "count levels-1"], ...] = ()
    turns: Int[Array, "p n"] | None = None
    sets: Float[Array, "sets p"] | None = None
    of_odds: Bool[Array, ""] | None = None
    moderation: Float[Array, "terms 1+c n"] | None = None

    @property
    def exposure_rows(self) -> slice:
        """Where the exposure lies in the design."""
        return slice(len(self.background), len(self.background) + len(self.exposure))

    @property
    def mediator_rows(self) -> slice:
        return slice(self.exposure_rows.stop, self.exposure_rows.stop + len(self.mediators))

    @property
    def product_rows(self) -> slice:
        count = 0 if self.interacting is None else len(self.interacting) * len(self.mediators)
        return slice(self.mediator_rows.stop, self.mediator_rows.stop + count)

    @property
    def units(self) -> int:
        """How many rows, or clusters of them, are independent."""
        return self.exposure.shape[1] if self.clusters is None else len(self.clusters.first)

    def covariates(self) -> Float[Array, "covariates n"]:
        """Path a's design."""
        return jnp.concatenate([self.background, self.exposure])

    def background_at(self, terms: Float[Array | np.ndarray, " terms"]) -> Float[Array, "1+c n"]:
        """With everyone's exposure set to `terms`, which moves its products with confounders."""
        if self.moderation is None:
            return self.background
        change = terms[:, None] - self.exposure
        return self.background + (change[:, None] * self.moderation).sum(axis=0)

    def moved_by_products(
        self, coefficients: Float[Array, "k 1+c"], terms: Float[Array, " terms"]
    ) -> Float[Array, "k n"]:
        """`coefficients` @ (`background_at` − `background`), in an order that compiles for a GPU.

        XLA 0.10 fails on that product once it has merged those for two values of `terms`.
        """
        slopes = jnp.einsum("kc,tcn->tkn", coefficients, self.moderation)
        return jnp.sum(slopes * (terms[:, None] - self.exposure)[:, None], axis=0)

    def covariates_at(self, terms: Float[Array, " terms"]) -> Float[Array, "covariates n"]:
        exposure = jnp.broadcast_to(terms[:, None], self.exposure.shape)
        return jnp.concatenate([self.background_at(terms), exposure])

    def design(self) -> Float[Array, "d n"]:
        """Path b's."""
        rows = [self.covariates(), self.mediators]
        if self.interacting is not None:
            rows += [term * self.mediators for term in self.exposure[self.interacting]]
        return jnp.concatenate(rows)

    def weighted(self, counts: Float[Array, " n"]) -> Weights:
        """Each row taken `counts` times. However many cases that gives, the prevalence is kept."""
        weights = counts if self.weights is None else counts * self.weights
        if self.prevalence is None:
            return Weights(weights, weights, 0.0)
        is_case = self.response.values
        sampled = weights @ is_case / weights.sum()
        ratio = jnp.where(is_case, self.prevalence / sampled, (1 - self.prevalence) / (1 - sampled))
        return Weights(weights, weights * ratio, logit(self.prevalence) - logit(sampled))
