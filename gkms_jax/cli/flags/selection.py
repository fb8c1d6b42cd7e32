"""Flags for the selection."""

from argparse import ArgumentParser, Namespace
from typing import get_args

from gkms_jax.choices import (
    Comparator,
    FamilyChoice,
    KnockoffsName,
    PathA,
    Rule,
    StatisticName,
    Threshold,
    Transform,
)
from gkms_jax.cli.flags.values import count, fraction, refuse
from gkms_jax.errors import InputError

STATISTICS = get_args(StatisticName)
FAMILIES = get_args(FamilyChoice)
METHODS = ("gkms", *get_args(Comparator))
FROM_THE_DATA = ("auto", "finest")  # the values of --groups that are no file
GKMS_ONLY = ("rule", "statistic", "draws", "split", "holdout", "path_a", "threshold", "knockoffs")


def add_flags(parser: ArgumentParser) -> None:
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
        "--rule",
        choices=get_args(Rule),
        help="knockoffs is the paper's filter, which selects at least 1/Q or none; conditional "
        "gives p-values, and can select one or two; auto (the default) is the filter, and then "
        "conditional if its list is empty",
    )
    add(
        "--statistic",
        choices=STATISTICS,
        metavar="NAME",
        help=f"for path b: {', '.join(STATISTICS)} (default: auto)",
    )
    add(
        "--family",
        choices=FAMILIES,
        default="auto",
        metavar="NAME",
        help=f"of the outcome: {', '.join(FAMILIES)}",
    )
    add(
        "--quantile",
        type=fraction,
        metavar="SHARE",
        help="model this quantile of the outcome in place of its mean",
    )
    add(
        "--transform",
        choices=get_args(Transform),
        help="of numeric mediators (default: auto, log-ratios of those with a fixed total)",
    )
    add(
        "--min-present",
        type=fraction,
        metavar="SHARE",
        help="set aside mediators that are non-zero in under this share of subjects",
    )
    add("--draws", type=count(1), metavar="N", help="knockoff draws to combine (default: 1)")
    add(
        "--groups",
        metavar="auto|finest|FILE",
        type=_name_or_file,
        help="select groups: auto joins near-duplicates first; finest reports the smallest sets "
        "that the conditional rule can tell apart; FILE is a table of mediator and group",
    )
    add(
        "--positions",
        metavar="FILE",
        help="a table of mediator, chromosome and position, for over 50,000 mediators",
    )
    add(
        "--parcels",
        metavar="auto|none|atlas|N|FILE",
        help="test the means of parcels (default: auto for images and meshes, otherwise none)",
    )
    add(
        "--split",
        action="store_true",
        default=None,
        help="fit the two paths on separate halves of the rows",
    )
    add(
        "--holdout",
        type=fraction,
        metavar="SHARE",
        help="rows kept from selection, for honest effect intervals",
    )
    add(
        "--path-a",
        choices=get_args(PathA),
        help="spline also finds curved effects of a continuous exposure (default: linear)",
    )
    add(
        "--threshold",
        choices=get_args(Threshold),
        help="of the filter; knockoff controls only a modified FDR (default: knockoff+)",
    )
    add(
        "--knockoffs",
        choices=get_args(KnockoffsName),
        help="of the filter; sequential and deep are experimental (default: model-x)",
    )
    add("--seed", type=count(0), metavar="N", help="default: 0")


def _name_or_file(text: str) -> str:
    return text.lower() if text.lower() in FROM_THE_DATA else text


def refuse_idle_flags(arguments: Namespace) -> None:
    if arguments.method != "gkms":
        layouts = ("groups", "parcels", "positions")
        refuse(arguments, *GKMS_ONLY, *layouts, when=f"with --method {arguments.method}")
    if arguments.parcels == "atlas" and not arguments.atlas:
        raise InputError("--parcels atlas needs --atlas. Give it, or use --parcels auto.")
    if arguments.rule == "conditional":
        refuse(arguments, "draws", "threshold", "knockoffs", when="with --rule conditional")
    if arguments.groups == "finest":
        refuse(arguments, "draws", "threshold", "knockoffs", when="with --groups finest")
    if arguments.knockoffs == "fixed-x" and arguments.statistic not in (None, "auto", "lasso"):
        raise InputError(
            "--knockoffs fixed-x is valid only with --statistic lasso. Leave one of them out."
        )


def has_several_draws(arguments: Namespace) -> bool:
    return arguments.draws is not None and arguments.draws > 1
