"""Sequential knockoffs (Kormaksson et al. 2021), for quantities and categories together."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from gkms_jax.kernels.knockoffs import latent, sequential
from gkms_jax.knockoffs import gaussian
from gkms_jax.knockoffs.limits import check_limits
from gkms_jax.knockoffs.model import Candidates, KnockoffModel, Knockoffs
from gkms_jax.study.record import Study


@dataclass(frozen=True)
class Sequential(KnockoffModel):
    """Each knockoff is drawn from a regression of its own type. A category's is one level."""

    def is_dense(self, p: int, n: int) -> bool:
        return True

    def fit(self, key: Array, candidates: Candidates) -> Knockoffs:
        check_limits("sequential", candidates)
        data = candidates.data
        values = np.asarray(data.mediators)
        is_high = values > values.min(axis=1, keepdims=True)
        is_indicator = np.all(~is_high | (values == values.max(axis=1, keepdims=True)), axis=1)
        encoded = gaussian.on_normal_scores(key, data.mediators, data.basis)
        assert encoded.ordered is not None
        scores = latent.restore(encoded._replace(ordered=None), encoded.rows)
        model = sequential.Mixed(
            rows=jnp.where(is_indicator[:, None], is_high, scores),
            basis=data.basis,
            ordered=encoded.ordered,
            members=jnp.asarray(_members(candidates.given)),
            is_indicator=jnp.asarray(is_indicator),
        )
        description = "sequential, from ridge and multinomial logistic regressions"
        return Knockoffs(Partial(sequential.draw, model), description)


def _members(study: Study) -> np.ndarray:
    """A row for each candidate: its columns, and then p as often as fills the row."""
    source = study.columns
    columns = [np.flatnonzero(source == each) for each in np.unique(source)]
    members = np.full((len(columns), max(map(len, columns))), len(source), np.int32)
    for row, own in zip(members, columns, strict=True):
        row[: len(own)] = own
    return members
