"""Fit a Gaussian model of the mediators' residuals: a dense covariance, or a sparse precision."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gkms_jax.backend.runtime import numerics
from gkms_jax.errors import InputError
from gkms_jax.kernels.knockoffs import copula, covariance, latent, sampler, sparse
from gkms_jax.kernels.knockoffs.svector import SMethod
from gkms_jax.kernels.padding import UNPADDED, Real, cleared
from gkms_jax.kernels.program import is_traced, maybe, program
from gkms_jax.knockoffs import neighbourhoods
from gkms_jax.knockoffs.model import Candidates

FLOAT32_CONDITION = 1e5
FLOAT64_CONDITION = 1e12
# The least shrinkage for the conditional rule. A fit to the same subjects leaves innovations that
# are too small, which costs power; much more than this lets strong mediators leak into neighbours.
INNOVATION_FLOOR = 0.15
LONG_SEARCH = 20_000  # mediators from which the search for neighbours is the main cost
SEARCH_SUBJECTS = 256  # enough to rank neighbours then
PHRASES = {
    "ledoit-wolf": "Ledoit-Wolf covariance",
    "sample": "sample covariance",
    "known": "known covariance",
    "maximum-entropy": "maximum entropy",
    "equicorrelated": "equicorrelated",
}


def on_normal_scores(
    key: Array,
    mediators: Array,
    basis: Array,
    ties: bool = True,
    weights: Array | None = None,
    real: Real = UNPADDED,
) -> latent.Latent:
    """With `ties`, the scores of heavily tied values are drawn given the other mediators."""
    if len(mediators) > latent.CHUNK:  # settling ties would take a p × p matrix
        scores, ordered = latent.normal_scores_in_chunks(key, mediators)
    else:
        scores, rank = latent.normal_scores(key, mediators, real)
        ordered = rank.ordered
        if ties and maybe(copula.heavily_tied(rank)):
            scores = copula.settle_ties(jax.random.fold_in(key, 1), scores, rank, basis)
    return latent.split(scores, basis, weights=weights)._replace(ordered=ordered, real=real)


def check_subjects(what_needs: str, needed: int, p: int, n: int) -> None:
    if n < needed:
        raise InputError(
            f"{what_needs} at least {needed} subjects for {p} mediators, and there are {n}. "
            "Use the default knockoffs."
        )


@program("kind", "method")
def estimated(
    rows: Array, groups: Array | None, kind: str, method: SMethod, real: Real = UNPADDED
) -> sampler.Dense:
    sigma = covariance.sample(rows) if kind == "sample" else covariance.ledoit_wolf(rows, real=real)
    return sampler.fit(sigma, groups, method=method)


def fit_dense(
    encoded: latent.Latent,
    kind: str,
    method: SMethod,
    groups: Array | None,
    known: np.ndarray | None = None,
) -> tuple[sampler.Dense, str]:
    """The model and a phrase for it. It is solved in float32 where that is safe."""
    phrase = f"{PHRASES[kind]}, {PHRASES.get(method, method.upper())}"
    # The other methods end on the boundary of the positive definite matrices.
    if kind == "ledoit-wolf" and method in ("maximum-entropy", "mvr"):
        model = estimated(encoded.evidence, groups, kind, method, encoded.real)
        if is_traced(model):  # NaN makes a sweep repeat the replicate by itself, in float64
            is_safe = model.condition < FLOAT32_CONDITION
            return model._replace(root=jnp.where(is_safe, model.root, jnp.nan)), phrase
        if float(model.condition) < FLOAT32_CONDITION:
            return model, phrase
    with numerics(float64=True):
        if known is None:
            precise = encoded.evidence.astype(jnp.float64)
            model = estimated(precise, groups, kind, method, encoded.real)
        else:
            model = sampler.fit(jnp.asarray(known), groups, method=method)
        if not float(model.condition) < FLOAT64_CONDITION:
            raise _singular(kind)
        return sampler.Dense(*(part.astype(jnp.float32) for part in model)), phrase


def dense_innovations(
    encoded: latent.Latent, kind: str, groups: Array | None, known: np.ndarray | None
) -> Array:
    if kind == "ledoit-wolf":
        found = shrunk_innovations(encoded, groups)
    else:
        with numerics(float64=True):
            rows = encoded.rows.astype(jnp.float64)
            sigma = (
                covariance.sample(encoded._replace(rows=rows).evidence) if known is None else known
            )
            found = sampler.innovations(sigma, rows, groups).astype(jnp.float32)
    if not is_traced(found) and not np.isfinite(np.asarray(found)).all():
        raise _singular(kind)
    return found


@program()
def shrunk_innovations(encoded: latent.Latent, groups: Array | None) -> Array:
    sigma = covariance.ledoit_wolf(encoded.evidence, INNOVATION_FLOOR, encoded.real)
    innovations = sampler.innovations(sigma, encoded.evidence, groups)
    cleaned = sampler.without_twins(innovations, encoded.evidence, groups)
    if encoded.weights is None:
        return cleaned
    return cleared(cleaned / jnp.sqrt(encoded.weights), encoded.real.n)


def _singular(kind: str) -> InputError:
    return InputError(
        f"The mediators' {PHRASES[kind]} is singular or not positive definite, so it has no "
        "knockoffs. Remove mediators that others determine, or use "
        "gkms.ModelX(covariance='ledoit-wolf')."
    )


def fit_sparse(
    key: Array, encoded: latent.Latent, candidates: Candidates, for_knockoffs: bool = True
) -> tuple[sparse.Sparse, str]:
    """The model and a phrase for it."""
    p, n = encoded.rows.shape
    groups = candidates.groups
    coordinates = neighbourhoods.coordinates_of(candidates.given)
    count = max(1, min(sparse.NEIGHBOURS, p - 1, n // 10))
    factors, rest = sparse.shared_factors(key, encoded.rows)
    rest = encoded._replace(rows=rest).evidence
    if coordinates is not None:
        predecessors = jnp.asarray(neighbourhoods.nearest_predecessors(coordinates, count))
    else:
        stride = max(n // SEARCH_SUBJECTS, 1) if p > LONG_SEARCH else 1
        predecessors = sparse.correlated_predecessors(rest[:, ::stride], count)
    tiles = None
    if groups is not None:
        tiles = jnp.asarray(neighbourhoods.tiles(np.asarray(groups), coordinates))
    model = sparse.fit(factors, rest, predecessors, tiles, groups, for_knockoffs)
    if not jnp.isfinite(model.half).all():
        raise InputError(
            "The sparse covariance is singular. Remove mediators that their neighbours determine."
        )
    source = "most correlated" if coordinates is None else "spatial"
    used = int(jnp.any(factors != 0, axis=1).sum())
    return model, f"{used} factors plus a sparse precision on {count} {source} neighbours"
