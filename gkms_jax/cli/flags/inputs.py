"""Flags that say what to analyse, and how to read the tables."""

import re
from argparse import ArgumentParser, Namespace
from typing import get_args

from gkms_jax.choices import Incomplete
from gkms_jax.cli.flags.values import SEVERAL, Once, refuse
from gkms_jax.errors import InputError

TIME_NAME = re.compile("time|surv|day|month|year", re.IGNORECASE)
EVENT_NAME = re.compile("status|event|death|dead|died", re.IGNORECASE)


def add_flags(parser: ArgumentParser) -> None:
    _add_roles(parser)
    _add_reading(parser)


def _add_roles(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what to analyse").add_argument
    add(
        "tables",
        nargs="+",
        metavar="TABLE",
        help="tables of subjects: text, xlsx, Parquet, SPSS, Stata or SAS",
    )
    add(
        "--mediators",
        **SEVERAL,
        metavar="FILE",
        help="tables, a FreeSurfer subjects directory, or brain volumes, surfaces or connectomes "
        "(default: the other columns of TABLE)",
    )
    add("--columns", **SEVERAL, metavar="GLOB", help="take only these columns as mediators")
    add("--exclude", **SEVERAL, metavar="GLOB", help="leave these columns out of the mediators")
    add(
        "--id",
        action="append",
        default=[],
        metavar="COLUMN",
        help="the subject ID; repeat it if files name it differently",
    )
    add("--exposure", required=True, action=Once, metavar="COLUMN")
    add(
        "--outcome",
        required=True,
        nargs="+",
        action="append",
        metavar="COLUMN",
        help="one or more outcomes, each analysed by itself; with --family cox, time and event",
    )
    add("--confounders", **SEVERAL, metavar="COLUMN")
    add(
        "--out",
        required=True,
        metavar="DIR",
        help="the result folder; with several outcomes, one inside it for each",
    )
    add("--overwrite", action="store_true", help="replace an earlier result")


def _add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading the files").add_argument
    add(
        "--missing",
        **SEVERAL,
        metavar="CODE",
        help="codes for a missing value; COLUMN=CODE for one column",
    )
    add("--not-missing", **SEVERAL, metavar="VALUE", help="real values that look like such a code")
    add("--categorical", **SEVERAL, metavar="COLUMN", help="columns whose numbers are labels")
    add(
        "--incomplete",
        choices=get_args(Incomplete),
        help="rows with a missing mediator (auto: drop up to a quarter)",
    )
    add(
        "--loose-ids",
        action="store_true",
        help="match IDs regardless of leading zeros, sub- and folders",
    )
    add("--transpose", action="store_true", help="the mediator tables have a row for each mediator")
    add(
        "--visit",
        metavar="COLUMN",
        help="rows are visits, and outcomes are change from baseline (LOCF)",
    )
    add("--until", metavar="VISIT", help="the last visit that counts")
    add(
        "--encoding",
        metavar="NAME",
        help="the code page of text that is not Unicode or Western European",
    )
    add(
        "--decimal",
        choices=("point", "comma"),
        help="the decimal mark, where a file does not show it",
    )


def refuse_idle_flags(arguments: Namespace) -> None:
    if arguments.visit is None:
        refuse(arguments, "until", when="without --visit")
    if arguments.transpose and not arguments.mediators:
        raise InputError(
            "--transpose applies to the tables given with --mediators, and there are none."
        )
    if arguments.visit and arguments.family == "cox":
        raise InputError(
            "--visit gives a change from baseline, which is not a survival time. Leave one out."
        )


def outcome_columns(arguments: Namespace) -> list[list[str]]:
    """The columns of each analysis: one, or a time and an event."""
    analyses = []
    for names in arguments.outcome:
        if arguments.family == "cox" and len(names) != 2:
            raise InputError(
                "--family cox needs two columns in each --outcome: the time, then the event."
            )
        if arguments.family == "cox" or _is_named_as_survival(arguments, names):
            analyses.append(names)
        else:
            analyses += [[name] for name in names]
    return analyses


def could_be_survival(arguments: Namespace, names: list[str]) -> bool:
    """Whether the flags leave it open that these columns are a time and an event."""
    return len(names) == 2 and arguments.family == "auto" and arguments.visit is None


def _is_named_as_survival(arguments: Namespace, names: list[str]) -> bool:
    if not could_be_survival(arguments, names):
        return False
    time, event = names
    return bool(TIME_NAME.search(time) and EVENT_NAME.search(event))
