"""The natural effects (Robins and Greenland 1992; Pearl 2001), from a model's mean outcomes.

With 0 the reference and 1 the exposed value, every effect compares two of the four means

    Y(0, M(0)),  Y(1, M(0)),  Y(0, M(1)),  Y(1, M(1)).

A pure effect holds the other path at 0, and a total one at 1. All that is reported of a contrast
lies in one row of numbers, so that the delta method and the bootstrap treat it alike.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gkms_jax.kernels.effects.sample import Sample

WORLDS = ("reference", "exposure alone", "mediators alone", "exposed")
EFFECTS = {
    "pure direct": (-1, 1, 0, 0),
    "total indirect": (0, -1, 0, 1),
    "total direct": (0, 0, -1, 1),
    "pure indirect": (-1, 0, 1, 0),
    "average direct": (-0.5, 0.5, -0.5, 0.5),
    "average indirect": (-0.5, -0.5, 0.5, 0.5),
    "total": (-1, 0, 0, 1),
}
LEAST_RISK = 1e-12


class Means(NamedTuple):
    """Mean outcomes of one contrast. A part is a mediator, or one of the sample's sets of them."""

    worlds: Float[Array, "classes 4"]
    at_reference: Float[Array, "classes parts"]  # with only that part moved by the exposure
    when_exposed: Float[Array, "classes fewer"]  # the same; of single mediators if they interact


class Layout(NamedTuple):
    """Where each quantity lies in a row. One that does not apply has an empty slice.

    The indirect effects of mediators and of sets are on the scale that was asked for, as are
    `effects`. A ratio is held as its logarithm.
    """

    alpha: slice
    beta: slice
    beta_exposed: slice
    pure: slice
    pure_of_sets: slice
    total: slice
    total_of_sets: slice
    differences: slice  # this and the next two have all of EFFECTS
    risk_ratios: slice
    odds_ratios: slice
    log_odds: slice  # of the four worlds' risks
    effects: slice

    @property
    def size(self) -> int:
        return int(self.log_odds.stop)


def layout_of(family: str, sample: Sample) -> Layout:
    p = len(sample.mediators)
    interacting = 0 if sample.interacting is None else p
    sets = 0 if sample.sets is None else len(sample.sets)
    ratios, risks = (len(EFFECTS), len(WORLDS)) if family == "binomial" else (0, 0)
    sizes = [p, p, interacting, p, sets, interacting, sets, len(EFFECTS), ratios, ratios, risks]
    ends = np.cumsum(sizes).tolist()
    slices = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
    scale = 0 if sample.of_odds is None else 1 + int(sample.of_odds)
    return Layout._make([*slices, slices[-4 + scale]])


def effect_rows(
    family: str,
    sample: Sample,
    alpha: Float[Array, " p"],
    betas: Float[Array, "classes slopes"],
    means: Means,
) -> Float[Array, "classes size"]:
    """As in `Layout`. `betas` are at the reference and then, under an interaction, when exposed."""

    def scaled(mean: Array) -> Array:
        return mean if sample.of_odds is None else _log(mean, sample.of_odds)

    contrasts = jnp.array(list(EFFECTS.values()), alpha.dtype).T
    worlds = means.worlds
    parts = [
        jnp.broadcast_to(alpha, (len(worlds), len(alpha))),
        betas,
        scaled(means.at_reference) - scaled(worlds[:, :1]),
        scaled(means.when_exposed) - scaled(worlds[:, 1:2]),
        worlds @ contrasts,
    ]
    if family == "binomial":
        log_odds = _log(worlds, of_odds=True)
        parts += [_log(worlds, of_odds=False) @ contrasts, log_odds @ contrasts, log_odds]
    return jnp.concatenate(parts, axis=1)


def _log(risk: Array, of_odds: Array | bool) -> Array:
    risk = jnp.clip(risk, LEAST_RISK, 1 - LEAST_RISK)
    return jnp.log(risk) - jnp.where(of_odds, jnp.log1p(-risk), 0)
