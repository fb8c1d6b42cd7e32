"""What every use of xgboost shares: its device, its objectives and its labels."""

import json
import warnings
from collections.abc import Callable
from functools import cache
from threading import Lock
from typing import TYPE_CHECKING

import jax
import numpy as np

from gkms_jax.errors import InputError
from gkms_jax.kernels.models.families import LOCATION_LOSSES, bind
from gkms_jax.kernels.program import program

if TYPE_CHECKING:
    import xgboost

OBJECTIVES = {
    "gaussian": "reg:squarederror",
    "binomial": "binary:logistic",
    "multinomial": "multi:softprob",
    "poisson": "count:poisson",
    "cox": "survival:cox",
}

#: From the training subjects' margins to their gradients and curvatures.
Derivatives = Callable[[np.ndarray, "xgboost.DMatrix"], tuple[np.ndarray, np.ndarray]]

_PROBING = Lock()  # warning filters are shared by all threads


def xgboost_device(device: jax.Device) -> str:
    """xgboost's name for a JAX device, once it is known that xgboost can use it."""
    name = requested_name(device)
    if name != "cpu" and probe(name) != name:
        raise InputError(
            f"JAX runs on {name}, but xgboost cannot use it and would train on the CPU. "
            "Run `gkms doctor` for the fix, or use device='cpu'."
        )
    return name


def requested_name(device: jax.Device) -> str:
    # `id` counts across hosts; the hardware id is the CUDA ordinal.
    return f"cuda:{device.local_hardware_id}" if device.platform == "gpu" else "cpu"


@cache
def probe(name: str) -> str:
    """Where xgboost really trains when asked for `name`. It falls back with only a warning."""
    import xgboost

    with _PROBING, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        matrix = xgboost.DMatrix(np.eye(2), label=np.arange(2))
        return used_device(xgboost.train({"device": name}, matrix, num_boost_round=1))


def used_device(booster: "xgboost.Booster") -> str:
    config = json.loads(booster.save_config())
    return str(config["learner"]["generic_param"]["device"])


def objective(family: str, outcome: np.ndarray) -> tuple[dict[str, object], np.ndarray]:
    """Parameters and labels for an outcome encoded as in `Study`."""
    if family in LOCATION_LOSSES:  # `derivatives` stands in for both
        return {"objective": OBJECTIVES["gaussian"]}, np.zeros(len(outcome))
    parameters: dict[str, object] = {"objective": OBJECTIVES[family]}
    if family == "multinomial":
        parameters["num_class"] = int(outcome.max()) + 1
    if family != "cox":
        return parameters, outcome
    # A negative label marks censoring, so a time of 0 could not be an event. Only the order of
    # the times matters, so their ranks stand in for them.
    time, event = outcome[:, 0], outcome[:, 1]
    rank = np.unique(time, return_inverse=True)[1] + 1.0
    return parameters, np.where(event > 0, rank, -rank)


def derivatives(
    family: str, outcome: jax.Array, train: jax.Array, dispersion: jax.Array | None = None
) -> Derivatives | None:
    """The `obj` of `xgboost.train` where xgboost lacks the loss, for a `Problem`'s arrays.

    Its own Cox loss leaves weights out of the risk sets, and treats tied times by their row order.
    """
    in_use = np.asarray(train) > 0
    is_weighted = (np.asarray(train)[in_use] != 1).any()
    is_tied = family == "cox" and len(np.unique(np.asarray(outcome)[in_use, 0])) < in_use.sum()
    is_own = family in LOCATION_LOSSES or dispersion is not None
    if not is_own and not (family == "cox" and (is_weighted or is_tied)):
        return None

    def at(margins: np.ndarray, _: "xgboost.DMatrix") -> tuple[np.ndarray, np.ndarray]:
        eta = np.zeros(len(in_use), np.float32)  # for everyone, so that folds share one shape
        eta[in_use] = margins
        gradient, curvature = jax.device_get(_derivatives(family, outcome, dispersion, eta, train))
        return gradient[in_use], curvature[in_use]

    return at


@program("family")
def _derivatives(
    family: str, outcome: jax.Array, dispersion: jax.Array | None, eta: jax.Array, train: jax.Array
) -> tuple[jax.Array, jax.Array]:
    model = bind(family, outcome, dispersion)
    at = eta[:, None, None], train[:, None]
    gradient = model.gradient(*at).ravel()
    curvature = model.curvature(*at).ravel()
    if family != "quantile":
        return gradient, curvature
    # Most subjects have no curvature, and a leaf of those would leap. All get the mean, and the
    # loss is scaled to a logistic model's, for which the trees' penalties are set.
    return gradient * train.sum() / (4 * curvature.sum()), train / 4
