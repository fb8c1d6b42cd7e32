"""Power among real, correlated candidates. Only the outcome is simulated.

Each mediator has a real path a (|z| over 4) and a marginal z of 6 on path b, and two more
candidates act on the outcome. A finding is false unless a member acts on the outcome and follows
the exposure (|z| over 2). SuSiE needs R with susieR, and is left out without it.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import known
from benchmarks.common import publish, run_parts
from benchmarks.generators import real_mediators
from gkms_jax.backend.runtime import find_devices, numerics
from gkms_jax.comparators import methods as comparators
from gkms_jax.selection.options import Options
from gkms_jax.selection.select import analyse
from gkms_jax.study.prepare import prepare
from gkms_jax.study.record import Study

TARGET = 0.2
REPLICATES = 200
PEER_REPLICATES = 30  # where no close comparison rests on them
DESIGNS = ("tcga", "oasis", "nhanes", "piop2", "abide")

SUSIE = """
suppressMessages(library(susieR))
x <- as.matrix(read.table('x')); y <- as.matrix(read.table('y'))
for (i in seq_len(ncol(y))) {
    sets <- suppressWarnings(susie(x, y[, i], L = LARGEST, coverage = 0.95))$sets$cs
    cat(paste(sapply(sets, paste, collapse = ','), collapse = ' '), '\\n')
}
"""


class Design(NamedTuple):
    study: Study
    scores: np.ndarray  # the candidates' standardised residuals on exposure and confounders
    z_a: np.ndarray


class Outcome(NamedTuple):
    values: np.ndarray
    mediators: set[int]
    acting: set[int]  # those that act on the outcome and follow the exposure at all


def _tables(data: Path, name: str) -> tuple[pd.Series, pd.DataFrame | None, pd.DataFrame]:
    if name in ("abide", "piop2"):
        candidates = real_mediators(data, name).droplevel(0, axis=1)
        candidates = candidates.loc[:, ~candidates.columns.duplicated()]
        if name == "abide":
            people = pd.read_csv(data / "abide" / "Phenotypic_V1_0b_preprocessed1.csv")
            people = people.drop_duplicates("FILE_ID").set_index("FILE_ID")
            people = people.rename(columns={"SEX": "sex", "AGE_AT_SCAN": "age"})
        else:
            people = pd.read_csv(data / "piop2" / "participants.tsv", sep="\t", index_col=0)
        people = people[["sex", "age"]].reindex(candidates.index).dropna()
        return people["sex"], people[["age"]], candidates.loc[people.index]
    people, candidates = known.tables(data, name)
    if name == "tcga":
        return people["luma"], None, candidates
    if name == "oasis":
        return people["Age"], people[["Gender", "Educ"]], candidates
    return people["male"], people[["age"]], candidates.filter(regex="^(?!.*DR2TOT)")


def design(data: Path, name: str) -> Design:
    exposure, confounders, candidates = _tables(data, name)
    noise = pd.Series(np.random.default_rng(0).normal(size=len(exposure)), exposure.index)
    study = prepare(exposure=exposure, mediators=candidates, outcome=noise, confounders=confounders)
    covariates = np.column_stack([study.exposure, np.ones(len(study.rows)), study.adjustment])
    slopes = np.linalg.lstsq(covariates, study.mediators)[0]
    rest = study.mediators - covariates @ slopes
    errors = rest.std(axis=0) * np.linalg.pinv(covariates.T @ covariates)[0, 0] ** 0.5
    return Design(study, rest / rest.std(axis=0), np.abs(slopes[0]) / errors)


def outcome(real: Design, count: int, seed: int) -> Outcome:
    rng = np.random.default_rng([seed, count])
    n, p = real.scores.shape
    mediators = rng.permutation(np.flatnonzero(real.z_a > 4))[:count]
    others = np.setdiff1d(np.arange(p), mediators)
    weakest = others[np.argsort(real.z_a[others])[: max(2, np.sum(real.z_a[others] < 1))]]
    acting = np.append(mediators, rng.permutation(weakest)[:2])
    signal = real.scores[:, acting] @ rng.choice([-6.0, 6.0], len(acting)) / np.sqrt(n)
    follows = acting[real.z_a[acting] > 2]
    return Outcome(signal + rng.normal(size=n), set(mediators.tolist()), set(follows.tolist()))


def findings(real: Design, made: Outcome, method: str) -> list[set[int]]:
    study = replace(real.study, outcome=made.values)
    if method == "HIMA":
        with numerics():
            table = comparators.run("hima", study, TARGET, 0).table
    else:
        groups = "finest" if method == "sets" else None
        options = Options(TARGET, "lasso", rule="conditional", groups=groups)
        table = analyse(study, options, find_devices()).table
    table = table.loc[list(study.names)].reset_index(drop=True)
    chosen = table[table["selected"]]
    return [set(own.index) for _, own in chosen.groupby(chosen.get("group", chosen.index))]


def susie_findings(real: Design, outcomes: list[Outcome]) -> Iterator[list[set[int]]]:
    """Its credible sets on path b, of which those with a plain path a are kept."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "x"), real.scores, "%.5g")
        np.savetxt(Path(folder, "y"), np.transpose([made.values for made in outcomes]), "%.5g")
        script = SUSIE.replace("LARGEST", str(max(10, len(outcomes[0].mediators) + 5)))
        run = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, check=True)
    has_path_a = stats.false_discovery_control(2 * stats.norm.sf(real.z_a)) <= 0.05
    for line in run.stdout.decode().splitlines():
        sets = [{int(number) - 1 for number in text.split(",")} for text in line.split()]
        yield [own for own in sets if has_path_a[list(own)].any()]


def scored(lists: list[list[set[int]]], outcomes: list[Outcome]) -> dict[str, float]:
    pairs = list(zip(lists, outcomes, strict=False))
    false = [np.mean([not own & made.acting for own in found] or 0) for found, made in pairs]
    power = [
        len(made.mediators & set().union(*found)) / (len(made.mediators) or np.nan)
        for found, made in pairs
    ]
    return {
        "power": np.mean(power),
        "power_se": stats.sem(power),
        "fdr": np.mean(false),
        "fdr_se": stats.sem(false),
        "replicates": len(pairs),
        "failed": 0,
        "size": np.mean([len(own) for found in lists for own in found] or 1),
    }


def correlated(data: Path) -> None:
    methods = ["single", "sets", "HIMA"]
    if shutil.which("Rscript"):
        methods.append("SuSiE")
    else:
        print("SuSiE is left out, since Rscript was not found. Install R with susieR to have it.")
    rows = []
    for name in DESIGNS:
        real = design(data, name)
        for count in (0, 1, 3, 15):
            outcomes = [outcome(real, count, seed) for seed in range(REPLICATES)]
            for method in methods:
                is_close = method in ("single", "sets") or (method, count) == ("SuSiE", 1)
                used = outcomes if is_close else outcomes[:PEER_REPLICATES]
                if method == "SuSiE":
                    lists = list(susie_findings(real, used))
                else:
                    lists = [findings(real, made, method) for made in used]
                cell = {"design": name, "mediators": count, "target": TARGET, "method": method}
                rows.append(cell | scored(lists, used))
    table = pd.DataFrame(rows)
    publish("correlated", table.drop(columns="size"))
    sizes = table.query("mediators == 3 and method in ('sets', 'SuSiE')")
    publish("set_sizes", sizes.pivot(index="design", columns="method", values="size").reset_index())


if __name__ == "__main__":
    run_parts({"correlated": correlated}, __doc__)
