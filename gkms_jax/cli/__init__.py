"""The `gkms` command: arguments in, files and messages out."""

import argparse
import os
import shlex
import shutil
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import NoReturn

from gkms_jax.cli.environment import share_the_gpu
from gkms_jax.cli.messages import WIDTH, fitted, with_flags
from gkms_jax.errors import InputError
from gkms_jax.version import __version__

# Each is a module here with `add_arguments(parser)` and `run(arguments) -> int`.
COMMANDS = {
    "select": "select mediators from your tables or images, and estimate their effects",
    "demo": "analyse a simulated cohort, and show what was found beside what was planted",
    "sweep": "measure power and FDR over simulated settings",
    "plan": "find how many subjects a study needs, from a pilot's mediators",
    "doctor": "check the devices that JAX and xgboost will use",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 for success, 2 for bad input, 1 for a failure, 130 after Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    flags: set[str] = set()
    if hasattr(sys.stdout, "reconfigure"):
        # Names need not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = parse(words)
        flags = set(vars(arguments))
        share_the_gpu()
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, flags)
            status = import_module(f"{__name__}.{arguments.command}").run(arguments)
            sys.stdout.flush()
            return status
    except InputError as error:
        _say(f"error: {with_flags(str(error), flags)}")
        return 2
    except KeyboardInterrupt:
        _say("interrupted; results that were already saved are whole.")
        return 130
    except MemoryError:
        _say("error: the memory ran out. Give fewer mediators, or use a larger machine.")
        return 1
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            _say(f"error: {error}")
        _discard_unwritable_output()
        return 1


def parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="gkms", description="Model-free mediator selection with FDR control.")
    parser.add_argument("--version", action="version", version=f"gkms_jax {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        if words[:1] == [name]:  # the others are not even imported
            import_module(f"{__name__}.{name}").add_arguments(command)
    arguments = parser.parse_args(words or ["--help"])
    arguments.command_line = shlex.join(["gkms", *words])
    return arguments


class _Parser(argparse.ArgumentParser):
    def format_help(self) -> str:
        width = min(shutil.get_terminal_size().columns, WIDTH) - 2
        self.formatter_class = partial(argparse.HelpFormatter, width=width)
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _show_warning(flags: set[str], message: Warning | str, *_: object, **__: object) -> None:
    print(fitted(with_flags(f"gkms: warning: {message}", flags)), file=sys.stderr)


def _say(message: str) -> None:
    """Why the command stopped. In a log that stays one line, which can be searched for."""
    line = f"gkms: {message}"
    print(fitted(line) if sys.stderr.isatty() else line, file=sys.stderr)


def _discard_unwritable_output() -> None:
    """Otherwise Python tries again on exit, and prints a second error."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
