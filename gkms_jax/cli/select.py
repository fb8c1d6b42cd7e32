"""`gkms select`: files to a result folder for each outcome."""

import argparse

from gkms_jax.cli.flags import add_select_flags, refuse_idle_flags
from gkms_jax.cli.flags.inputs import with_tables_apart
from gkms_jax.cli.messages import with_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_select_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    arguments = with_tables_apart(arguments)
    refuse_idle_flags(arguments)
    from gkms_jax.cli.analysis import analyses  # here, so that --help needs no pandas
    from gkms_jax.cli.analysis.effects import effects_in_print

    for result, effects, overall, folder in analyses(arguments):
        parts = [repr(result), *effects_in_print(effects, overall, brief=False)]
        print(with_flags("\n\n".join(parts), vars(arguments)))
        print(f"\nSaved in {folder}. Open {folder / 'report.html'}\n", flush=True)
    return 0
