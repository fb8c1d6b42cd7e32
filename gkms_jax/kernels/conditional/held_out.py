"""Path b for any model: does a candidate improve predictions for subjects it never saw?

The model's prediction is compared with its average over the candidate's law given the others.
If the candidate has no path b, the difference is unrelated to what that average leaves of the
outcome. This is the holdout randomisation test (Tansey, Veitch, Zhang, Rabadan and Blei 2022) in
the form of a score test (Lundborg, Kim, Shah and Samworth 2024).
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr
from jax.tree_util import Partial
from jaxtyping import Float, Int

from gkms_jax.kernels.clusters import independent_sums
from gkms_jax.kernels.data import Problem
from gkms_jax.kernels.knockoffs.latent import Latent, restore
from gkms_jax.kernels.padding import Count, shuffled
from gkms_jax.kernels.program import program
from gkms_jax.kernels.shapes import PerSubject, Predictor, Rows

PAIRS = 4  # of opposite draws
DEPENDENCE = 2  # the folds share their training subjects, which can double the variance


class Law(NamedTuple):
    """Each candidate given the others: its latent row, of which only the innovation is random."""

    latent: Latent
    innovations: Rows


@program()
def donors(key: Array, like: PerSubject, n: Count = None) -> Int[Array, "pairs n"]:
    """For each pair of draws, the subject whose innovation each subject takes."""
    return jax.vmap(lambda key: shuffled(key, n, len(like)))(jax.random.split(key, PAIRS))


def redraw(
    law: Law, members: Int[Array, " g"], donors: Int[Array, "pairs n"]
) -> Float[Array, "draws g n"]:
    """Values of `members` from their law. Opposite pairs average a straight line exactly."""
    whole = law.latent
    latent = whole._replace(
        coefficients=whole.coefficients[members],
        scale=whole.scale[members],
        ordered=None if whole.ordered is None else whole.ordered[members],
    )
    innovations = law.innovations[members]
    mean = whole.rows[members] - innovations
    borrowed = jnp.moveaxis(innovations[:, donors], 1, 0)
    rows = jnp.stack([mean + borrowed, mean - borrowed], axis=1).reshape(-1, *mean.shape)
    if whole.spread is not None:
        rows *= whole.spread
    return jax.vmap(restore, (None, 0))(latent, rows)


def score(
    problem: Problem, held_out: PerSubject, eta: Predictor, redrawn: Float[Array, "draws n outputs"]
) -> Float[Array, " 2"]:
    """The sum of one fold's scores, and of their squares.

    The two averages take separate draws: noise that they shared would pass for an effect.
    """
    unseen = held_out[:, None] > 0
    without = jnp.where(unseen, redrawn[:2].mean(axis=0), eta)
    residual = -replace(problem, train=held_out).slope(without)
    gain = jnp.where(unseen, eta - redrawn[2:].mean(axis=0), 0)
    size = jnp.linalg.norm(gain)
    gain *= jnp.where(size > 1e-4, 1 / size, 0)  # anything smaller is rounding
    scores = independent_sums(jnp.sum(residual * gain, axis=1), problem.clusters)
    return jnp.stack([scores.sum(), jnp.sum(scores**2)])


@program()
def redraw_each(law: Law, members: Int[Array, "units g"], donors: Array) -> Array:
    return jax.vmap(redraw, (None, 0, None))(law, members, donors)


@program()
def score_each(problem: Problem, held_out: PerSubject, eta: Predictor, redrawn: Array) -> Array:
    return jax.vmap(score, (None, None, None, 0))(problem, held_out, eta, redrawn)


@program()
def scores(
    problem: Problem,
    law: Law,
    held_out: PerSubject,
    donors: Int[Array, "pairs n"],
    eta: Predictor,
    predict: Partial,
    members: Int[Array, "units g"],
    count: int,
) -> Float[Array, "units 2"]:
    """`score` for the first `count` units, of a model that JAX can trace."""

    def add(index: Array, found: Array) -> Array:
        redrawn = predict(members[index], redraw(law, members[index], donors))
        return found.at[index].set(score(problem, held_out, eta, redrawn))

    return jax.lax.fori_loop(0, count, add, jnp.zeros((len(members), 2), eta.dtype))


@program()
def log_p_values(totals: Float[Array, "units 2"]) -> Float[Array, " units"]:
    """One-sided, from `score` summed over the folds. A candidate that no fit used gets 1."""
    sums, squares = totals.T
    return jnp.where(squares > 0, log_ndtr(-sums / jnp.sqrt(DEPENDENCE * squares)), 0)
