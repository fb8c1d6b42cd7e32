"""`gkms demo`: run `gkms select` on a simulated cohort's files, and compare with the truth."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from gkms_jax.cli import parse
from gkms_jax.cli.flags.devices import DEVICES
from gkms_jax.cli.flags.selection import STATISTICS
from gkms_jax.cli.flags.values import count, fraction, given, resamples
from gkms_jax.cli.messages import WIDTH, fitted, with_flags
from gkms_jax.errors import InputError
from gkms_jax.storage.durable import write_whole

if TYPE_CHECKING:
    import pandas as pd

    from gkms_jax.result import Selection

PASSED_ON = ("fdr", "statistic", "bootstrap", "seed", "device")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", default="gkms-demo", metavar="DIR", help="the result folder (default: gkms-demo)")
    add("--overwrite", action="store_true", help="replace an earlier result and its input tables")
    add(
        "--fdr",
        type=fraction,
        metavar="Q",
        help="the target false discovery rate (default: 0.2)",
    )
    add("--statistic", choices=STATISTICS, metavar="NAME", help=", ".join(STATISTICS))
    add(
        "--bootstrap",
        type=resamples,
        metavar="N",
        help="resamples for the effects' intervals",
    )
    add(
        "--seed",
        type=count(0),
        metavar="N",
        help="of the cohort and the analysis (default: 0)",
    )
    add("--device", choices=DEVICES)


def run(arguments: argparse.Namespace) -> int:
    from gkms_jax.cli.analysis import analyses  # here, so that --help needs no pandas
    from gkms_jax.cli.analysis.effects import effects_in_print
    from gkms_jax.simulation.cohort import simulate_cohort
    from gkms_jax.storage.results import check_destination

    out = Path(arguments.out).expanduser()
    check_destination(out, arguments.overwrite)
    cohort = simulate_cohort(seed=arguments.seed or 0)
    tables = {
        out / "input" / "participants.csv": cohort.participants,
        out / "input" / "measures.csv": cohort.measures,
        out / "input" / "planted.csv": cohort.planted,
    }
    _write(tables, arguments.overwrite)
    participants, measures, _ = map(str, tables)
    words = ["select", participants, "--mediators", measures, "--exposure", "sex"]
    words += ["--outcome", "cognitive_score", "--confounders", "age"]
    for name, value in given(arguments, *PASSED_ON).items():
        words += [f"--{name}", str(value)]

    select_arguments = parse([*words, f"--out={out}"])
    select_arguments.overwrite = arguments.overwrite
    select_arguments.command_line = arguments.command_line
    ((result, effects, overall, _),) = analyses(select_arguments)
    print(fitted(with_flags(comparison(result, cohort.planted), vars(select_arguments))))
    for part in effects_in_print(effects, overall, brief=True):
        print(f"\n{fitted(part)}")
    subjects, candidates = cohort.measures.shape
    print(
        f"\nThe cohort is simulated: {subjects} subjects and {candidates} measures. To repeat it:"
    )
    print(_in_lines(["gkms", *words, "--out", str(out)]))
    print(fitted(f"\nSaved in {out}, with the input tables. Open {out / 'report.html'}"))
    return 0


def _in_lines(words: list[str]) -> str:
    """A command that fits the terminal, and can still be pasted into a shell."""
    lines = [words[0]]
    for word in map(shlex.quote, words[1:]):
        if len(f"{lines[-1]} {word} \\") > WIDTH:
            lines[-1] += " \\"
            lines.append(" ")
        lines[-1] += f" {word}"
    return "\n".join(lines)


def comparison(result: Selection, planted: pd.DataFrame) -> str:
    """Every true mediator and everything selected, side by side."""
    from gkms_jax.result.printing import table_lines
    from gkms_jax.result.wording import cautions, headline, which_rule

    truth = planted.index[planted["role"] == "mediator"].tolist()
    false = [name for name in result.selected if name not in truth]
    table = planted.reindex(truth + false).fillna({"role": "nothing", "shape": ""})
    table = table[["role", "shape"]].rename(columns={"role": "planted"}).rename_axis(None)
    table["found"] = result.table["selected"].map({True: "yes", False: "no"})
    table["least_fdr"] = result.table["least_fdr"].map("{:.2g}".format)
    decoys = planted.index.difference(truth)
    tally = (
        f"Found {len(result.selected) - len(false)} of the {len(truth)} planted mediators, "
        f"with {len(false)} false discoveries. "
        f"Of the {len(decoys)} decoys that have only one path, "
        f"{decoys.isin(false).sum()} were selected. "
        f"The statistic was {result.settings['statistic']!r}."
    )
    lines = [tally, headline(result), which_rule(result), "", *table_lines(table)]
    lines += [f"Warning: {text}" for text in cautions(result)]
    return "\n".join(lines)


def _write(tables: dict[Path, pd.DataFrame], overwrite: bool) -> None:
    contents = {path: frame.to_csv(lineterminator="\n").encode() for path, frame in tables.items()}
    changed = [
        path
        for path, content in contents.items()
        if not path.exists() or path.read_bytes() != content
    ]
    taken = [path for path in changed if path.exists()]
    if taken and not overwrite:
        raise InputError(
            f"{taken[0]} already exists. Choose another folder with --out, or give --overwrite."
        )
    for path in changed:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, contents[path])
