"""From a call to its figures and its faults."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple
from unittest.mock import patch

import jax

from benchmarks.gpu import card, hlo
from benchmarks.gpu.calls import Call
from benchmarks.gpu.recording import Program, Use, recorded
from gkms_jax import GkmsWarning
from gkms_jax.backend import memory, runtime

MOST_SPARE = 2  # times the need; a larger plan refuses studies, or cuts batches, that would fit
MIB = 2**20


class Audit(NamedTuple):
    call: Call
    figures: dict[str, float]
    faults: list[str]


def audits(calls: Sequence[Call]) -> Iterator[Audit]:
    """Make every call, and only then compile.

    A call's imports can set environment variables, as scikit-learn's does. That moves the
    environment, and ptxas fails if another thread is starting it at that moment.
    """
    found = [_uses(call) for call in calls]
    programs = dict.fromkeys(program for uses in found for program in uses)
    with ThreadPoolExecutor(runtime.process_cores()) as pool:
        builds = {program: pool.submit(_built, program) for program in programs}
        for call, uses in zip(calls, found, strict=True):
            yield _audit(call, uses, builds)


def _uses(call: Call) -> dict[Program, Use]:
    """The library sees CPU devices, and treats each as a card with all its memory free."""
    devices = jax.local_devices()[: call.cards]
    with (
        patch.dict(os.environ, GKMS_CACHE="off"),  # a kept trace would hide its loops
        patch.object(jax, "local_devices", lambda backend=None: devices),
        patch.object(memory, "takes_batches", lambda _: True),
        patch.object(memory, "free_bytes", lambda _: card.MEMORY),
        patch.object(runtime, "process_cores", lambda: 1),  # so one block is held at a time
        warnings.catch_warnings(action="ignore", category=GkmsWarning),
        recorded(shapes_only=call.shapes_only) as uses,
    ):
        call.run()
    return uses


def _built(program: Program) -> card.Compiled:
    if program.refusal:
        raise NotImplementedError(program.refusal)
    return card.compiled(program.module, program.cards)


def _audit(
    call: Call, uses: Mapping[Program, Use], builds: Mapping[Program, Future[card.Compiled]]
) -> Audit:
    faults = []
    steps: Counter[str] = Counter()
    peak = 0
    for program, use in uses.items():
        if error := builds[program].exception():
            faults.append(f"{program.name} does not compile: {error}")
            continue
        built = builds[program].result()
        faults += [f"{program.name} has {fault}" for fault in hlo.faults(built.text)]
        peak = max(peak, use.held_bytes + built.new_bytes)
        if call.is_counted:
            steps += hlo.steps(built.text, use.runs, use.turns)
            steps["programs"] += use.runs

    if not uses:
        faults.append("no program was seen")
    if call.most_launches and steps["launches"] > call.most_launches:
        faults.append(f"{steps['launches']} launches are more than {call.most_launches}")
    figures: dict[str, float] = {"compiler_MiB": peak / MIB}
    if planned := call.planned_bytes:
        figures["planned_MiB"] = planned / MIB
        if not peak <= planned <= MOST_SPARE * peak:
            faults.append(f"the plan is {planned:,} bytes, and the need is {peak:,}")
    if call.is_counted:
        figures |= {
            name: steps[name] for name in ("programs", "launches", "library_calls", "waits")
        }
    return Audit(call, figures, faults)
