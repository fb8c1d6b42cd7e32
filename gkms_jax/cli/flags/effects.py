"""Flags for the effects."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace

from gkms_jax.cli.flags.values import fraction, refuse, resamples

EFFECTS_ONLY = (
    "model",
    "interaction",
    "add_unselected",
    "bootstrap",
    "reference",
    "exposed",
    "scale",
    "level",
)
INTERACTIONS = {"auto": "auto", "yes": True, "no": False}
UNSEEDED_METHODS = ("hima", "ehima", "mcp")


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("effects").add_argument
    add(
        "--model",
        choices=("auto", "linear", "forest", "boosting"),
        help="auto follows the statistic",
    )
    add(
        "--interaction",
        choices=INTERACTIONS,
        nargs="?",
        const="yes",
        help="let the exposure change the mediators' slopes; auto does if the data show it",
    )
    add(
        "--add-unselected",
        action=BooleanOptionalAction,
        help="adjust the effects for unselected candidates that act on the outcome (default)",
    )
    add(
        "--bootstrap",
        type=resamples,
        metavar="N",
        help="resamples (default: 1000 for linear, 100 for trees)",
    )
    add("--reference", metavar="LEVEL", help="the exposure's level or value to compare against")
    add("--exposed", metavar="LEVEL", help="the level or value to compare")
    add(
        "--scale",
        choices=("original", "standardized", "risk-ratio", "odds-ratio"),
        help="of the effects; the ratios are for a binary outcome",
    )
    add("--level", type=fraction, metavar="SHARE", help="the intervals' coverage (default: 0.95)")
    add("--no-effects", action="store_true", help="only select")


def refuse_idle_flags(arguments: Namespace) -> None:
    if arguments.no_effects:
        refuse(arguments, *EFFECTS_ONLY, "holdout", when="with --no-effects")
    if arguments.method != "gkms":
        refuse(arguments, "add_unselected", when=f"with --method {arguments.method}")
    uses_trees = arguments.model in ("forest", "boosting")
    if arguments.method in UNSEEDED_METHODS and not uses_trees and not has_resamples(arguments):
        refuse(arguments, "seed", when=f"with --method {arguments.method} and no resamples")
    if uses_trees and arguments.bootstrap == 0:
        refuse(arguments, "level", when="without resamples")


def has_resamples(arguments: Namespace) -> bool:
    return not arguments.no_effects and arguments.bootstrap != 0
