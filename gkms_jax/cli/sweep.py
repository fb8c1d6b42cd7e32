"""`gkms sweep`: power and FDR over simulated settings."""

import argparse
import warnings
from pathlib import Path

import gkms_jax as gkms
from gkms_jax.errors import InputError
from gkms_jax.storage.durable import write_whole

AXES = {
    "n": (int, "subjects"),
    "p": (int, "candidate mediators"),
    "rho": (float, "correlation between mediators"),
    "a": (float, "strength of path a"),
    "b": (float, "strength of path b"),
}
PLANTING = {"signals": int, "exposure_only": int, "outcome_only": int, "shape": str}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("setting", nargs="?", help="linear (the default), interaction or cosine")
    for name, (kind, meaning) in AXES.items():
        parser.add_argument(
            f"--{name}", type=kind, nargs="+", help=f"{meaning}; several values make a grid"
        )
    parser.add_argument(
        "--fdr", type=float, nargs="+", default=0.2, metavar="Q", help="targets (default 0.2)"
    )
    parser.add_argument(
        "--methods", nargs="+", default="auto", metavar="NAME", help="statistics or comparators"
    )
    parser.add_argument(
        "--replicates", type=int, default=100, metavar="N", help="in each cell (default 100)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N")
    parser.add_argument("--device", default="auto", choices=("auto", "cpu", "gpu"))
    parser.add_argument(
        "--chunk", type=int, metavar="N", help="replicates that a device takes at once"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="running again resumes from it"
    )
    planting = parser.add_argument_group(
        "a power analysis on your own mediators, in place of a setting"
    )
    planting.add_argument(
        "--plant", type=Path, metavar="FILE", help="a table of mediators, a subject a row"
    )
    planting.add_argument("--id", metavar="COLUMN", help="its column of subject IDs, if it has one")
    planting.add_argument("--signals", type=int, metavar="N", help="true mediators (default 20)")
    planting.add_argument(
        "--exposure-only", type=int, metavar="N", help="with path a alone (default 20)"
    )
    planting.add_argument(
        "--outcome-only", type=int, metavar="N", help="with path b alone (default 0)"
    )
    planting.add_argument("--shape", help="of path b: linear (the default), saturating or cosine")


def run(arguments: argparse.Namespace) -> int:
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    planting = {name: given[name] for name in PLANTING if name in given}
    setting = arguments.setting or "linear"
    if arguments.plant is None and (planting or arguments.id):
        raise InputError(
            "--id, --signals, --exposure-only, --outcome-only and --shape need --plant FILE."
        )
    if arguments.plant is not None:
        if arguments.setting:
            raise InputError("Give a setting or --plant, not both.")
        with warnings.catch_warnings(
            action="ignore", category=gkms.GkmsWarning
        ):  # the notes are printed
            mediators = gkms.read_table(arguments.plant, id=arguments.id)
        setting = gkms.Planted(mediators, **planting)
        for message in (*mediators.attrs["notes"], *(note.message for note in setting.notes)):
            print(f"Note: {message}")
    grid = {name: given[name] for name in AXES if name in given}
    shared = {
        name: getattr(arguments, name)
        for name in ("methods", "replicates", "fdr", "seed", "device", "chunk")
    }
    table = gkms.sweep(
        setting, **grid, **shared, checkpoint=arguments.out, client=arguments.scheduler
    )
    for name, frame in (("summary.csv", table), ("replicates.csv", table.per_replicate)):
        write_whole(
            arguments.out.expanduser() / name,
            frame.to_csv(index=False, lineterminator="\n").encode(),
        )
    print(table.to_string(index=False, float_format="{:.3f}".format))
    return 0
