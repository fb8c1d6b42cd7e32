"""Compile for an A100 what real calls run, and fail on any fault. Nothing runs on a GPU."""

import argparse
import sys

import jax
import pandas as pd

from benchmarks.common import publish
from benchmarks.gpu.audit import audits
from benchmarks.gpu.calls import FURTHER, USUAL

parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
choice = parser.add_mutually_exclusive_group()
choice.add_argument("--all", action="store_true", help="the rarer calls too")
choice.add_argument("--publish", action="store_true", help="the GPU page's calls, and its table")
by_name = {call.name: call for call in USUAL + FURTHER}
choice.add_argument("--only", nargs="+", choices=by_name, metavar="CALL", help="these calls alone")
arguments = parser.parse_args()
calls = USUAL + FURTHER if arguments.all else USUAL
if arguments.publish:
    calls = [call for call in by_name.values() if call.is_shown]
if arguments.only:
    calls = [by_name[name] for name in arguments.only]

jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_num_cpu_devices", max(call.cards for call in calls))

rows = []
has_failed = False
for call, figures, faults in audits(calls):
    told = ", ".join(f"{name} {value:,.0f}" for name, value in figures.items())
    print(f"{call.name}: {told}", *(f"  FAULT: {fault}" for fault in faults), sep="\n", flush=True)
    has_failed |= bool(faults)
    rows.append({"call": call.name, **figures})
if arguments.publish and not has_failed:
    publish("gpu_compile", pd.DataFrame(rows))
sys.exit(has_failed)
