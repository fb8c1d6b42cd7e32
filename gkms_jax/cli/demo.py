"""`gkms demo`: write a simulated cohort, run `gkms select` on its files, and compare with the truth."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from gkms_jax.cli import flags, parse
from gkms_jax.cli.messages import with_flags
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
        type=flags.fraction,
        metavar="Q",
        help="the target false discovery rate (default: 0.2)",
    )
    add("--statistic", choices=flags.STATISTICS, metavar="NAME", help=", ".join(flags.STATISTICS))
    add(
        "--bootstrap",
        type=flags.resamples,
        metavar="N",
        help="resamples for the effects' intervals",
    )
    add(
        "--seed",
        type=flags.count(0),
        metavar="N",
        help="of the cohort and the analysis (default: 0)",
    )
    add("--device", choices=("auto", "cpu", "gpu"))


def run(arguments: argparse.Namespace) -> int:
    from gkms_jax.cli.analysis import analyses  # here, so that --help needs no pandas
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
    for name, value in flags.given(arguments, *PASSED_ON).items():
        words += [f"--{name}", str(value)]
    subjects, candidates = cohort.measures.shape
    print(
        f"A simulated cohort: {subjects} subjects, {candidates} measures, {len(cohort.truth)} true mediators."
    )
    print(f"Running: gkms {shlex.join([*words, '--out', str(out)])}\n", flush=True)

    select_arguments = parse([*words, f"--out={out}", *["--overwrite"] * arguments.overwrite])
    select_arguments.command_line = arguments.command_line
    ((result, effects, _),) = analyses(select_arguments)
    print(with_flags(comparison(result, cohort.planted), vars(arguments)))
    if effects is not None:
        print(
            f"\nEffects of {effects.contrast}:\n{effects.summary.to_string(float_format='{:.3g}'.format)}"
        )
    print(f"\nSaved in {out}, with the input tables. Open {out / 'report.html'}")
    return 0


def comparison(result: Selection, planted: pd.DataFrame) -> str:
    """Every true mediator and everything selected, side by side."""
    from gkms_jax.result import headline

    truth = planted.index[planted["role"] == "mediator"].tolist()
    false = [name for name in result.selected if name not in truth]
    table = planted.reindex(truth + false).fillna({"role": "nothing", "shape": ""})
    table = table[["role", "shape"]].rename(columns={"role": "planted"}).rename_axis(None)
    table["found"] = result.table["selected"].map({True: "yes", False: "no"})
    table["least_fdr"] = result.table["least_fdr"]
    decoys = planted.index.difference(truth)
    return "\n".join(
        [
            headline(result),
            "",
            table.to_string(float_format="{:.2g}".format),
            "",
            f"Found {len(result.selected) - len(false)} of the {len(truth)} planted mediators, with "
            f"{len(false)} false discoveries. Of the {len(decoys)} decoys that have only one path, "
            f"{decoys.isin(false).sum()} were selected. The statistic was {result.settings['statistic']!r}.",
            *(f"Warning: {text}" for text in result.warnings),
        ]
    )


def _write(tables: dict[Path, pd.DataFrame], overwrite: bool) -> None:
    contents = {path: frame.to_csv(lineterminator="\n").encode() for path, frame in tables.items()}
    changed = [
        path
        for path, content in contents.items()
        if not path.exists() or path.read_bytes() != content
    ]
    if not overwrite and (taken := [path for path in changed if path.exists()]):
        raise InputError(
            f"{taken[0]} already exists. Choose another folder with --out, or give --overwrite."
        )
    for path in changed:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, contents[path])
