"""Flags that say what to analyse, and how to read the tables."""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import get_args

from gkms_jax.choices import Incomplete
from gkms_jax.cli.flags.values import SEVERAL, Once, fraction, refuse
from gkms_jax.errors import InputError

# A pair is taken as survival only if both names consist of these words alone.
SHARED_WORDS = "os pfs dfs dss rfs efs overall surv survival fu follow up followup to death event"
TIME_WORDS = "time futime tte day days month months year years"
EVENT_WORDS = "status fustat event death dead died vital"


def add_flags(parser: ArgumentParser) -> None:
    _add_roles(parser)
    _add_reading(parser)


def _add_roles(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what to analyse").add_argument
    add(
        "tables",
        nargs="*",
        metavar="TABLE",
        help="tables of subjects: text, xlsx, Parquet, SPSS, Stata, SAS, R, h5ad, BIOM or arrays",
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
    add(
        "--exposure",
        required=True,
        **SEVERAL,
        metavar="COLUMN",
        help="one or more exposures, each analysed by itself",
    )
    add(
        "--outcome",
        required=True,
        nargs="+",
        action="append",
        metavar="COLUMN",
        help="one or more outcomes, each analysed by itself; with --family cox, time and event",
    )
    add(
        "--event",
        action=Once,
        metavar="LEVEL",
        help="which of two levels is the event, in a binary or survival outcome",
    )
    add("--confounders", **SEVERAL, metavar="COLUMN")
    add(
        "--clusters", action=Once, metavar="COLUMN", help="the family, or the subject of each visit"
    )
    add("--weights", action=Once, metavar="COLUMN", help="sampling weights")
    add(
        "--prevalence",
        type=_prevalence,
        metavar="[LEVEL=]SHARE",
        help="of the outcome in the population, for a case-control sample",
    )
    add(
        "--out",
        required=True,
        metavar="DIR",
        help="the result folder; with several analyses, one inside it for each",
    )
    add("--overwrite", action="store_true", help="replace an earlier result")


def _prevalence(text: str) -> float | dict[str, float]:
    level, _, share = text.rpartition("=")
    return {level: fraction(share)} if level else fraction(share)


def _add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading the files").add_argument
    add(
        "--missing",
        **SEVERAL,
        metavar="CODE",
        help="codes for a missing value; COLUMN=CODE or GLOB=CODE for some columns",
    )
    add("--not-missing", **SEVERAL, metavar="VALUE", help="real values that look like such a code")
    add(
        "--at-limit",
        action="store_true",
        help="keep values such as '<0.5' or '<LOD' at the limit of measurement",
    )
    add("--categorical", **SEVERAL, metavar="COLUMN", help="columns whose numbers are labels")
    add(
        "--incomplete",
        choices=get_args(Incomplete),
        help="rows with a missing mediator (auto: drop up to a quarter)",
    )
    add(
        "--loose-ids",
        action="store_true",
        help="match IDs regardless of leading zeros, punctuation and what tools add to them",
    )
    add("--transpose", action="store_true", help="the mediator tables have a row for each mediator")
    add(
        "--long",
        **SEVERAL,
        metavar="COLUMN",
        help="in a table with a row for each subject and measure, what names the measure",
    )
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
    if arguments.method != "gkms":
        refuse(
            arguments, "clusters", "weights", "prevalence", when=f"with --method {arguments.method}"
        )
    if len(arguments.exposure) > 1:
        refuse(arguments, "reference", "exposed", when="for all of several exposures")
    if arguments.family not in ("auto", "binomial", "cox"):
        refuse(arguments, "event", when=f"with --family {arguments.family}")
    if arguments.quantile is not None:
        refuse(arguments, "event", when="with --quantile")
    if isinstance(arguments.prevalence, dict):
        refuse(arguments, "event", when="when --prevalence names the event")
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
    return _consists_of(time, TIME_WORDS) and _consists_of(event, EVENT_WORDS)


def _consists_of(name: str, telling: str) -> bool:
    words = {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)}
    allowed = {*telling.split(), *SHARED_WORDS.split()}
    return words <= allowed and not words.isdisjoint(telling.split())


def with_tables_apart(arguments: Namespace) -> Namespace:
    """Tables may follow --exposure's columns directly, and argparse cannot tell them apart."""
    exposures = list(arguments.exposure)
    tables = list(arguments.tables)
    while (
        not arguments.tables
        and len(exposures) > 1
        and Path(exposures[-1].split(":")[0]).expanduser().exists()
    ):
        tables.insert(0, exposures.pop())
    if not tables:
        raise InputError("Give at least one TABLE. See `gkms select --help`.")
    return Namespace(**vars(arguments) | {"tables": tables, "exposure": exposures})
