"""Whether the data contradict a model's simplifications: no interaction, and a straight path a.

The tests are robust score tests (Boos 1992), which hold under clusters, weights and unequal noise.
"""

import jax
import numpy as np

from gkms_jax.backend.runtime import numerics
from gkms_jax.effects.standardise import design_of, path_a_fit, population_weights
from gkms_jax.kernels.effects.sample import Sample
from gkms_jax.kernels.effects.variance import interaction_scores
from gkms_jax.study.adjustment import curves
from gkms_jax.study.least_squares import cluster_sums, dependent_columns, score_tests
from gkms_jax.study.record import SPARE_ROWS

INTERACTION_LEVEL = 0.01
CURVE_LEVEL = 0.001


def with_interaction(sample: Sample) -> Sample:
    return sample._replace(interacting=np.arange(len(sample.steps)))  # type: ignore[arg-type]


def interaction_p(family: str, sample: Sample, device: jax.Device) -> float:
    """The least of three tests, by Bonferroni.

    They ask about all products together, each alone, and their sum along α. The last is what moves
    the direct effect, and finds an interaction that is spread thinly over many mediators.
    """
    with numerics(device, float64=True):
        scores = np.asarray(interaction_scores(with_interaction(sample), family=family))
    k = len(sample.steps)
    coefficients, _ = path_a_fit(sample, sample.mediators)
    alpha = np.asarray(sample.steps) @ coefficients[sample.exposure_rows]
    by_product = scores.reshape(-1, k, len(sample.mediators), sample.units)
    along_alpha = np.einsum("kp,ckpu->cku", alpha, by_product).reshape(-1, sample.units)
    each = scores.reshape(-1, sample.units)
    singly = len(each) * score_tests(each[:, None]).min()
    least = min(score_tests(each), singly, score_tests(along_alpha))
    return min(3 * float(least), 1)


def has_room_for_interaction(sample: Sample, *, rows_a_term: int) -> bool:
    design = design_of(with_interaction(sample))
    is_long = design.shape[1] >= rows_a_term * len(design) + SPARE_ROWS
    return is_long and not dependent_columns(design[1:].T).any()


def curved_mediators(sample: Sample) -> list[int]:
    """The continuous mediators that plainly follow a curve of a continuous exposure."""
    _, errors = path_a_fit(sample, sample.mediators)
    _, bends = path_a_fit(sample, np.vstack(curves(np.asarray(sample.exposure))))
    bends = bends[bends.std(axis=1) > 1e-6] * population_weights(sample)
    discrete = {row for rows in sample.discrete for row in rows.ravel().tolist()}
    clusters = None if sample.clusters is None else np.asarray(sample.clusters.label)
    return [
        j
        for j, error in enumerate(errors)
        if j not in discrete
        and score_tests(cluster_sums(bends * error, clusters)) < CURVE_LEVEL / len(errors)
    ]
