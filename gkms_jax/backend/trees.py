"""What every use of xgboost shares: its device, its objectives and its labels."""

import json
import warnings
from functools import cache
from threading import Lock
from typing import Any

import numpy as np

from gkms_jax.errors import InputError

_PROBING = Lock()  # warning filters are shared by all threads


def xgboost_device(device: Any) -> str:
    """xgboost's name for a JAX device, once it is known that xgboost can use it."""
    name = requested_name(device)
    if name != "cpu" and probe(name) != name:
        raise InputError(
            f"JAX runs on {name}, but xgboost cannot use it and would train on the CPU. "
            "Run `gkms doctor` for the fix, or use device='cpu'."
        )
    return name


def requested_name(device: Any) -> str:
    # `id` counts across hosts; the hardware id is the CUDA ordinal.
    return f"cuda:{device.local_hardware_id}" if device.platform == "gpu" else "cpu"


@cache
def probe(name: str) -> str:
    """The device on which xgboost really trains when asked for `name`: it falls back with only a warning."""
    import xgboost

    with _PROBING, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        matrix = xgboost.DMatrix(np.eye(2), label=np.arange(2))
        return used_device(xgboost.train({"device": name}, matrix, num_boost_round=1))


def used_device(booster: Any) -> str:
    return str(json.loads(booster.save_config())["learner"]["generic_param"]["device"])


def objective(family: str, outcome: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    """Parameters and labels for an outcome encoded as in `Study`."""
    if family == "cox":
        # The sign marks censoring, so a time of 0 could not be an event. Only the order of times matters.
        order = np.unique(outcome[:, 0], return_inverse=True)[1] + 1.0
        return {"objective": "survival:cox"}, np.where(outcome[:, 1] > 0, order, -order)
    if family == "multinomial":
        return {"objective": "multi:softprob", "num_class": int(outcome.max()) + 1}, outcome
    names = {
        "gaussian": "reg:squarederror",
        "binomial": "binary:logistic",
        "poisson": "count:poisson",
    }
    return {"objective": names[family]}, outcome


def limit_threads(count: int) -> None:
    """Cap xgboost's threads for the calling thread alone. Its pools slow to a crawl when they share cores."""
    import xgboost

    xgboost.set_config(nthread=count)
