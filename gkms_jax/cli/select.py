"""`gkms select`: files to a result folder for each outcome."""

import argparse
from functools import partial

from gkms_jax.cli.flags import add_select_flags, refuse_idle_flags
from gkms_jax.cli.flags.inputs import with_tables_apart
from gkms_jax.cli.messages import fitted, with_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_select_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    arguments = with_tables_apart(arguments)
    refuse_idle_flags(arguments)
    from gkms_jax.cli.analysis import analyses  # here, so that --help needs no pandas
    from gkms_jax.cli.analysis.effects import effects_in_print
    from gkms_jax.effects.record import without_a_list
    from gkms_jax.result.printing import as_text

    for result, effects, overall, folder in analyses(arguments):
        print(as_text(result, partial(with_flags, known=vars(arguments))))
        together = without_a_list(result.selected, overall)
        for part in [*together, *effects_in_print(effects, overall, brief=False)]:
            print(f"\n{fitted(part)}")
        print(fitted(f"\nSaved in {folder}. Open {folder / 'report.html'}\n"), flush=True)
    return 0
