"""What every use of xgboost shares: its device, its objectives and its labels."""

import json
import warnings
from functools import cache
from threading import Lock
from typing import TYPE_CHECKING

import jax
import numpy as np

from gkms_jax.errors import InputError

if TYPE_CHECKING:
    import xgboost

OBJECTIVES = {
    "gaussian": "reg:squarederror",
    "binomial": "binary:logistic",
    "multinomial": "multi:softprob",
    "poisson": "count:poisson",
    "cox": "survival:cox",
}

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


def limit_threads(count: int) -> None:
    """Cap xgboost's threads for the calling thread alone. Pools that share cores are very slow."""
    import xgboost

    xgboost.set_config(nthread=count)
