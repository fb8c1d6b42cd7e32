"""Which devices the libraries really use here, and whether the kernels are right on them."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gkms_jax.backend import trees
from gkms_jax.backend.runtime import find_devices, numerics
from gkms_jax.kernels import linear, path_a, threshold
from gkms_jax.kernels.knockoffs import copula, covariance, sampler, sparse
from gkms_jax.kernels.models import families, lasso
from gkms_jax.kernels.models.splines import spline_terms

P = 96  # simulated mediators
N = 512  # and subjects


class Check(NamedTuple):
    name: str
    error: float  # the largest difference from the reference, over the reference's largest value
    tolerance: float
    first_seconds: float  # with compilation
    warm_seconds: float

    @property
    def passed(self) -> bool:
        return self.error <= self.tolerance


def gpu_driver() -> str | None:
    """The NVIDIA driver's version, if there is one that answers."""
    if (program := shutil.which("nvidia-smi")) is None:
        return None
    query = [program, "--query-gpu=driver_version", "--format=csv,noheader"]
    try:
        answer = subprocess.run(query, capture_output=True, text=True, timeout=20, check=True)
        return answer.stdout.split()[0]
    except (subprocess.SubprocessError, OSError, IndexError):
        return None


def xgboost_uses(device: jax.Device) -> str:
    """Where xgboost trains when it is asked to follow JAX onto `device`."""
    try:
        return trees.probe(trees.requested_name(device))
    except ValueError as error:  # xgboost's own error
        return f"no device ({str(error).splitlines()[0]})"


def faults(jax_platform: str, xgboost_device: str, driver: str | None, want_gpu: bool) -> list[str]:
    """What is wrong with the installation, each with its fix."""
    # xgboost's CUDA 13 builds need Python 3.12, and a newer driver runs CUDA 12 as well.
    recent = driver is not None and int(driver.split(".")[0]) >= 580 and sys.version_info >= (3, 12)
    extra = "cuda13" if recent else "cuda12"
    install = f'In the gkms_jax checkout, run: pip install ".[{extra}]"'
    if jax_platform == "gpu":
        if xgboost_device.startswith("cuda"):
            return []
        return [
            "JAX uses the GPU but xgboost does not: its wheel is for the CPU or for another CUDA "
            "version, or JAX has taken the memory (set XLA_PYTHON_CLIENT_PREALLOCATE=false). "
            f"{install}"
        ]
    if driver:
        return [
            f"There is an NVIDIA driver ({driver}), but JAX does not use the GPU. {install}; "
            "and check that JAX_PLATFORMS and CUDA_VISIBLE_DEVICES do not hide it."
        ]
    if want_gpu:
        return ["No NVIDIA driver answers here. Run on a GPU node (with Slurm, ask for --gpus=1)."]
    return []


def check_kernels(device: jax.Device) -> Iterator[Check]:
    """Each kernel in float32 on the device, against itself in float64 on the CPU."""
    rng = np.random.default_rng(0)
    rows = 0.6 * rng.normal(size=N) + 0.8 * rng.normal(size=(P, N))
    rows = ((rows - rows.mean(1, keepdims=True)) / rows.std(1, keepdims=True)).astype(np.float32)
    outcome = (rows[:8].sum(axis=0) / 4 + rng.normal(size=N)).astype(np.float32)
    cpu = find_devices("cpu")[0]
    for name, (kernel, tolerance) in KERNELS.items():
        compiled = jax.jit(kernel)
        with numerics(cpu, float64=True):
            precise = jnp.asarray(rows, "float64"), jnp.asarray(outcome, "float64")
            reference = np.asarray(compiled(*precise))
        seconds = []
        with numerics(device):
            arguments = jax.device_put((rows, outcome), device)
            for _ in range(2):
                start = time.perf_counter()
                found = np.asarray(compiled(*arguments))
                seconds.append(time.perf_counter() - start)
        error = np.abs(found - reference).max() / np.abs(reference).max()
        yield Check(name, float(error), tolerance, *seconds)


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


def _lasso(family: str) -> Callable[[jax.Array, jax.Array], jax.Array]:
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
KERNELS: dict[str, tuple[Callable[[jax.Array, jax.Array], jax.Array], float]] = {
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
