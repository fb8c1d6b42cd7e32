"""`gkms plan`: from a pilot's file to the number of subjects that a study needs."""

import argparse
import io
import logging
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import gkms_jax as gkms
from gkms_jax.choices import Rule
from gkms_jax.cli import planting
from gkms_jax.cli.flags.values import given
from gkms_jax.cli.messages import WIDTH, with_flags
from gkms_jax.storage.durable import write_whole

if TYPE_CHECKING:
    from gkms_jax.simulation.grant import SampleSize


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("pilot", type=Path, metavar="FILE", help="a table of mediators, with one row per subject")
    add("--power", type=float, metavar="SHARE", help="of true mediators to find (default 0.8)")
    add("--a", type=float, help="path a: a mediator's shift, in SDs (default 0.3)")
    add("--b", type=float, help="path b: the effect of one SD of a mediator (default 0.3)")
    add("--fdr", type=float, metavar="Q", help="the target (default 0.2)")
    add("--max-n", type=int, metavar="N", help="the largest study to try (default 5000)")
    add("--methods", metavar="NAME", help="one statistic or comparator (default lasso)")
    add("--rule", choices=get_args(Rule), help="default: auto, as for gkms select")
    add("--replicates", type=int, metavar="N", help="at each size (default 300)")
    add("--out", type=Path, metavar="DIR", help="save the plan here; running again resumes from it")
    planting.add_running_flags(parser)
    planting.add_pilot_flags(parser, "the pilot, and what to plant in it")


def run(arguments: argparse.Namespace) -> int:
    from gkms_jax.simulation.table import in_print  # here, so that --help needs no pandas

    planted, notes = planting.planted_in(arguments.pilot, arguments)
    # Warnings are kept back, so that they follow the answer.
    with _sizes_reported(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gkms.GkmsWarning)
        plan = gkms.sample_size(
            planted,
            **given(arguments, "power", "a", "b", "max_n", "rule", *planting.RUNNING),
            checkpoint=arguments.out,
            client=arguments.scheduler,
        )

    def filled(text: str) -> str:
        return textwrap.fill(with_flags(text, vars(arguments)), WIDTH, break_on_hyphens=False)

    parts = [filled(plan.answer), in_print(plan.table), filled(plan.paragraph), notes]
    print("\n\n".join(filter(None, parts)), flush=True)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if message != plan.answer:
            print(filled(f"gkms: warning: {message}"), file=sys.stderr)
    if arguments.out is not None:
        _save(plan, arguments.out.expanduser())
        print(f"\nSaved paragraph.txt, power.png and the tables in {arguments.out}")
    return 0


@contextmanager
def _sizes_reported() -> Iterator[None]:
    """A line for each size that was tried, since a job's log shows no progress bar."""
    logger = logging.getLogger("gkms_jax.simulation.planning")
    handler = logging.StreamHandler()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)


def _save(plan: "SampleSize", folder: Path) -> None:
    from matplotlib.figure import Figure

    planting.write_tables(plan.table, folder)
    write_whole(folder / "paragraph.txt", f"{plan.paragraph}\n".encode())
    figure = Figure(figsize=(7.6, 4), layout="constrained")
    gkms.plot.power_curve(plan, figure.add_subplot())
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=200)
    write_whole(folder / "power.png", image.getvalue())
