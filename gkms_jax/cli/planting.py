"""What `gkms sweep` and `gkms plan` share: a pilot's flags, its file, and where replicates run."""

import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import gkms_jax as gkms
from gkms_jax.choices import KnockoffsName
from gkms_jax.cli.flags.devices import DEVICES
from gkms_jax.cli.flags.values import given
from gkms_jax.cli.messages import fitted
from gkms_jax.errors import InputError, nearest
from gkms_jax.storage.durable import write_whole

if TYPE_CHECKING:
    from gkms_jax.simulation.table import SweepTable

READING = ("id", "columns", "exclude")
DESIGN = ("clusters", "weights")
PLANTING = ("signals", "exposure_only", "outcome_only", "shape", "exposed", "family", "rate")
RUNNING = ("methods", "replicates", "fdr", "seed", "device", "chunk", "knockoffs")


def add_running_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--knockoffs", choices=get_args(KnockoffsName))
    add("--seed", type=int, default=0, metavar="N")
    add("--device", default="auto", choices=DEVICES)
    add("--chunk", type=int, metavar="N", help="replicates that a device takes at once")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")


def add_pilot_flags(parser: ArgumentParser, title: str) -> None:
    add = parser.add_argument_group(title).add_argument
    add("--id", metavar="COLUMN", help="the column of subject IDs, if there is one")
    add("--columns", nargs="+", metavar="GLOB", help="take only these columns as mediators")
    add("--exclude", nargs="+", metavar="GLOB", help="leave these columns out")
    add("--clusters", metavar="COLUMN", help="the column of family or subject labels")
    add("--weights", metavar="COLUMN", help="the column of sampling weights")
    add("--signals", type=int, metavar="N", help="true mediators (default 20)")
    add("--exposure-only", type=int, metavar="N", help="with path a alone (default 20)")
    add("--outcome-only", type=int, metavar="N", help="with path b alone (default 0)")
    add("--shape", help="of path b: linear (the default), saturating or cosine")
    add("--exposed", type=float, metavar="SHARE", help="make the exposure binary, with this share")
    add("--family", help="of the outcome: gaussian (the default), binomial, poisson or cox")
    add("--rate", type=float, help="the share of cases, the mean count, or the share of events")


def planted_in(path: Path, arguments: Namespace) -> tuple["gkms.Planted", str]:
    """The pilot, and notes on what was left out of it."""
    design = given(arguments, *DESIGN)
    reading = given(arguments, *READING)
    if "columns" in reading:
        reading["columns"] = [*reading["columns"], *design.values()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gkms.GkmsWarning)  # the notes are printed
        mediators = gkms.read_table(path, **reading)
    planting = given(arguments, *PLANTING)
    for name, column in design.items():
        if column not in mediators:
            raise InputError(
                f"--{name}: {path} has no column {column!r} besides its ID. "
                f"{nearest(column, mediators.columns)}"
            )
        planting[name] = mediators.pop(column)
    planted = gkms.Planted(mediators, **planting)
    notes = (*mediators.attrs["notes"], *(note.message for note in planted.notes))
    return planted, "\n".join(fitted(f"Note: {note}") for note in notes)


def write_tables(table: "SweepTable", folder: Path) -> None:
    for name, frame in (("summary.csv", table), ("replicates.csv", table.per_replicate)):
        write_whole(folder / name, frame.to_csv(index=False, lineterminator="\n").encode())
