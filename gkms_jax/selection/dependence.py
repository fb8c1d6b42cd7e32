"""How far the two paths' scores correlate in a candidate that has neither path.

Without weights they do not: path a multiplies a candidate by the exposure's residual, and path b by
the outcome's, which is orthogonal to it. Weights that follow the outcome undo this. The more
candidates there are, the more of them then pass both paths by chance.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.special import erf

from gkms_jax.choices import Family
from gkms_jax.kernels.clusters import independent_sums
from gkms_jax.kernels.data import Data, unpaired_problem
from gkms_jax.kernels.linear import orthonormalised, unit_scale
from gkms_jax.kernels.path_a import weighted_bases
from gkms_jax.kernels.program import program
from gkms_jax.kernels.shapes import Scalar
from gkms_jax.selection.options import Osff
from gkms_jax.selection.plan import Block, Plan

SIMULATED = 200_000  # candidates with neither path
STUDIES = (4, 2000)  # the fewest and the most that they are divided into
ROUNDING = 1e-3


def correlation(
    plan: Plan, block: Block, residuals: Float[Array, "outputs n"] | None = None
) -> dict[str, float]:
    """As a setting, if there is any. The default residuals are of a fit without mediators."""
    if block.data_a.weights is None or plan.options.split:
        return {}
    if residuals is None:
        residuals = _null_residuals(block.candidates.data, plan.family)
    found = float(_correlation(block.data_a, residuals, plan.options.path_a == "spline"))
    return {"path_correlation": found} if found > ROUNDING else {}


def excess(z: np.ndarray, w: np.ndarray, osff: Osff, correlation: float) -> np.ndarray:
    """How many more positive than negative W of each size to expect, if no candidate had a path.

    Such candidates are simulated. The knockoffs' statistics show each path's null law, and normal
    scores with this correlation tie a candidate's own two together.
    """
    count = len(w)
    studies = int(np.clip(SIMULATED // count, *STUDIES))
    a, a_copy, b, b_copy = np.random.default_rng(0).standard_normal((4, studies, count))
    of_a, of_b = np.sort(z[[1, 3]])
    path_a = _quantiles(of_a, a), _quantiles(of_a, a_copy)
    knockoff_b = _quantiles(of_b, b_copy)
    order = np.argsort(-np.abs(w))
    sizes = np.abs(w)[order]

    def surplus(scores: np.ndarray) -> np.ndarray:
        statistics = zip(*path_a, _quantiles(of_b, scores), knockoff_b, strict=True)
        null = np.sort(np.concatenate([osff(*study) for study in statistics]))
        positives = len(null) - np.searchsorted(null, sizes)
        return (positives - np.searchsorted(null, -sizes, side="right")) / studies

    # The surplus without correlation is only noise, which the two largely share.
    gained = surplus(correlation * a + math.sqrt(1 - correlation**2) * b) - surplus(b)
    return np.maximum.accumulate(gained.clip(min=0))[np.argsort(order)]


def _quantiles(ordered: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The values that rank among `ordered` as the scores' sizes do among normal ones."""
    ranks = erf(np.abs(scores) / math.sqrt(2)) * len(ordered)
    return ordered.take(ranks.astype(int), mode="clip")


@program("family")
def _null_residuals(data: Data, family: Family) -> Float[Array, "outputs n"]:
    problem = unpaired_problem(data, family)
    return problem.slope(problem.offset).T * problem.train.sum()


@program("spline")
def _correlation(data: Data, residuals: Float[Array, "outputs n"], spline: bool) -> Scalar:
    """The larger of those between rows and between clusters, since candidates may follow either."""
    root_weights, _, exposure = weighted_bases(data, spline)

    def largest(of_a: Array, of_b: Array) -> Scalar:
        cosines = unit_scale(of_b) @ orthonormalised(of_a).T / of_a.shape[1]
        return jnp.linalg.norm(cosines, axis=1).max()

    rows = (exposure * root_weights, residuals)
    units = (independent_sums(each, data.clusters) for each in rows)
    return jnp.minimum(jnp.maximum(largest(*rows), largest(*units)), 1)
