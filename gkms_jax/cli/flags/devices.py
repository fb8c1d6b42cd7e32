"""Flags that say where the work runs."""

from argparse import ArgumentParser, Namespace
from typing import get_args

from gkms_jax.choices import DeviceKind
from gkms_jax.cli.flags.effects import has_resamples
from gkms_jax.cli.flags.selection import has_several_draws
from gkms_jax.cli.flags.values import refuse

DEVICES = get_args(DeviceKind)


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("where it runs").add_argument
    add("--device", choices=DEVICES, default="auto")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, for draws and resamples")


def refuse_idle_flags(arguments: Namespace) -> None:
    if not has_several_draws(arguments) and not has_resamples(arguments):
        refuse(arguments, "scheduler", when="with one draw and no resamples")
