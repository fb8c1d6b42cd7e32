"""One data set on the device, and the path-b problem that a draw of knockoffs makes of it."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from gkms_jax.kernels import families
from gkms_jax.kernels.linear import orthonormal_basis, residual, standardised, unit_scale


class Data(NamedTuple):
    """`basis` is orthonormal: an intercept, the confounders, and then the exposure's columns."""

    exposure: Array  # (k, n)
    confounders: Array  # (c, n)
    mediators: Array  # (p, n)
    outcome: Array  # (n, m), as `families` describes it
    basis: Array  # (1 + c + k, n)
    offset: Array  # (n, K), the outcome's fit on the basis


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """What a path-b statistic sees. It is not told which of a pair is the knockoff.

    Attributes:
        variables: (2p, n), standardised. Rows j and p + j are a mediator and its knockoff, in random order.
        covariates: (k + c, n), the exposure and the confounders, standardised.
        basis: an orthonormal basis of the covariates and an intercept.
        outcome: (n, m). Continuous: its standardised residual on the covariates. Binary and counts: itself.
            Multi-class: one indicator a class. Survival: the rank of the time, and the event.
        offset: (n, K), the linear predictor of the fit on the covariates alone; 0 for a continuous outcome.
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
            self, variables=self.variables[jnp.concatenate([pairs, pairs + len(self.variables) // 2])]
        )

    def losses(self, eta: Array, subjects: Array) -> Array:
        """Each subject's loss under the linear predictor (n, K), and 0 outside the mask `subjects`."""
        terms = families.bind(self.family, self.outcome).terms(eta[..., None], subjects[:, None])
        return subjects * terms[:, 0]

    def slope(self, eta: Array) -> Array:
        """The gradient (n, K) of the mean training loss: a residual, up to sign and scale."""
        weights = self.train[:, None] / self.train.sum()
        return families.bind(self.family, self.outcome).gradient(eta[..., None], weights)[..., 0]


def arrange(exposure: Array, confounders: Array, mediators: Array, outcome: Array, family: str) -> Data:
    basis, outcome, offset = _adjust(exposure, confounders, outcome, family)
    return Data(exposure, confounders, mediators, outcome, basis, offset)


@partial(jax.jit, static_argnames="family")
def _adjust(exposure: Array, confounders: Array, outcome: Array, family: str) -> tuple[Array, Array, Array]:
    basis = orthonormal_basis(jnp.concatenate([confounders, exposure]))
    if family == "gaussian":
        return basis, unit_scale(residual(outcome.T, basis)).T, jnp.zeros_like(outcome)
    return basis, outcome, families.null_fit(families.bind(family, outcome), basis, basis[0])


@partial(jax.jit, static_argnames="family")
def pose(
    key: Array, data: Data, knockoffs: Array, groups: Array | None, family: str
) -> tuple[Problem, Array]:
    """Swap each pair (each group as one) at random, so that no solver's tie-breaking favours the original."""
    swapped = jax.random.bernoulli(key, jnp.float32(0.5), (len(knockoffs),))
    swapped = swapped if groups is None else swapped[groups]
    first = jnp.where(swapped[:, None], knockoffs, data.mediators)
    second = jnp.where(swapped[:, None], data.mediators, knockoffs)
    variables = standardised(jnp.concatenate([first, second]))
    covariates = standardised(jnp.concatenate([data.exposure, data.confounders]))
    train = jnp.ones_like(knockoffs[0])
    return Problem(variables, covariates, data.basis, data.outcome, data.offset, train, family), swapped


@jax.jit
def unswap(values: Array, swapped: Array) -> Array:
    """Importances (2p,) as two rows: the originals', and the knockoffs'."""
    pairs = values.reshape(2, -1)
    return jnp.where(swapped, pairs[::-1], pairs)
