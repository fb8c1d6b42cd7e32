"""The paper's three simulated settings, generated on the device."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gkms_jax.backend.runtime import numerics, root_key
from gkms_jax.errors import InputError, check_choice, check_count
from gkms_jax.kernels.program import program

SettingName = Literal["linear", "interaction", "cosine"]
NOISE = 0.4


@dataclass(frozen=True, eq=False)
class Simulated:
    """A simulated data set. `truth` lists the positions of the mediators that have both paths."""

    exposure: np.ndarray
    mediators: np.ndarray
    outcome: np.ndarray
    confounders: np.ndarray | None
    truth: list[int]
    clusters: np.ndarray | None = None
    weights: np.ndarray | None = None
    prevalence: float | None = None


class DeviceData(NamedTuple):
    """A simulated data set on the device. `truth` marks the mediators that have both paths."""

    exposure: Float[Array, " n"]
    mediators: Float[Array, "n p"]
    outcome: Float[Array, "n ..."]  # a survival outcome has two columns
    confounders: Float[Array, "n c"]
    truth: Bool[Array, " p"]

    def on_host(self) -> Simulated:
        exposure, mediators, outcome, confounders, truth = (np.array(array) for array in self)
        return Simulated(exposure, mediators, outcome, confounders, np.flatnonzero(truth).tolist())


def simulate(
    setting: SettingName = "linear",
    *,
    n: int = 1000,
    p: int = 100,
    rho: float = 0.3,
    a: float = 0.3,
    b: float = 0.3,
    seed: int = 0,
) -> Simulated:
    """Draw one data set from the paper's "linear", "interaction" or "cosine" setting.

    `rho` is the correlation between the mediators' errors; `a` and `b` scale the two paths.

    Examples:
        >>> study = simulate("cosine", n=50, p=40)
        >>> study.mediators.shape, study.truth[0], len(study.truth)
        ((50, 40), 9, 21)
    """
    check_setting(setting, n, p, rho, a, b)
    with numerics():
        data = generate(root_key(seed), float(rho), float(a), float(b), setting=setting, n=n, p=p)
    return data.on_host()


def check_finite(**values: float) -> None:
    for name, value in values.items():
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"{name}={value!r} must be a finite number.")


def check_setting(setting: str, n: int, p: int, rho: float, a: float, b: float) -> None:
    check_choice("setting", setting, get_args(SettingName))
    check_count("n", n, least=20)
    check_count("p", p, least=40)  # the paper's effects reach to M40
    check_finite(rho=rho, a=a, b=b)
    if not 0 <= rho < 1:
        raise InputError(f"rho={rho} must be at least 0 and below 1.")


@program("setting", "n", "p")
def generate(
    key: Array, rho: float, a: float, b: float, *, setting: SettingName, n: int, p: int
) -> DeviceData:
    """One data set, in which the paper's M10 to M30 have both paths."""

    def blocks(*runs: tuple[int, float]) -> np.ndarray:
        """A coefficient for each mediator: runs of (length, value), then zeros."""
        values = np.concatenate([np.full(length, value, np.float32) for length, value in runs])
        return np.pad(values, (0, p - len(values)))

    # An analysis with the same seed folds in 0 and 1.
    scalar_key, error_key = jax.random.split(jax.random.fold_in(key, 2))
    exposure, own, shared, noise = jax.random.normal(scalar_key, (4, n), jnp.float32)
    confounder = 0.5 * exposure + 0.75**0.5 * own
    independent = jax.random.normal(error_key, (n, p), jnp.float32)
    errors = jnp.sqrt(rho) * shared[:, None] + jnp.sqrt(1 - rho) * independent
    alpha = blocks((9, 0.5), (21, 1)) if setting == "interaction" else blocks((9, 1), (21, 0.7))
    mediators = a * exposure[:, None] * alpha + errors
    if setting == "linear":
        mediators += confounder[:, None]
        signal = b * mediators @ blocks((9, 0), (21, 0.7), (10, 1)) + confounder
    elif setting == "interaction":
        signal = b * (mediators[:, 9:39:2] * mediators[:, 10:39:2]).sum(axis=1)
    else:
        signal = b * jnp.cos(mediators) @ blocks((9, 0), (21, 1), (9, 0.7))
    outcome = exposure + signal + NOISE * noise
    truth = jnp.asarray(blocks((9, 0), (21, 1))) * a * b != 0
    return DeviceData(exposure, mediators, outcome, confounder[:, None], truth)
