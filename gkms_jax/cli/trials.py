"""Whole analyses of simulated data, checked and timed on a device beside the same machine's CPU."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import gkms_jax as gkms
from gkms_jax.choices import DeviceKind
from gkms_jax.cli.machine import Check, Timed, attempted, relative_error, timed_twice
from gkms_jax.simulation.settings import Simulated
from gkms_jax.simulation.table import SweepTable
from gkms_jax.study.record import ROLES

N = 1000
P = 100
WIDE_P = 400
REPLICATES = 256
NONLINEAR = ("auto", "basis", "neural", "boosting", "forest")


class Trial(NamedTuple):
    run: Callable[[DeviceKind], Any]
    error: Callable[[Any, Any], float]  # of a result, given the CPU's
    tolerance: float


def trials() -> dict[str, Trial]:
    """Each statistic gets strong signals of its own kind, so that a sound machine finds them."""
    linear = gkms.simulate("linear", n=N, p=WIDE_P, a=0.8)
    curved = gkms.simulate("cosine", n=N, p=P, a=0.5, b=0.5)
    return {
        "lasso": _selection(linear, statistic="lasso"),
        "conditional rule": _selection(linear, statistic="lasso", rule="conditional"),
        **{name: _selection(curved, statistic=name) for name in NONLINEAR},
        f"sweep of {REPLICATES}": Trial(_sweep, _sweep_error, 0.05),
        "linear effects": Trial(partial(_effects, linear), _effects_error, 0.01),
    }


def check_analyses(device: DeviceKind) -> Iterator[Check]:
    """Each trial on the device and, if that is a GPU, on the CPU as well."""
    for name, trial in trials().items():
        yield attempted(name, trial.tolerance, partial(_measure, trial, device))


def _measure(trial: Trial, device: DeviceKind) -> tuple[float, Timed, Timed]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gkms.GkmsWarning)  # they are about the simulated data
        on_cpu = timed_twice(partial(trial.run, "cpu"))
        here = on_cpu if device == "cpu" else timed_twice(partial(trial.run, device))
    return trial.error(here.result, on_cpu.result), here, on_cpu


def _roles(study: Simulated) -> dict[str, Any]:
    return {role: getattr(study, role) for role in ROLES}


def _selection(study: Simulated, **options: Any) -> Trial:
    def run(device: DeviceKind) -> "gkms.Selection":
        return gkms.select(**_roles(study), **options, device=device)

    return Trial(run, partial(_share_wrong, study), 0.5)


def _share_wrong(study: Simulated, result: "gkms.Selection", _: object) -> float:
    """Of the mediators or of the others, whichever is worse. Trees never repeat the CPU's list."""
    truth = set(study.truth)
    selected = set(result.selected)
    others = study.mediators.shape[1] - len(truth)
    return max(len(truth - selected) / len(truth), len(selected - truth) / others)


def _sweep(device: DeviceKind) -> SweepTable:
    return gkms.sweep(n=N, p=P, methods="lasso", replicates=REPLICATES, device=device)


def _sweep_error(table: SweepTable, on_cpu: SweepTable) -> float:
    if table["failed"].any():
        return np.inf
    columns = ["power", "fdr"]
    return float(np.abs(table[columns].to_numpy() - on_cpu[columns].to_numpy()).max())


def _effects(study: Simulated, device: DeviceKind) -> "gkms.Effects":
    roles = _roles(study)
    roles["mediators"] = study.mediators[:, study.truth]
    return gkms.estimate_effects(**roles, model="linear", device=device)


def _effects_error(effects: "gkms.Effects", on_cpu: "gkms.Effects") -> float:
    columns = ["estimate", "low", "high"]
    return relative_error(effects.summary[columns].to_numpy(), on_cpu.summary[columns].to_numpy())
