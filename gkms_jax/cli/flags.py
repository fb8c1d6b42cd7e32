"""The flags of `gkms select`, and the combinations that are refused. docs/commands.md describes them.

A flag that is not given is None, so that the library's own default applies.
"""

import argparse
import re
from collections.abc import Callable
from typing import Any

from gkms_jax.errors import InputError

STATISTICS = ("auto", "lasso", "basis", "boosting", "forest", "neural")
FAMILIES = ("auto", "gaussian", "binomial", "multinomial", "poisson", "cox")
METHODS = ("gkms", "hima", "hima2", "ehima", "mcp", "mediation_fdr")
UNSEEDED = ("hima", "ehima", "mcp")
GKMS_ONLY = ("statistic", "draws", "split", "holdout", "path_a", "threshold", "knockoffs")
EFFECTS_ONLY = ("model", "bootstrap", "reference", "exposed", "scale", "level")


def add_select_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "gkms select TABLE... [--mediators FILE...] [--id COLUMN] --exposure COLUMN --outcome COLUMN...\n"
        "                   [--confounders COLUMN...] [options] --out DIR"
    )
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    switch: dict[str, Any] = {"action": "store_true", "default": None}

    add = parser.add_argument_group("what to analyse").add_argument
    add(
        "tables",
        nargs="+",
        metavar="TABLE",
        help="tables of subjects: text, xlsx, Parquet, SPSS, Stata or SAS",
    )
    add(
        "--mediators",
        **several,
        metavar="FILE",
        help="tables, a FreeSurfer subjects directory or NIfTI images (default: the other columns of TABLE)",
    )
    add("--columns", **several, metavar="GLOB", help="take only these columns as mediators")
    add("--exclude", **several, metavar="GLOB", help="leave these columns out of the mediators")
    add(
        "--id",
        action="append",
        default=[],
        metavar="COLUMN",
        help="the subject ID; repeat it if files name it differently",
    )
    add("--exposure", required=True, action=_Once, metavar="COLUMN")
    add(
        "--outcome",
        required=True,
        nargs="+",
        action="append",
        metavar="COLUMN",
        help="one or more outcomes, each analysed by itself; with --family cox, time and event",
    )
    add("--confounders", **several, metavar="COLUMN")
    add(
        "--out",
        required=True,
        metavar="DIR",
        help="the result folder; with several outcomes, one inside it for each",
    )
    add("--overwrite", action="store_true", help="replace an earlier result")

    add = parser.add_argument_group("reading the files").add_argument
    add(
        "--missing",
        **several,
        metavar="CODE",
        help="codes for a missing value; COLUMN=CODE for one column",
    )
    add("--not-missing", **several, metavar="VALUE", help="real values that look like such a code")
    add("--categorical", **several, metavar="COLUMN", help="columns whose numbers are labels")
    add(
        "--incomplete",
        choices=("auto", "drop", "impute"),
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
    add(
        "--parcellation",
        metavar="NAME",
        help="in a FreeSurfer directory (default: aparc.a2009s, or else aparc)",
    )
    add("--mask", metavar="IMAGE", help="its non-zero voxels are the mediators")
    add("--atlas", metavar="IMAGE", help="its regions are selected as groups")
    add(
        "--image-ids",
        metavar="FILE",
        help="the subject of each volume, in order: a list or a table",
    )

    add = parser.add_argument_group("selection").add_argument
    add(
        "--fdr",
        type=fraction,
        default=0.2,
        metavar="Q",
        help="the target false discovery rate (default: 0.2)",
    )
    add("--method", choices=METHODS, default="gkms", metavar="NAME", help=", ".join(METHODS))
    add(
        "--statistic",
        choices=STATISTICS,
        metavar="NAME",
        help=f"for path b: {', '.join(STATISTICS)}",
    )
    add(
        "--family",
        choices=FAMILIES,
        default="auto",
        metavar="NAME",
        help=f"of the outcome: {', '.join(FAMILIES)}",
    )
    add("--draws", type=count(1), metavar="N", help="knockoff draws to combine (default: 1)")
    add(
        "--groups",
        metavar="auto|FILE",
        type=lambda text: "auto" if text.lower() == "auto" else text,
        help="select groups: found from the data, or a table of mediator and group",
    )
    add("--split", **switch, help="fit the two paths on separate halves of the rows")
    add(
        "--holdout",
        type=fraction,
        metavar="SHARE",
        help="rows kept from selection, for honest effect intervals",
    )
    add("--path-a", choices=("linear", "spline"))
    add("--threshold", choices=("knockoff+", "knockoff"))
    add("--knockoffs", choices=("model-x", "fixed-x"))
    add("--seed", type=count(0), metavar="N", help="default: 0")

    add = parser.add_argument_group("effects").add_argument
    add(
        "--model",
        choices=("auto", "linear", "forest", "boosting"),
        help="auto follows the statistic",
    )
    add(
        "--bootstrap",
        type=resamples,
        metavar="N",
        help="resamples (default: 1000 for linear, 100 for trees)",
    )
    add("--reference", metavar="LEVEL", help="the exposure's level or value to compare against")
    add("--exposed", metavar="LEVEL", help="the level or value to compare")
    add("--scale", choices=("original", "standardized"))
    add("--level", type=fraction, metavar="SHARE", help="the intervals' coverage (default: 0.95)")
    add("--no-effects", action="store_true", help="only select")

    add = parser.add_argument_group("where it runs").add_argument
    add("--device", choices=("auto", "cpu", "gpu"), default="auto")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, for draws and resamples")


def fraction(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} must lie strictly between 0 and 1: a share, not a percentage"
    )


