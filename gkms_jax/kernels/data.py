"""One data set on the device, and the path-b problem that a draw of knockoffs makes of it."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from gkms_jax.choices import Family
from gkms_jax.kernels.linear import orthonormal_basis, residual, standardised, unit_scale
from gkms_jax.kernels.models import families
from gkms_jax.kernels.shapes import Basis, GroupIndex, PerSubject, Predictor, Rows

SUBJECTS_A_TERM = 5  # with fewer, the confounders are adjusted for as straight lines


class Data(NamedTuple):
    """The two bases are orthogonal to each other. Continuous columns enter them as splines."""

    exposure: Float[Array, "k n"]
    confounders: Float[Array, "c n"]
    mediators: Rows
    outcome: Float[Array, "n m"]  # as `families` describes it
    offset: Predictor  # the outcome's fit on both bases
    confounder_basis: Basis  # an intercept and the confounders
    exposure_basis: Basis  # the exposure's k columns, then its curves
    basis: Basis  # both


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """What a path-b statistic sees. It is not told which of a pair is the knockoff.

    Attributes:
        variables: (2p, n), standardised. Rows j and p + j are a mediator and its knockoff, in
            random order.
        covariates: (k + c, n), the exposure and the confounders, standardised.
        basis: an orthonormal basis of an intercept and the covariates, continuous ones as splines.
        outcome: (n, m). Continuous: its standardised residual on the basis. Binary and counts:
            itself. Multi-class: one indicator a class. Survival: the rank of the time, and the
            event.
        offset: (n, K), the linear predictor of the fit on the basis alone; 0 for a continuous
            outcome.
        train: (n,), 1 for the subjects to fit on, and 0 for those that are held out.
    """

    variables: Float[Array, "variables n"]
    covariates: Float[Array, "covariates n"]
    basis: Basis
    outcome: Float[Array, "n m"]
    offset: Predictor
    train: PerSubject
    family: Family = field(metadata={"static": True})

    @property
    def features(self) -> Float[Array, "n features"]:
        """The variables and then the covariates, with one row per subject."""
        return jnp.concatenate([self.variables, self.covariates]).T

    def with_pairs(self, pairs: Int[Array, " pairs"]) -> Self:
        p = len(self.variables) // 2
        return replace(self, variables=self.variables[jnp.concatenate([pairs, pairs + p])])

    def losses(self, eta: Predictor, subjects: PerSubject) -> PerSubject:
        """Each subject's loss under the linear predictor, and 0 outside the mask `subjects`."""
        terms = families.bind(self.family, self.outcome).terms(eta[..., None], subjects[:, None])
        return subjects * terms[:, 0]

    def slope(self, eta: Predictor) -> Predictor:
        """The gradient of the mean training loss: a residual, up to sign and scale."""
        weights = self.train[:, None] / self.train.sum()
        return families.bind(self.family, self.outcome).gradient(eta[..., None], weights)[..., 0]


def arrange(
    exposure: Float[Array, "k n"],
    confounders: Float[Array, "c n"],
    mediators: Rows,
    outcome: Float[Array, "n m"],
    family: Family,
    continuous: tuple[int, ...],
) -> Data:
    """`continuous` lists the continuous rows among the confounders followed by the exposure."""
    adjusted = _adjust(exposure, confounders, outcome, family, continuous)
    return Data(exposure, confounders, mediators, *adjusted)


@partial(jax.jit, static_argnames=("family", "continuous"))
def _adjust(
    exposure: Array, confounders: Array, outcome: Array, family: Family, continuous: tuple[int, ...]
) -> tuple[Array, ...]:
    c, n = confounders.shape
    rows = standardised(jnp.concatenate([confounders, exposure]))
    confounder_curves = [_curves(rows[j]) for j in continuous if j < c]
    exposure_curves = [_curves(rows[j]) for j in continuous if j >= c]
    if n < SUBJECTS_A_TERM * (c + 2 * len(confounder_curves)):
        confounder_curves = []
    terms = jnp.concatenate([rows[:c], *confounder_curves, rows[c:], *exposure_curves])
    basis = orthonormal_basis(terms)
    confounder_basis, exposure_basis = jnp.split(basis, [1 + c + 2 * len(confounder_curves)])
    if family == "gaussian":
        outcome = unit_scale(residual(outcome.T, basis)).T
        offset = jnp.zeros_like(outcome)
    else:
        offset = families.null_fit(families.bind(family, outcome), basis, basis[0])
    return outcome, offset, confounder_basis, exposure_basis, basis


def _curves(row: PerSubject) -> Float[Array, "2 n"]:
    """A quadratic spline with a knot at the mean. Or a curve in age would pass for both paths."""
    return jnp.stack([row**2, row * jnp.abs(row)])


@partial(jax.jit, static_argnames="family")
def make_problem(
    key: Array, data: Data, knockoffs: Rows, groups: GroupIndex | None, family: Family
) -> tuple[Problem, Bool[Array, " p"]]:
    """Swap each pair, or group, at random, so that no tie-breaking favours the original."""
    swapped = jax.random.bernoulli(key, jnp.float32(0.5), (len(knockoffs),))
    if groups is not None:
        swapped = swapped[groups]
    pairs = standardised(jnp.stack([data.mediators, knockoffs]))
    variables = jnp.where(swapped[:, None], pairs[::-1], pairs).reshape(-1, pairs.shape[-1])
    covariates = standardised(jnp.concatenate([data.exposure, data.confounders]))
    train = jnp.ones_like(knockoffs[0])
    problem = Problem(variables, covariates, data.basis, data.outcome, data.offset, train, family)
    return problem, swapped


@jax.jit
def unswap(values: Float[Array, " variables"], swapped: Bool[Array, " p"]) -> Float[Array, "2 p"]:
    """Importances as two rows: the originals', and the knockoffs'."""
    pairs = values.reshape(2, -1)
    return jnp.where(swapped, pairs[::-1], pairs)
