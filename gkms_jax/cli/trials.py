"""Whole analyses of simulated data, checked and timed on a device beside the same machine's CPU."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import gkms_jax as gkms
from gkms_jax.choices import DeviceKind
from gkms_jax.cli.machine import Check, Timed, attempted, relative_error, timed_twice
from gkms_jax.simulation.table import SweepTable
from gkms_jax.study.record import ROLES

N = 1000
P = 400
REPLICATES = 256  # of the sweep, which has 100 candidates
STATISTICS = ("auto", "lasso", "basis", "neural", "boosting", "forest")


class Trial(NamedTuple):
    run: Callable[[DeviceKind], Any]
    error: Callable[[Any, Any], float]  # of a result, given the CPU's
    tolerance: float


def trials() -> dict[str, Trial]:
    """The signals are strong, so that a sound machine finds nearly every mediator."""
    study = gkms.simulate("linear", n=N, p=P, a=0.8)
    roles = {role: getattr(study, role) for role in ROLES}
    true_roles: dict[str, Any] = roles | {"mediators": np.asarray(study.mediators)[:, study.truth]}

    def select(device: DeviceKind, **options: Any) -> "gkms.Selection":
        return gkms.select(**roles, **options, device=device)

    def sweep(device: DeviceKind) -> SweepTable:
        return gkms.sweep(n=N, a=0.8, methods="lasso", replicates=REPLICATES, device=device)

    def effects(device: DeviceKind) -> "gkms.Effects":
        return gkms.estimate_effects(**true_roles, model="linear", device=device)

    wrong = partial(_share_wrong, set(study.truth))
    found = {name: Trial(partial(select, statistic=name), wrong, 0.5) for name in STATISTICS}
    conditional = partial(select, statistic="lasso", rule="conditional")
    return found | {
        "conditional rule": Trial(conditional, wrong, 0.5),
        f"sweep of {REPLICATES}": Trial(sweep, _sweep_error, 0.05),
        "linear effects": Trial(effects, _effects_error, 0.01),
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


def _share_wrong(truth: set[object], result: "gkms.Selection", _: object) -> float:
    """The larger of the missed and the false share. The CPU's list is no guide: trees differ."""
    selected = set(result.selected)
    missed = len(truth - selected) / len(truth)
    false = len(selected - truth) / max(len(selected), 1)
    return max(missed, false)


def _sweep_error(table: SweepTable, on_cpu: SweepTable) -> float:
    if table["failed"].any():
        return np.inf
    columns = ["power", "fdr"]
    return float(np.abs(table[columns].to_numpy() - on_cpu[columns].to_numpy()).max())


def _effects_error(effects: "gkms.Effects", on_cpu: "gkms.Effects") -> float:
    columns = ["estimate", "low", "high"]
    return relative_error(effects.summary[columns].to_numpy(), on_cpu.summary[columns].to_numpy())
