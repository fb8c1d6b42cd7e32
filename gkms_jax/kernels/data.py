"""One data set on the device, and the path-b problem that a draw of knockoffs makes of it."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.kernels.linear import orthonormal_basis, residual, standardised, unit_scale
from gkms_jax.kernels.models import families

SUBJECTS_A_TERM = 5  # with fewer, the confounders are adjusted for as straight lines


class Data(NamedTuple):
    """The two bases are orthonormal, and orthogonal to each other. Continuous columns enter as splines."""

    exposure: Array  # (k, n)
    confounders: Array  # (c, n)
    mediators: Array  # (p, n)
    outcome: Array  # (n, m), as `families` describes it
    offset: Array  # (n, K), the outcome's fit on both bases
    confounder_basis: Array  # an intercept and the confounders
    exposure_basis: Array  # the exposure's k columns, then its curves
    basis: Array  # both


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """What a path-b statistic sees. It is not told which of a pair is the knockoff.

    Attributes:
        variables: (2p, n), standardised. Rows j and p + j are a mediator and its knockoff, in random order.
        covariates: (k + c, n), the exposure and the confounders, standardised.
        basis: an orthonormal basis of an intercept and the covariates, continuous ones as splines.
        outcome: (n, m). Continuous: its standardised residual on the basis. Binary and counts: itself.
            Multi-class: one indicator a class. Survival: the rank of the time, and the event.
        offset: (n, K), the linear predictor of the fit on the basis alone; 0 for a continuous outcome.
        train: (n,), 1 for the subjects to fit on. It is all ones except while `Auto` compares statistics.
    """

    variables: Array
    covariates: Array
    basis: Array
    outcome: Array
    offset: Array
    train: Array
    family: str = field(metadata={"static": True})

    @property
    def features(self) -> Array:
        """(n, 2p + k + c): the variables and then the covariates, a subject a row."""
        return jnp.concatenate([self.variables, self.covariates]).T

    def with_pairs(self, pairs: Array) -> Self:
        return replace(
            self,
            variables=self.variables[jnp.concatenate([pairs, pairs + len(self.variables) // 2])],
        )

    def losses(self, eta: Array, subjects: Array) -> Array:
        """Each subject's loss under the linear predictor (n, K), and 0 outside the mask `subjects`."""
        terms = families.bind(self.family, self.outcome).terms(eta[..., None], subjects[:, None])
        return subjects * terms[:, 0]

    def slope(self, eta: Array) -> Array:
        """The gradient (n, K) of the mean training loss: a residual, up to sign and scale."""
        weights = self.train[:, None] / self.train.sum()
        return families.bind(self.family, self.outcome).gradient(eta[..., None], weights)[..., 0]


def arrange(
    exposure: Array,
    confounders: Array,
    mediators: Array,
    outcome: Array,
    family: str,
    continuous: tuple[int, ...],
) -> Data:
    """`continuous` lists the continuous rows among the confounders followed by the exposure."""
    return Data(
        exposure,
        confounders,
        mediators,
        *_adjust(exposure, confounders, outcome, family, continuous),
    )


@partial(jax.jit, static_argnames=("family", "continuous"))
def _adjust(
    exposure: Array, confounders: Array, outcome: Array, family: str, continuous: tuple[int, ...]
) -> tuple[Array, ...]:
    # A quadratic spline with a knot at the mean. Adjusting for straight lines alone would let a curve in
    # age pass for both paths.
    rows, c = standardised(jnp.concatenate([confounders, exposure])), len(confounders)
    curves = {j: jnp.stack([rows[j] ** 2, rows[j] * jnp.abs(rows[j])]) for j in continuous}
    bent = [curves[j] for j in continuous if j < c]
    if rows.shape[1] < SUBJECTS_A_TERM * (c + 2 * len(bent)):
        bent = []
    basis = orthonormal_basis(
        jnp.concatenate([rows[:c], *bent, rows[c:], *(curves[j] for j in continuous if j >= c)])
    )
    if family == "gaussian":
        outcome, offset = unit_scale(residual(outcome.T, basis)).T, jnp.zeros_like(outcome)
    else:
        offset = families.null_fit(families.bind(family, outcome), basis, basis[0])
    return outcome, offset, *jnp.split(basis, [1 + c + 2 * len(bent)]), basis


@partial(jax.jit, static_argnames="family")
def make_problem(
    key: Array, data: Data, knockoffs: Array, groups: Array | None, family: str
) -> tuple[Problem, Array]:
    """Swap each pair (each group as one) at random, so that no solver's tie-breaking favours the original."""
    swapped = jax.random.bernoulli(key, jnp.float32(0.5), (len(knockoffs),))
    swapped = swapped if groups is None else swapped[groups]
    pairs = standardised(jnp.stack([data.mediators, knockoffs]))
    variables = jnp.where(swapped[:, None], pairs[::-1], pairs).reshape(-1, pairs.shape[-1])
    covariates = standardised(jnp.concatenate([data.exposure, data.confounders]))
    train = jnp.ones_like(knockoffs[0])
    return Problem(
        variables, covariates, data.basis, data.outcome, data.offset, train, family
    ), swapped


@jax.jit
def unswap(values: Array, swapped: Array) -> Array:
    """Importances (2p,) as two rows: the originals', and the knockoffs'."""
    pairs = values.reshape(2, -1)
    return jnp.where(swapped, pairs[::-1], pairs)
