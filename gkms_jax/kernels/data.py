"""One data set on the device, and the path-b problem that a draw of knockoffs makes of it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from gkms_jax.choices import Family
from gkms_jax.kernels.clusters import Clusters
from gkms_jax.kernels.linear import (
    orthonormal_basis,
    orthonormalised,
    residual,
    standardised,
    unit_scale,
)
from gkms_jax.kernels.models import families
from gkms_jax.kernels.padding import (
    UNPADDED,
    Count,
    Real,
    cleared,
    is_real,
    mean,
    real_count,
    shuffled,
)
from gkms_jax.kernels.program import Program, program
from gkms_jax.kernels.shapes import Basis, GroupIndex, PerSubject, Predictor, Rows, Scalar

LEAST_DISPERSION = 1e-3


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
    clusters: Clusters | None = None
    weights: PerSubject | None = None  # with mean 1
    real: Real = UNPADDED
    dispersion: Scalar | None = None  # of counts
    among: Count = None  # mediators in the whole study, if these are a block of it


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """What a path-b statistic sees. It is not told which of a pair is the knockoff.

    Attributes:
        variables: (2p, n), standardised. Rows j and p + j are a mediator and its knockoff, in
            random order. The conditional rule draws no knockoffs, and gives the p mediators.
        covariates: (k + c, n), the exposure and the confounders, standardised.
        basis: an orthonormal basis of an intercept and the covariates, continuous ones as splines.
        outcome: (n, m). Continuous: its standardised residual on the basis. Binary and counts:
            itself. Multi-class: one indicator a class. Survival: the rank of the time, and the
            event. Ordinal: the thresholds below and above the class. Quantile: the outcome in
            bandwidths, and the quantile.
        offset: (n, K), the linear predictor of the fit on the basis alone; 0 for a continuous
            outcome.
        train: (n,), each subject's weight in the fit: 1 or a sampling weight, and 0 if held out.
        copies: how many rows of `variables` each mediator has: 2, or 1 under the conditional rule.
        clusters: the rows that belong together, if any. `folds` keeps them so.
        icc: a continuous outcome's correlation within clusters. `losses` and `slope` allow for it.
        real: how many mediators and subjects are not padding. Your own statistic gets none.
        among: how many mediators there were before a screen, if one chose these.
        dispersion: counts of mean μ have the variance μ + dispersion × μ².
    """

    variables: Float[Array, "variables n"]
    covariates: Float[Array, "covariates n"]
    basis: Basis
    outcome: Float[Array, "n m"]
    offset: Predictor
    train: PerSubject
    family: Family = field(metadata={"static": True})
    copies: int = field(default=2, metadata={"static": True})
    clusters: Clusters | None = None
    icc: Scalar | None = None
    real: Real = UNPADDED
    among: int | Count = None
    dispersion: Scalar | None = None

    @property
    def model(self) -> families.Family:
        """The outcome's loss, for many fits at once."""
        return families.bind(self.family, self.outcome, self.dispersion)

    @property
    def p(self) -> int:
        """The number of mediators."""
        return len(self.variables) // self.copies

    @property
    def searched(self) -> int | Array | np.integer:
        """How many mediators had the chance to be here."""
        return real_count(self.real.p, self.p) if self.among is None else self.among

    @property
    def features(self) -> Float[Array, "n features"]:
        """The variables and then the covariates, with one row per subject."""
        return jnp.concatenate([self.variables, self.covariates]).T

    @property
    def is_real(self) -> Bool[Array, " features"]:
        """Which of the variables, and then of the covariates, are not padding."""
        of_variables = jnp.tile(is_real(self.real.p, self.p), self.copies)
        return jnp.pad(of_variables, (0, len(self.covariates)), constant_values=True)

    @program()
    def with_pairs(self, pairs: Int[Array, " pairs"]) -> Self:
        """The problem with these mediators only, and their knockoffs. Padding must come last."""
        rows = jnp.concatenate([pairs + copy * self.p for copy in range(self.copies)])
        p = None if self.real.p is None else jnp.sum(pairs < self.real.p)
        return replace(self, variables=self.variables[rows], real=self.real._replace(p=p))

    @program("count")
    def folds(self, key: Array, count: int) -> Float[Array, "count n"]:
        """`train` divided at random into held-out parts."""
        if self.clusters is None:
            return random_folds(key, self.train, count)
        in_use = jnp.sign(self.clusters.sums(self.train))
        return random_folds(key, in_use, count)[:, self.clusters.label] * self.train

    def losses(self, eta: Predictor, subjects: PerSubject) -> PerSubject:
        """Each subject's loss under the linear predictor, times its weight in `subjects`."""
        model = replace(self, outcome=self.whiten(self.outcome.T).T).model
        terms = model.terms(self.whiten(eta.T).T[..., None], subjects[:, None])
        return subjects * terms[:, 0]

    def slope(self, eta: Predictor) -> Predictor:
        """The gradient of the mean training loss: a residual, up to sign and scale."""
        weights = self.train[:, None] / self.train.sum()
        slope = self.model.gradient(eta[..., None], weights)[..., 0]
        return self.whiten(slope.T, -1).T

    def whiten(self, rows: Float[Array, "*p n"], exponent: float = -0.5) -> Float[Array, "*p n"]:
        """Take the outcome's correlation within clusters out of `rows`. 0.5 puts it back."""
        if self.clusters is None or self.icc is None:
            return rows
        return self.clusters.power(rows, self.icc, exponent)

    def whitened(self) -> Self:
        """The problem for generalised least squares. A linear model whitens its own terms."""
        if self.icc is None:
            return self
        basis = orthonormalised(self.whiten(self.basis))
        return replace(self, basis=basis, outcome=self.whiten(self.outcome.T).T, icc=None)


