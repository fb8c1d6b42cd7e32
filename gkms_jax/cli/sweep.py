"""`gkms sweep`: power and FDR over simulated settings."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import gkms_jax as gkms
from gkms_jax.choices import Rule
from gkms_jax.cli import planting
from gkms_jax.cli.flags.values import count, given
from gkms_jax.errors import InputError

if TYPE_CHECKING:
    from gkms_jax.simulation.sources import Source

AXES = {
    "n": (int, "subjects"),
    "p": (int, "candidate mediators"),
    "rho": (float, "correlation between mediators"),
    "a": (float, "strength of path a"),
    "b": (float, "strength of path b"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("setting", nargs="?", help="linear (the default), interaction or cosine")
    for name, (kind, meaning) in AXES.items():
        add(f"--{name}", type=kind, nargs="+", help=f"{meaning}; several values make a grid")
    add("--fdr", type=float, nargs="+", default=0.2, metavar="Q", help="targets (default 0.2)")
    add("--methods", nargs="+", default="auto", metavar="NAME", help="statistics or comparators")
    add("--rule", nargs="+", choices=get_args(Rule), help="default: knockoffs; or compare several")
    add("--parcels", type=_auto_or_count, metavar="auto|N", help="test the means of parcels")
    add("--replicates", type=int, default=100, metavar="N", help="in each cell (default 100)")
    add("--out", type=Path, required=True, metavar="DIR", help="running again resumes from it")
    add("--plant", type=Path, metavar="FILE", help="your own mediators, in place of a setting")
    planting.add_running_flags(parser)
    planting.add_pilot_flags(parser, "with --plant, a table with one row per subject")


def _auto_or_count(text: str) -> str | int:
    return text if text == "auto" else count(1)(text)


def run(arguments: argparse.Namespace) -> int:
    from gkms_jax.simulation.table import in_print  # here, so that --help needs no pandas

    rules = arguments.rule
    table = gkms.sweep(
        _setting(arguments),
        **given(arguments, *AXES, *planting.RUNNING, "parcels"),
        rule=rules[0] if rules and len(rules) == 1 else rules,
        checkpoint=arguments.out,
        client=arguments.scheduler,
    )
    planting.write_tables(table, arguments.out.expanduser())
    print(in_print(table))
    return 0


def _setting(arguments: argparse.Namespace) -> "Source":
    if arguments.plant is None:
        for name in given(arguments, *planting.READING, *planting.DESIGN, *planting.PLANTING):
            raise InputError(f"--{name.replace('_', '-')} needs --plant FILE.")
        return arguments.setting or "linear"
    if arguments.setting:
        raise InputError("Give a setting or --plant, not both.")
    planted, notes = planting.planted_in(arguments.plant, arguments)
    if notes:
        print(notes)
    return planted
