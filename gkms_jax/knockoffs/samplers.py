"""Fit a sampler once a data set. A sampler is a function from a key to knockoffs (p, n), and a pytree."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from gkms_jax.backend.runtime import numerics
from gkms_jax.errors import InputError
from gkms_jax.kernels.data import Data
from gkms_jax.kernels.knockoffs import copula, covariance, latent, sampler, sparse
from gkms_jax.knockoffs import neighbourhoods
from gkms_jax.knockoffs.options import FixedX, ModelX

Sampler = Callable[[Array], Array]

SPARSE_WHEN_WIDE = 1000  # above this p, Ledoit-Wolf is used only while p ≤ n
SPARSE_ALWAYS = 5000
FLOAT32_CONDITION = 1e5
FLOAT64_CONDITION = 1e12
SEARCH_SUBJECTS = 256  # enough to rank neighbours once the search is the main cost
ESTIMATORS = {"ledoit-wolf": covariance.ledoit_wolf, "sample": covariance.sample}
PHRASES = {
    "ledoit-wolf": "Ledoit-Wolf covariance",
    "sample": "sample covariance",
    "known": "known covariance",
    "maximum-entropy": "maximum entropy",
    "equicorrelated": "equicorrelated",
}


def covariance_kind(options: ModelX | FixedX, p: int, n: int) -> str:
    if isinstance(options, FixedX):
        return "sample"
    if not isinstance(options.covariance, str):
        return "known"
    if options.covariance != "auto":
        return options.covariance
    wide = p > SPARSE_ALWAYS or p > max(n, SPARSE_WHEN_WIDE)
    return "sparse" if wide and options.s == "auto" else "ledoit-wolf"


def fit(
    key: Array,
    options: ModelX | FixedX,
    data: Data,
    groups: Array | None,
    coordinates: np.ndarray | None,
) -> tuple[Sampler, str]:
    """The sampler, and a phrase that describes it. A known covariance is on the scale of `data`."""
    (p, n), fixed = data.mediators.shape, isinstance(options, FixedX)
    kind = covariance_kind(options, p, n)
    if kind == "sample" and n < (needed := (1 + fixed) * p + len(data.basis) + (not fixed)):
        raise InputError(
            f"{'Fixed-X knockoffs need' if fixed else 'The sample covariance needs'} at least {needed} subjects "
            f"for {p} mediators, and there are {n}. Use the default knockoffs."
        )
    use_copula = isinstance(options, ModelX) and kind != "known" and options.marginals != "gaussian"
    family = (
        "fixed-X" if fixed else "model-X, Gaussian copula" if use_copula else "model-X, Gaussian"
    )
    known = options.covariance if isinstance(options, ModelX) and kind == "known" else None
    scale = None if known is None else np.sqrt(np.diag(known))[:, None]
    if use_copula:
        encoded = on_normal_scores(key, data.mediators, data.basis)
    else:
        encoded = latent.split(
            data.mediators, data.basis, None if scale is None else jnp.asarray(scale)
        )
    if kind == "sparse":
        model, phrase = _sparse(jax.random.fold_in(key, 2), encoded, groups, coordinates)
        return Partial(_draw_sparse, encoded, model), f"{family}, {phrase}"
    method = "maximum-entropy" if options.s == "auto" else options.s
    dense = _dense(
        encoded.rows, kind, method, groups, None if scale is None else known / (scale * scale.T)
    )
    phrase = f"{family}, {PHRASES[kind]}, {PHRASES.get(method, method.upper())}"
    return Partial(_draw_fixed if fixed else _draw_dense, encoded, dense), phrase


def fit_default(key: Array, data: Data, ties: bool) -> tuple[Sampler, Array]:
    """The dense default of `fit` in pure JAX, for batches; and whether float32 was enough for it."""
    encoded = on_normal_scores(key, data.mediators, data.basis, ties)
    model = _estimated(encoded.rows, None, "ledoit-wolf", "maximum-entropy")
    return Partial(_draw_dense, encoded, model), model.condition < FLOAT32_CONDITION


def on_normal_scores(
    key: Array, mediators: Array, basis: Array, ties: bool | None = None
) -> latent.Latent:
    """`ties` says whether there may be heavy ties. None looks, which cannot be done inside `jit`."""
    if len(mediators) > latent.CHUNK:  # settling ties would take a p × p matrix
        scores, ordered = latent.normal_scores_in_chunks(key, mediators)
    else:
        scores, rank = latent.normal_scores(key, mediators)
        if np.any(copula.heavily_tied(rank)) if ties is None else ties:
            scores = copula.settle_ties(jax.random.fold_in(key, 1), scores, rank, basis)
        ordered = rank.ordered
    return latent.split(scores, basis)._replace(ordered=ordered)


def given(knockoffs: Array) -> Sampler:
    return Partial(_draw_given, knockoffs)


@partial(jax.jit, static_argnames=("kind", "method"))
def _estimated(rows: Array, groups: Array | None, kind: str, method: str) -> sampler.Dense:
    return sampler.fit(ESTIMATORS[kind](rows), groups, method=method)


def _dense(
    rows: Array, kind: str, method: str, groups: Array | None, known: np.ndarray | None
) -> sampler.Dense:
    """In float32 where that is safe, otherwise in float64. The other methods end on the cone's boundary."""
    if kind == "ledoit-wolf" and method in ("maximum-entropy", "mvr"):
        model = _estimated(rows, groups, kind, method)
        if float(model.condition) < FLOAT32_CONDITION:
            return model
    with numerics(float64=True):
        if known is None:
            model = _estimated(rows.astype(jnp.float64), groups, kind, method)
        else:
            model = sampler.fit(jnp.asarray(known), groups, method=method)
        if not float(model.condition) < FLOAT64_CONDITION:
            raise InputError(
                f"The mediators' {PHRASES[kind]} is singular or not positive definite, so it has no knockoffs. "
                "Remove mediators that others determine, or use gkms.ModelX(covariance='ledoit-wolf')."
            )
        return sampler.Dense(*(part.astype(jnp.float32) for part in model))


