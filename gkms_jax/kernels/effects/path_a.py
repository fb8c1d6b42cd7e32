"""Path a, and what each subject's mediators would have been under another exposure.

A continuous mediator is linear in the covariates, and a binary or categorical one follows a
multinomial logit. Every subject keeps their own errors, so the mediators keep their joint
dependence. Use float64.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from gkms_jax.kernels.effects.sample import Sample, Weights
from gkms_jax.kernels.models.regression import (
    Fit,
    Response,
    Swept,
    class_logits,
    gram,
    regress,
    sweep,
)

DRAWS = 8  # of each subject's discrete mediators


class PathA(NamedTuple):
    coefficients: Float[Array, "covariates p"]
    logits: tuple[Fit, ...]  # for each of `Sample.discrete`, a batch of fits
    swept: Swept  # the design's Gram matrix, swept on the covariates
    identified: Bool[Array, " k"]  # whether the rows determine this contrast and every β


class Worlds(NamedTuple):
    """What a model of path b outside JAX needs."""

    before: Float[Array, "draws p n"]  # the mediators at the reference
    after: Float[Array, "k draws p n"]
    shifts: Float[Array, "k p"]
    identified: Bool[Array, " k"]
    weights: Weights


@jax.jit
def worlds(sample: Sample, counts: Float[Array, " n"]) -> Worlds:
    weights = sample.weighted(counts)
    path_a = fit_path_a(sample, weights.population)
    drawn = partial(drawn_mediators, sample, path_a)
    after = jax.vmap(drawn)(sample.reference[None] + sample.steps)
    shifts = mean_shifts(sample, path_a, weights.population)
    return Worlds(drawn(sample.reference), after, shifts, path_a.identified, weights)


def fit_path_a(sample: Sample, weights: Float[Array, " n"]) -> PathA:
    products = gram(sample.design(), weights)
    swept = sweep(products, sample.exposure_rows.stop)
    whole = sweep(products, len(products))
    # A coefficient is lost if its column is dependent, or helps to explain one that is.
    entangled = ((jnp.abs(whole.regression()) > 1e-6) & ~whole.pivots[None, :]).any(axis=1)
    known = whole.pivots & ~entangled
    contrast_known = (known[None, sample.exposure_rows] | (sample.steps == 0)).all(axis=1)

    def logit_fit(rows: Array) -> Fit:
        return regress("multinomial", sample.covariates(), levels_of(sample, rows), weights)

    return PathA(
        swept.regression()[: sample.exposure_rows.stop, sample.mediator_rows],
        tuple(jax.vmap(logit_fit)(rows) for rows in sample.discrete),
        swept,
        contrast_known & known[sample.mediator_rows.start :].all(),
    )


def levels_of(sample: Sample, rows: Int[Array, " levels-1"]) -> Response:
    """A discrete mediator as an outcome. Standardised, an indicator is positive where it is on."""
    later = (sample.mediators[rows] > 0).astype(sample.mediators.dtype)
    classes = jnp.concatenate([1 - later.sum(axis=0, keepdims=True), later])
    return sample.response._replace(classes=classes)


def expected_mediators(
    sample: Sample, path_a: PathA, terms: Float[Array, " terms"]
) -> Float[Array, "p n"]:
    """With the exposure set to `terms`. An indicator has its chance of being on."""
    of_background, alpha = jnp.split(path_a.coefficients, [len(sample.background)])
    values = sample.mediators + alpha.T @ (terms[:, None] - sample.exposure)
    if sample.moderation is not None:
        values += sample.moved_by_products(of_background.T, terms)
    covariates = sample.covariates_at(terms)
    for rows, fits in zip(sample.discrete, path_a.logits, strict=True):
        chances = jax.vmap(_chances, (0, None))(fits.coefficients, covariates)
        values = values.at[rows].set(_as_indicators(sample.mediators[rows], chances[:, 1:]))
    return values


def drawn_mediators(
    sample: Sample, path_a: PathA, terms: Float[Array, " terms"]
) -> Float[Array, "draws p n"]:
    """The same for an outcome that is not linear in them: indicators are on or off."""
    expected = expected_mediators(sample, path_a, terms)
    if not sample.discrete:
        return expected[None]
    values = jnp.broadcast_to(expected, (DRAWS, *expected.shape))
    for rows, fits in zip(sample.discrete, path_a.logits, strict=True):
        draws = jax.vmap(partial(_draws, sample, terms), out_axes=1)(rows, fits.coefficients)
        values = values.at[:, rows].set(draws)
    return values


def mean_shifts(sample: Sample, path_a: PathA, weights: Float[Array, " n"]) -> Float[Array, "k p"]:
    """α: how far each contrast moves each mediator's mean."""
    if not sample.discrete and sample.moderation is None:
        return sample.steps @ path_a.coefficients[sample.exposure_rows]
    expected = partial(expected_mediators, sample, path_a)
    moved = jax.vmap(expected)(sample.reference[None] + sample.steps)
    return (moved - expected(sample.reference)[None]) @ weights / weights.sum()


def _draws(sample: Sample, terms: Array, rows: Array, coefficients: Array) -> Array:
    """One discrete mediator's indicators, (draws, levels - 1, n).

    A subject's error is a uniform number, known to lie in the stretch of the cumulative chances
    that their own level takes. Each draw is a slice of that stretch, and has the level that covers
    the slice under the new exposure. A slice that two levels cover is shared between them, so the
    draws have no noise in their mean and are continuous in the coefficients.
    """
    own = levels_of(sample, rows).classes
    assert own is not None
    assert sample.turns is not None
    observed = _chances(coefficients, sample.covariates())
    chance = jnp.sum(own * observed, axis=0)
    start = jnp.sum(own * observed.cumsum(axis=0), axis=0) - chance
    ends = _chances(coefficients, sample.covariates_at(terms)).cumsum(axis=0)
    in_slices = DRAWS * (ends - start[None]) / jnp.maximum(chance, 1e-9)[None]
    slices = (jnp.arange(DRAWS)[:, None] + sample.turns[rows[:1]]) % DRAWS
    covered = jnp.clip(in_slices[None] - slices[:, None], 0, 1)
    return jax.vmap(_as_indicators, (None, 0))(sample.mediators[rows], jnp.diff(covered, axis=1))


def _chances(coefficients: Array, covariates: Array) -> Float[Array, "levels n"]:
    return jax.nn.softmax(class_logits(coefficients, covariates), axis=0)


def _as_indicators(observed: Array, chances: Array) -> Array:
    """From 0 and 1 to the two values that each standardised indicator takes."""
    off = observed.min(axis=-1, keepdims=True)
    on = observed.max(axis=-1, keepdims=True)
    return off + (on - off) * chances