def random_folds(key: Array, train: PerSubject, count: int) -> Float[Array, "count n"]:
    """Held-out masks that share the training subjects out evenly."""
    order = shuffled(key, None, len(train))
    dealt = jnp.cumsum(train[order] > 0, dtype=jnp.int32) % count
    fold = jnp.zeros(len(train), jnp.int32).at[order].set(dealt)
    return (fold == jnp.arange(count)[:, None]) * train


def arrange(
    exposure: Float[Array, "k n"],
    confounders: Float[Array, "c n"],
    mediators: Rows,
    outcome: Float[Array, "n m"],
    family: Family,
    terms: tuple[Float[Array, "confounder_terms n"], Float[Array, "exposure_terms n"]],
    real: Real = UNPADDED,
) -> Data:
    """`terms` stand for the confounders and for the exposure: the columns, then their curves."""
    adjusted, dispersion = _adjust(*terms, outcome, family, real.n)
    data = Data(exposure, confounders, mediators, *adjusted)
    return data._replace(real=real, dispersion=dispersion)


@program("family")
def _adjust(
    of_confounders: Array, of_exposure: Array, outcome: Array, family: Family, n: Count
) -> tuple[tuple[Array, Array, Basis, Basis, Basis], Scalar | None]:
    basis = orthonormal_basis(jnp.concatenate([of_confounders, of_exposure]), n)
    confounder_basis, exposure_basis = jnp.split(basis, [1 + len(of_confounders)])
    dispersion = None
    if family == "gaussian":
        outcome = unit_scale(residual(cleared(outcome.T, n), basis), n).T
        offset = jnp.zeros_like(outcome)
    else:
        if family == "poisson":
            dispersion = _dispersion(outcome[:, 0], basis, n)
        model = families.bind(family, outcome, dispersion)
        offset = families.null_fit(model, unit_scale(basis, n), basis[0])
    return (outcome, offset, confounder_basis, exposure_basis, basis), dispersion


def _dispersion(counts: PerSubject, basis: Basis, n: Count) -> Scalar:
    """By the method of moments, but at most twice the log counts' residual variance.

    That bound keeps strong covariates and a few huge counts from deciding it. The mediators'
    effects are part of it, so it errs towards the negative binomial, which costs true Poisson
    counts little.
    """
    logs = residual(cleared(jnp.log(counts + 0.5), n), basis)
    by_moments = mean(counts * (counts - 1), n) / mean(counts, n) ** 2 - 1
    return jnp.clip(jnp.minimum(2 * mean(logs**2, n), by_moments)[0], LEAST_DISPERSION)


@program("family")
def make_problem(
    key: Array, data: Data, knockoffs: Rows, groups: GroupIndex | None, family: Family
) -> tuple[Problem, Bool[Array, " p"]]:
    """Swap each pair, or group, at random, so that no tie-breaking favours the original."""
    swapped = jax.random.bernoulli(key, jnp.float32(0.5), (len(knockoffs),))
    if groups is not None:
        swapped = swapped[groups]
    pairs = standardised(jnp.stack([data.mediators, knockoffs]), data.real.n)
    variables = jnp.where(swapped[:, None], pairs[::-1], pairs).reshape(-1, pairs.shape[-1])
    return replace(unpaired_problem(data, family), variables=variables, copies=2), swapped


def problem_of(data: Data, family: Family) -> Problem:
    """`unpaired_problem`, called from the host. A program would copy the mediators."""
    return replace(_outline(data._replace(mediators=data.basis), family), variables=data.mediators)


def unpaired_problem(data: Data, family: Family) -> Problem:
    """The mediators without knockoffs."""
    n = data.real.n
    icc = None
    # Whitening mixes rows, and so would mix their weights.
    if data.clusters is not None and data.weights is None and family == "gaussian":
        icc = data.clusters.icc(data.outcome[:, 0])
    return Problem(
        variables=data.mediators,
        covariates=standardised(jnp.concatenate([data.exposure, data.confounders]), n),
        basis=data.basis,
        outcome=data.outcome,
        offset=data.offset,
        train=cleared(jnp.ones_like(data.basis[0]), n) if data.weights is None else data.weights,
        family=family,
        copies=1,
        clusters=data.clusters,
        icc=icc,
        real=data.real,
        among=data.among,
        dispersion=data.dispersion,
    )


_outline = Program(unpaired_problem, "family")


@program()
def unswap(values: Float[Array, " variables"], swapped: Bool[Array, " p"]) -> Float[Array, "2 p"]:
    """Importances as two rows: the originals', and the knockoffs'."""
    pairs = values.reshape(2, -1)
    return jnp.where(swapped, pairs[::-1], pairs)
