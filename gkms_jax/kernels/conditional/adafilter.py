"""Select what has both paths: AdaFilter (Wang, Gui, Su, Sabatti and Owen 2022).

A false selection needs one real or lucky path and a null one. So only candidates with a small
p-value on some path count towards the multiplicity of the other.
"""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from gkms_jax.kernels.program import program
from gkms_jax.kernels.shapes import PerMediator

NODES = 32  # of the midpoint rule
PATH_A = 0.01  # the p-value up to which a hypothesis shares in the weights
EVEN_SHARE = 0.25  # of the weights, which no hint can take from a hypothesis
LARGEST_HINT = 6.0  # so that one hypothesis does not take all from others that are as plain


@program()
def weights(log_p_a: PerMediator, hints: PerMediator, sizes: PerMediator) -> PerMediator:
    """What each path-b p-value is divided by. They average 1 over the hypotheses with a path a.

    A hint c is nearly independent of its own test, and exp(c² / 2) is the likelihood ratio that it
    gives for an effect. Each is compared with a mean that includes itself, whether or not it has a
    path a. A set counts for less than a single candidate.
    """
    has_path_a = log_p_a <= math.log(PATH_A)

    def relative(values: PerMediator) -> PerMediator:
        total = jnp.sum(values * has_path_a) + values * ~has_path_a
        return values * (has_path_a.sum() + ~has_path_a) / total

    by_hint = relative(jnp.exp(jnp.minimum(hints, LARGEST_HINT) ** 2 / 2))
    return relative((EVEN_SHARE + (1 - EVEN_SHARE) * by_hint) / jnp.sqrt(sizes))


@program()
def least_target(
    log_p_a: PerMediator,
    log_p_b: PerMediator,
    weights: PerMediator | float = 1.0,
    superseded: PerMediator | float = math.inf,
    chance: tuple[float, int] | None = None,
) -> PerMediator:
    """The least target q at which each hypothesis passes.

    With b = p_b / weight, those with max(p_a, b) ≤ t pass, for the largest t with
    t × Σ max(weight × [p_a ≤ t], [b ≤ t]) ≤ q × #{findings at t}.

    Args:
        superseded: the log t from which a set is no finding, because a smaller one within it
            passes (Katsevich, Sabatti and Bogomolov 2023).
        chance: the correlation of the paths' scores, and the number of candidates. The left side
            then gains what that adds by chance, as if none had either path.
    """
    ones = jnp.ones_like(log_p_a)
    log_b = log_p_b - jnp.log(weights)
    larger = jnp.maximum(log_p_a, log_b)
    cuts = jnp.sort(larger)

    def total(*terms: tuple[PerMediator, PerMediator]) -> PerMediator:
        """At each cut, the sum of the amounts whose log p-value is within it."""
        log_p, amounts = (jnp.concatenate(parts) for parts in zip(*terms, strict=True))
        first_cut = jnp.searchsorted(cuts, log_p)
        return jnp.zeros_like(cuts).at[first_cut].add(amounts, mode="drop").cumsum()

    on_either = total(
        (log_p_a, weights * ones), (log_b, ones), (larger, -jnp.minimum(weights, ones))
    )
    findings = total((larger, ones), (jnp.maximum(larger, superseded), -ones))
    t = jnp.exp(cuts)
    false = t * on_either
    if chance is not None:
        correlation, count = chance
        both = chance_of_both(t, correlation)
        uncounted = jnp.maximum(both - t * (2 * t - both), 0)
        # At most Benjamini and Hochberg's count, which holds whatever the correlation.
        false = jnp.minimum(false + count * uncounted, jnp.maximum(t * count, false))
    least = jax.lax.cummin(false / findings, reverse=True)[jnp.searchsorted(cuts, larger)]
    return jnp.minimum(least, 1)


def chance_of_both(t: PerMediator, correlation: float) -> PerMediator:
    """That two correlated normal scores both have a two-sided p-value below t (Plackett 1954)."""
    top = jnp.arcsin(correlation)
    sines = jnp.sin(top * (jnp.arange(NODES) + 0.5) / NODES)
    squares = ndtri(t / 2)[:, None] ** 2
    gain = jnp.exp(-squares / (1 + sines)) - jnp.exp(-squares / (1 - sines))
    return t**2 + gain.mean(axis=1) * top / jnp.pi
