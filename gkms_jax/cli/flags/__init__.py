"""The flags of `gkms select`, by subject. docs/commands.md describes them.

Each module adds its flags and refuses those that would do nothing. A flag that is not given is
None, so that the library's own default applies.
"""

from argparse import ArgumentParser, Namespace

from gkms_jax.cli.flags import devices, effects, images, inputs, selection

SUBJECTS = (inputs, images, selection, effects, devices)
USAGE = (
    "gkms select TABLE... [--mediators FILE...] [--id COLUMN] --exposure COLUMN...\n"
    "                   --outcome COLUMN... [--confounders COLUMN...] [options] --out DIR"
)


def add_select_flags(parser: ArgumentParser) -> None:
    parser.usage = USAGE
    for subject in SUBJECTS:
        subject.add_flags(parser)


def refuse_idle_flags(arguments: Namespace) -> None:
    """A flag that would change nothing is more likely a mistake than a wish."""
    for subject in SUBJECTS:
        subject.refuse_idle_flags(arguments)
