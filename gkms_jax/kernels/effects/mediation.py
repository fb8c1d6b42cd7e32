"""Mediation effects when path b is a linear predictor.

With the exposure's terms x, p mediators M and background v (intercept and confounders),

    link(y) = γ x + β M + θ (x × M) + (terms in v),

where θ is 0 unless exposure and mediators interact. The terms in v may include products with x.
Several mediators are treated as in VanderWeele and Vansteelandt (2014). There is a row of effects,
laid out as in `estimands`, for each contrast, or for each class of a multinomial outcome within
each contrast. Use float64.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from gkms_jax.kernels.effects.estimands import Means, effect_rows
from gkms_jax.kernels.effects.path_a import (
    PathA,
    drawn_mediators,
    expected_mediators,
    fit_path_a,
    mean_shifts,
)
from gkms_jax.kernels.effects.sample import Sample, Weights
from gkms_jax.kernels.models.families import LIKELIHOODS
from gkms_jax.kernels.models.regression import Fit, by_class, regress

# Their effects are differences in the mean, which vary by subject. Others are on the link scale.
ON_MEAN_SCALE = ("binomial", "poisson", "multinomial")


class Paths(NamedTuple):
    a: PathA
    b: Fit


def fit_paths(family: str, sample: Sample, weights: Weights) -> Paths:
    path_b = regress(family, sample.design(), sample.response, weights.path_b)
    return Paths(fit_path_a(sample, weights.population), path_b)


def linear_effects(
    sample: Sample, counts: Float[Array, " n"], *, family: str
) -> tuple[Float[Array, "rows size"], Bool[Array, ""]]:
    """Effects with each row taken `counts` times, and whether γ and β have finite estimates.

    A contrast that the rows do not determine is NaN.
    """
    weights = sample.weighted(counts)
    paths = fit_paths(family, sample, weights)
    effects = natural_effects(family, sample, paths, weights)
    identified = jnp.repeat(paths.a.identified, len(effects) // len(sample.steps))
    return jnp.where(identified[:, None], effects, jnp.nan), is_finite(family, sample, paths.b)


def is_finite(family: str, sample: Sample, fit: Fit) -> Bool[Array, ""]:
    finite = by_class(family, fit.finite, sample.product_rows.stop)
    return finite[:, sample.exposure_rows.start :].all()


def natural_effects(
    family: str, sample: Sample, paths: Paths, weights: Weights
) -> Float[Array, "rows size"]:
    coefficients = by_class(family, paths.b.coefficients, sample.product_rows.stop)
    if family == "multinomial":
        coefficients = jnp.pad(coefficients, ((1, 0), (0, 0)))
    shares = weights.population / weights.population.sum()
    model = _Outcome(family, sample, paths.a, coefficients, shares, weights.intercept)
    shifts = mean_shifts(sample, paths.a, weights.population)
    return jnp.concatenate(jax.vmap(partial(_of_contrast, model))(sample.steps, shifts))


class _Outcome(NamedTuple):
    """The fitted model. On the link scale it is linear, so one average subject stands for all."""

    family: str
    sample: Sample
    path_a: PathA
    coefficients: Float[Array, "classes d"]
    shares: Float[Array, " n"]
    intercept: Float[Array, ""] | float

    def mediators(self, terms: Array) -> Float[Array, "draws p subjects"]:
        if self.family in ON_MEAN_SCALE:
            return drawn_mediators(self.sample, self.path_a, terms)
        return (expected_mediators(self.sample, self.path_a, terms) @ self.shares)[None, :, None]

    def beta(self, terms: Array) -> Float[Array, "classes p"]:
        sample = self.sample
        beta = self.coefficients[:, sample.mediator_rows]
        if sample.interacting is None:
            return beta
        theta = self.coefficients[:, sample.product_rows]
        theta = theta.reshape(len(beta), len(sample.interacting), -1)
        return beta + jnp.einsum("k,ckp->cp", terms[sample.interacting], theta)

    def predictor(self, terms: Array, mediators: Array) -> Float[Array, "draws classes subjects"]:
        sample = self.sample
        rest = self.coefficients[:, sample.exposure_rows] @ terms[:, None]
        of_background = self.coefficients[:, : len(sample.background)]
        by_subject = self.family in ON_MEAN_SCALE
        if by_subject:  # otherwise the background cancels in every contrast
            rest = rest + of_background @ sample.background + self.intercept
        if sample.moderation is not None:
            moved = sample.moved_by_products(of_background, terms)
            rest = rest + (moved if by_subject else (moved @ self.shares)[:, None])
        return rest[None] + jnp.einsum("cp,dpn->dcn", self.beta(terms), mediators)

    def mean(self, predictor: Float[Array, "draws classes subjects"]) -> Float[Array, " classes"]:
        if self.family in ON_MEAN_SCALE:
            return LIKELIHOODS[self.family].mean(predictor).mean(axis=0) @ self.shares
        return predictor[0, :, 0]


def _of_contrast(
    model: _Outcome, step: Float[Array, " terms"], shifts: Float[Array, " p"]
) -> Float[Array, "classes size"]:
    sample = model.sample
    reference = sample.reference
    exposed = reference + step
    before = model.mediators(reference)
    after = model.mediators(exposed)
    worlds = [
        model.mean(model.predictor(terms, mediators))
        for mediators in (before, after)
        for terms in (reference, exposed)
    ]
    betas = [model.beta(reference)]
    at_reference = [_each(model, reference, before, after), _sets(model, reference, before, after)]
    when_exposed = [_sets(model, exposed, before, after)]
    if sample.interacting is not None:
        betas.append(model.beta(exposed))
        when_exposed.insert(0, _each(model, exposed, before, after))
    means = Means(jnp.stack(worlds, axis=1), jnp.hstack(at_reference), jnp.hstack(when_exposed))
    return effect_rows(model.family, sample, shifts, jnp.hstack(betas), means)


def _each(model: _Outcome, terms: Array, before: Array, after: Array) -> Float[Array, "classes p"]:
    """The mean outcome at the exposure `terms`, with one mediator at a time moved."""
    base = model.predictor(terms, before)

    def own(beta: Float[Array, " classes"], change: Float[Array, "draws subjects"]) -> Array:
        return model.mean(base + beta[None, :, None] * change[:, None])

    each = jax.vmap(own, in_axes=1, out_axes=1)(model.beta(terms), after - before)
    of_levels = jax.vmap(partial(_of_levels, model, terms, before, after), out_axes=1)
    for rows in model.sample.discrete:
        if model.family in ON_MEAN_SCALE and rows.shape[1] > 1:
            each = each.at[:, rows].set(model.mean(base)[:, None, None] + of_levels(rows))
    return each


def _sets(
    model: _Outcome, terms: Array, before: Array, after: Array
) -> Float[Array, "classes sets"]:
    """The same with one set of mediators at a time."""
    if model.sample.sets is None:
        return jnp.zeros((len(model.coefficients), 0), before.dtype)

    def moved(members: Float[Array, " p"]) -> Array:
        mediators = before + members[None, :, None] * (after - before)
        return model.mean(model.predictor(terms, mediators))

    return jax.vmap(moved, out_axes=1)(model.sample.sets)


def _of_levels(
    model: _Outcome, terms: Array, before: Array, after: Array, rows: Int[Array, " levels-1"]
) -> Float[Array, "classes levels-1"]:
    """A discrete mediator's own effect, divided among its indicators, which cannot move alone.

    Each has the change in its level's chance, times that level's gain over the reference level.
    """
    off = model.sample.mediators[rows].min(axis=1)[None, :, None]
    span = model.sample.mediators[rows].max(axis=1)[None, :, None] - off
    gains = model.beta(terms)[:, rows] * span[..., 0]
    base = model.predictor(terms, before)
    cleared = base - jnp.einsum("cl,dln->dcn", gains, (before[:, rows] - off) / span)
    mean = LIKELIHOODS[model.family].mean

    def one(gain: Float[Array, " classes"], change: Float[Array, "draws n"]) -> Array:
        difference = mean(cleared + gain[None, :, None]) - mean(cleared)
        return (difference * change[:, None]).mean(axis=0) @ model.shares

    return jax.vmap(one, in_axes=1, out_axes=1)(gains, (after - before)[:, rows] / span)
