"""`gkms sweep`: power and FDR over simulated settings."""

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import gkms_jax as gkms
from gkms_jax.choices import KnockoffsName, Rule
from gkms_jax.cli.flags.devices import DEVICES
from gkms_jax.cli.flags.values import count, given
from gkms_jax.errors import InputError, nearest
from gkms_jax.storage.durable import write_whole

if TYPE_CHECKING:
    from gkms_jax.simulation.sources import Source

AXES = {
    "n": (int, "subjects"),
    "p": (int, "candidate mediators"),
    "rho": (float, "correlation between mediators"),
    "a": (float, "strength of path a"),
    "b": (float, "strength of path b"),
}
PLANTING = ("signals", "exposure_only", "outcome_only", "shape")
PASSED_ON = ("methods", "replicates", "fdr", "seed", "device", "chunk", "knockoffs", "parcels")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("setting", nargs="?", help="linear (the default), interaction or cosine")
    for name, (kind, meaning) in AXES.items():
        add(f"--{name}", type=kind, nargs="+", help=f"{meaning}; several values make a grid")
    add("--fdr", type=float, nargs="+", default=0.2, metavar="Q", help="targets (default 0.2)")
    add("--methods", nargs="+", default="auto", metavar="NAME", help="statistics or comparators")
    add("--rule", nargs="+", choices=get_args(Rule), help="give both to compare them")
    add("--knockoffs", choices=get_args(KnockoffsName))
    add("--parcels", type=_auto_or_count, metavar="auto|N", help="test the means of parcels")
    add("--replicates", type=int, default=100, metavar="N", help="in each cell (default 100)")
    add("--seed", type=int, default=0, metavar="N")
    add("--device", default="auto", choices=DEVICES)
    add("--chunk", type=int, metavar="N", help="replicates that a device takes at once")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("--out", type=Path, required=True, metavar="DIR", help="running again resumes from it")

    title = "a power analysis on your own mediators, in place of a setting"
    add = parser.add_argument_group(title).add_argument
    add("--plant", type=Path, metavar="FILE", help="a table of mediators, with one row per subject")
    add("--id", metavar="COLUMN", help="its column of subject IDs, if it has one")
    add("--clusters", metavar="COLUMN", help="its column of family or subject labels")
    add("--weights", metavar="COLUMN", help="its column of sampling weights")
    add("--signals", type=int, metavar="N", help="true mediators (default 20)")
    add("--exposure-only", type=int, metavar="N", help="with path a alone (default 20)")
    add("--outcome-only", type=int, metavar="N", help="with path b alone (default 0)")
    add("--shape", help="of path b: linear (the default), saturating or cosine")


def _auto_or_count(text: str) -> str | int:
    return text if text == "auto" else count(1)(text)


def run(arguments: argparse.Namespace) -> int:
    rules = arguments.rule
    table = gkms.sweep(
        _setting(arguments),
        **given(arguments, *AXES, *PASSED_ON),
        rule=rules[0] if rules and len(rules) == 1 else rules,
        checkpoint=arguments.out,
        client=arguments.scheduler,
    )
    for name, frame in (("summary.csv", table), ("replicates.csv", table.per_replicate)):
        text = frame.to_csv(index=False, lineterminator="\n")
        write_whole(arguments.out.expanduser() / name, text.encode())
    print(table.to_string(index=False, float_format="{:.3f}".format))
    return 0


def _setting(arguments: argparse.Namespace) -> "Source":
    planting = given(arguments, *PLANTING)
    design = given(arguments, "clusters", "weights")
    if arguments.plant is None:
        if planting or design or arguments.id:
            raise InputError(
                "--id, --clusters, --weights, --signals, --exposure-only, --outcome-only and "
                "--shape need --plant FILE."
            )
        return arguments.setting or "linear"
    if arguments.setting:
        raise InputError("Give a setting or --plant, not both.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gkms.GkmsWarning)  # the notes are printed
        mediators = gkms.read_table(arguments.plant, id=arguments.id)
    for name, column in design.items():
        if column not in mediators:
            raise InputError(
                f"--{name}: {arguments.plant} has no column {column!r} besides its ID. "
                f"{nearest(column, mediators.columns)}"
            )
        planting[name] = mediators.pop(column)
    planted = gkms.Planted(mediators, **planting)
    for message in (*mediators.attrs["notes"], *(note.message for note in planted.notes)):
        print(f"Note: {message}")
    return planted
