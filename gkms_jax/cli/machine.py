"""Whether the kernels are right on a device, and how long they take there."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from gkms_jax.backend.runtime import find_devices, numerics
from gkms_jax.kernels import linear, path_a, threshold
from gkms_jax.kernels.knockoffs import copula, covariance, sampler, sparse
from gkms_jax.kernels.models import families, lasso
from gkms_jax.kernels.models.splines import spline_terms

P = 96  # simulated mediators
N = 512  # and subjects

Kernel: TypeAlias = Callable[[jax.Array, jax.Array], jax.Array]


class Check(NamedTuple):
    name: str
    error: float
    tolerance: float
    first_seconds: float  # with compilation
    warm_seconds: float
    cpu_warm_seconds: float
    failure: str = ""  # the exception, if it could not run

    @property
    def passed(self) -> bool:
        return self.error <= self.tolerance


class Timed(NamedTuple):
    result: Any
    first: float
    warm: float


def timed_twice(function: Callable[[], object]) -> Timed:
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return Timed(result, *seconds)


def attempted(
    name: str, tolerance: float, measure: Callable[[], tuple[float, Timed, Timed]]
) -> Check:
    """`measure` gives the error, and the times on the device and on the CPU.

    A check that raises is a finding, and the others still run.
    """
    try:
        error, here, on_cpu = measure()
    except Exception as failure:
        cause = f"{type(failure).__name__}: {failure}".splitlines()[0]
        return Check(name, np.nan, tolerance, np.nan, np.nan, np.nan, cause)
    return Check(name, error, tolerance, here.first, here.warm, on_cpu.warm)


def relative_error(found: np.ndarray, reference: np.ndarray) -> float:
    return float(np.abs(found - reference).max() / np.abs(reference).max())


def check_kernels(device: jax.Device) -> Iterator[Check]:
    """Each kernel in float32 on the device, against itself in float64 on the CPU."""
    rng = np.random.default_rng(0)
    rows = 0.6 * rng.normal(size=N) + 0.8 * rng.normal(size=(P, N))
    rows = ((rows - rows.mean(1, keepdims=True)) / rows.std(1, keepdims=True)).astype(np.float32)
    outcome = (rows[:8].sum(axis=0) / 4 + rng.normal(size=N)).astype(np.float32)
    for name, (kernel, tolerance) in KERNELS.items():
        yield attempted(
            name, tolerance, partial(_measure, jax.jit(kernel), (rows, outcome), device)
        )


def _measure(
    kernel: Kernel, arrays: tuple[np.ndarray, ...], device: jax.Device
) -> tuple[float, Timed, Timed]:
    cpu = find_devices("cpu")[0]
    with numerics(cpu, float64=True):
        reference = np.asarray(kernel(*(jnp.asarray(array, "float64") for array in arrays)))
    here = _timed_on(device, kernel, arrays)
    on_cpu = here if device.platform == "cpu" else _timed_on(cpu, kernel, arrays)
    return relative_error(here.result, reference), here, on_cpu


def _timed_on(device: jax.Device, kernel: Kernel, arrays: tuple[np.ndarray, ...]) -> Timed:
    with numerics(device):
        placed = jax.device_put(arrays, device)
        return timed_twice(lambda: np.asarray(kernel(*placed)))


def _dense_sampler(rows: jax.Array, _: jax.Array) -> jax.Array:
    model = sampler.fit(covariance.ledoit_wolf(rows))
    return jnp.stack([model.shift @ rows, model.root @ rows])


def _sparse_sampler(rows: jax.Array, _: jax.Array) -> jax.Array:
    earlier = jnp.maximum(jnp.arange(P)[:, None] - jnp.arange(1, 5), -1)
    earlier = jnp.where(earlier < 0, jnp.arange(P)[:, None], earlier)
    model = sparse.fit(jnp.zeros((1, N), rows.dtype), rows, earlier, None, None)
    return sparse.transform(model, rows, rows[::-1])


def _copula(rows: jax.Array, _: jax.Array) -> jax.Array:
    rank = copula.ranks(rows.astype(jnp.float32))
    return copula.values(copula.scores(jax.random.key(0), rank).astype(rows.dtype), rank.ordered)


def _path_a(rows: jax.Array, outcome: jax.Array) -> jax.Array:
    basis = linear.orthonormal_basis(jnp.stack([rows[-1], outcome]))
    rest = linear.unit_scale(linear.residual(rows[:-2], basis[:2]))
    return path_a.coefficients(rest, rest[::-1], basis[2:])


def _lasso(family: str) -> Kernel:
    def kernel(rows: jax.Array, outcome: jax.Array) -> jax.Array:
        columns = [outcome] if family == "gaussian" else [outcome, rows[-1] > -0.5]
        target = jnp.column_stack(columns)
        penalty = jnp.full(1, 0.05, rows.dtype)
        no_folds = jnp.zeros((0, N), rows.dtype)
        return lasso.solve(
            rows[:-1], target, penalty, no_folds, family=family, tolerance=1e-4
        ).chosen

    return kernel


def _null_fit(rows: jax.Array, outcome: jax.Array) -> jax.Array:
    basis = linear.orthonormal_basis(rows[:3])
    return families.null_fit(
        families.bind("binomial", (outcome > 0).astype(rows.dtype)[:, None]), basis, basis[0]
    )


# Tolerances for products are tight enough to catch TF32, which errs by about 1e-4 to 1e-3.
KERNELS: dict[str, tuple[Kernel, float]] = {
    "covariance": (lambda rows, _: covariance.ledoit_wolf(rows), 1e-5),
    "s-vector and dense sampler": (_dense_sampler, 1e-3),
    "sparse sampler": (_sparse_sampler, 1e-4),
    "copula": (_copula, 1e-6),
    "path a": (_path_a, 1e-5),
    "splines": (lambda rows, _: spline_terms(rows), 1e-4),
    "lasso": (_lasso("gaussian"), 1e-3),
    "Cox lasso": (_lasso("cox"), 1e-3),
    "logistic fit": (_null_fit, 1e-4),
    "threshold": (lambda _, w: jnp.minimum(threshold.least_target(w + 1, 1), 1), 1e-5),
}