def count(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} must be a whole number of at least {least}")
        return int(text)

    return whole_number


def resamples(text: str) -> int:
    if text == "1":
        raise argparse.ArgumentTypeError("'1' gives no interval: use 0 for none, or at least 2")
    return count(0)(text)


class _Once(argparse.Action):
    def __call__(
        self, parser: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None
    ) -> None:
        if getattr(namespace, self.dest) is not None:
            raise argparse.ArgumentError(self, "is given twice, but a run has only one")
        setattr(namespace, self.dest, value)


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def refuse_idle_flags(arguments: argparse.Namespace) -> None:
    """A flag that would change nothing is more likely a mistake than a wish."""
    no_resamples = arguments.no_effects or arguments.bootstrap == 0
    is_fixed = (
        no_resamples
        and arguments.method in UNSEEDED
        and arguments.model in (None, "auto", "linear")
    )
    rules = [
        (
            arguments.method != "gkms",
            (*GKMS_ONLY, "groups", "atlas"),
            f"with --method {arguments.method}",
        ),
        (arguments.no_effects, (*EFFECTS_ONLY, "holdout"), "with --no-effects"),
        (
            arguments.family == "multinomial",
            EFFECTS_ONLY,
            "with --family multinomial, which has no effects",
        ),
        (is_fixed, ("seed",), f"with --method {arguments.method} and no resamples"),
        (
            no_resamples and (arguments.draws or 1) == 1,
            ("scheduler",),
            "with one draw and no resamples",
        ),
        (
            arguments.bootstrap == 0 and arguments.model in ("forest", "boosting"),
            ("level",),
            "without resamples",
        ),
        (arguments.visit is None, ("until",), "without --visit"),
        (arguments.atlas is not None, ("groups",), "with --atlas, whose regions are the groups"),
    ]
    for applies, names, reason in rules:
        if applies and (idle := list(given(arguments, *names))):
            raise InputError(f"--{idle[0].replace('_', '-')} does nothing {reason}. Leave it out.")
    if arguments.knockoffs == "fixed-x" and arguments.statistic not in (None, "auto", "lasso"):
        raise InputError(
            "--knockoffs fixed-x is valid only with --statistic lasso. Leave one of them out."
        )
    if arguments.transpose and not arguments.mediators:
        raise InputError(
            "--transpose applies to the tables given with --mediators, and there are none."
        )
    if arguments.visit and arguments.family == "cox":
        raise InputError(
            "--visit gives a change from baseline, which is not a survival time. Leave one out."
        )


def outcome_columns(arguments: argparse.Namespace) -> list[list[str]]:
    """The columns of each analysis: one, or a time and an event."""
    analyses = []
    for names in arguments.outcome:
        if arguments.family == "cox" and len(names) != 2:
            raise InputError(
                "--family cox needs two columns in each --outcome: the time, then the event."
            )
        is_named_survival = (
            arguments.family == "auto"
            and arguments.visit is None
            and len(names) == 2
            and re.search("time|surv|day|month|year", names[0], re.IGNORECASE)
            and re.search("status|event|death|dead|died", names[1], re.IGNORECASE)
        )
        analyses += (
            [names]
            if arguments.family == "cox" or is_named_survival
            else [[name] for name in names]
        )
    return analyses