def _sparse(
    key: Array, encoded: latent.Latent, groups: Array | None, coordinates: np.ndarray | None
) -> tuple[sparse.Sparse, str]:
    p, n = encoded.rows.shape
    count = max(1, min(sparse.NEIGHBOURS, p - 1, n // 10))
    factors, rest = sparse.shared_factors(key, encoded.rows)
    if coordinates is not None:
        predecessors = jnp.asarray(neighbourhoods.nearest_predecessors(coordinates, count))
    else:
        stride = max(n // SEARCH_SUBJECTS, 1) if p > 4 * SPARSE_ALWAYS else 1
        predecessors = sparse.correlated_predecessors(rest[:, ::stride], count)
    tiles = (
        None
        if groups is None
        else jnp.asarray(neighbourhoods.tiles(np.asarray(groups), coordinates))
    )
    model = sparse.fit(factors, rest, predecessors, tiles, groups)
    if not jnp.isfinite(model.half).all():
        raise InputError(
            "The sparse covariance is singular. Remove mediators that their neighbours determine."
        )
    source = "most correlated" if coordinates is None else "spatial"
    used = int(jnp.any(factors != 0, axis=1).sum())
    return model, f"{used} factors plus a sparse precision on {count} {source} neighbours"


def _draw_dense(encoded: latent.Latent, model: Any, key: Array) -> Array:
    return latent.draw(key, encoded, model, sampler.gaussian)


def _draw_fixed(encoded: latent.Latent, model: Any, key: Array) -> Array:
    return latent.draw(key, encoded, model, sampler.fixed_x)


def _draw_sparse(encoded: latent.Latent, model: Any, key: Array) -> Array:
    return latent.draw(key, encoded, model, sparse.gaussian)


def _draw_given(knockoffs: Array, key: Array) -> Array:
    return knockoffs
