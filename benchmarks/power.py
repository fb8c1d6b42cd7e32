"""Power, with the FDR beside it: of the default call first, and then of its options."""

from functools import partial
from pathlib import Path

import pandas as pd

import gkms_jax as gkms
from benchmarks import generators
from benchmarks.common import MEASURES, by_case, publish, run_parts, swept

COMPARATORS = ["hima", "hima2", "ehima", "mcp", "mediation_fdr"]
#: The cells of the paper's two tables, and the corners of its linear panels.
PAPER = {
    "linear": {"p": 100, "rho": [0, 0.3, 0.6], "a": [0.1, 0.3], "b": [0.1, 0.3]},
    "interaction": {"p": 100, "rho": [0.1, 0.3, 0.5], "a": [0.4, 0.6], "b": [0.5, 1]},
    "cosine": {"p": 400, "rho": [0, 0.3], "a": [0.2, 0.5], "b": [0.5, 1]},
}
#: For each real matrix: its mediators, its candidates with path a alone, and the size of path b.
PLANTED = {
    "abide": (25, 200, 0.25),
    "piop2": (12, 200, 0.6),
    "tcga": (8, 100, 0.7),
    "nhanes": (8, 8, 0.1),
}

filter_alone = partial(gkms.select, rule="knockoffs")


def few() -> None:
    """Strong mediators that are too few for the filter."""
    grid = {"shape": ["linear", "curved"], "mediators": [1, 2, 3]}
    methods = {"default": gkms.select, "filter alone": filter_alone}
    table = swept("few", generators.few_mediators, **grid, methods=methods, replicates=20)
    publish("few", table[[*grid, "target", "method", *MEASURES]])


def paper() -> None:
    methods = {"default": gkms.select} | dict(zip(COMPARATORS, COMPARATORS, strict=True))
    sweeps = [
        swept(name, name, **grid, methods=methods, replicates=3) for name, grid in PAPER.items()
    ]
    publish("paper", pooled(sweeps))


def pooled(sweeps: list[pd.DataFrame]) -> pd.DataFrame:
    """A row for each setting and method, over all of the setting's cells."""
    each = pd.concat(sweep.per_replicate for sweep in sweeps)
    table = each.groupby(["setting", "target", "method"], sort=False).agg(
        power=("power", "mean"),
        power_se=("power", "sem"),
        fdr=("fdp", "mean"),
        fdr_se=("fdp", "sem"),
        replicates=("fdp", "count"),
        failed=("fdp", lambda fdp: fdp.isna().sum()),
    )
    return table.reset_index()


def penalty(data: Path) -> None:
    """The filter's lasso, with the default penalty and with one that is cross-validated."""
    methods = {
        "default penalty": partial(filter_alone, statistic="lasso"),
        "cross-validated": partial(filter_alone, statistic=gkms.Lasso(penalty="cv")),
    }
    run = partial(swept, methods=methods, replicates=40)
    tables = {}
    for size in (0.1, 0.3):
        tables[f"Linear, a = b = {size}"] = run(f"penalty-{size}", "linear", a=size, b=size)
    for family in ("binomial", "multinomial", "poisson", "cox"):
        named = {name: partial(method, family=family) for name, method in methods.items()}
        tables[f"Outcome: {family}"] = run(
            f"penalty-{family}", generators.other_outcomes, family=family, methods=named
        )
    for name, (signals, exposure_only, b) in PLANTED.items():
        matrix = generators.real_mediators(data, name)
        planted = gkms.Planted(matrix, signals=signals, exposure_only=exposure_only, outcome_only=2)
        tables[f"{signals} planted in {name}"] = run(f"penalty-{name}", planted, a=0.5, b=b)
    publish("penalty", by_case(tables))


def statistics() -> None:
    """Each statistic on outcomes of several shapes. The slow ones have few replicates."""
    replicates = {"auto": 10, "lasso": 10, "basis": 10, "neural": 3, "boosting": 3, "forest": 3}
    tables = []
    for name, count in replicates.items():
        methods = {name: partial(gkms.select, statistic=name)}
        grid = {"shape": list(generators.SHAPES), "methods": methods, "replicates": count}
        tables.append(swept(f"shapes-{name}", generators.shaped, **grid))
    publish("statistics", pd.concat(tables)[["shape", "target", "method", *MEASURES]])


def samplers() -> None:
    """Where mediators follow curves of each other, which the default knockoffs do not copy."""
    lasso = partial(gkms.select, statistic="lasso")
    runs = {
        "default": (lasso, 30),
        "rule='conditional'": (partial(lasso, rule="conditional"), 30),
        "knockoffs='sequential'": (partial(lasso, knockoffs="sequential"), 10),
        "knockoffs='deep'": (partial(lasso, knockoffs="deep"), 4),
    }
    tables = {
        name: swept(
            f"sampler-{index}", generators.curved_pairs, methods={"lasso": method}, replicates=count
        )
        for index, (name, (method, count)) in enumerate(runs.items())
    }
    publish("samplers", by_case(tables))


if __name__ == "__main__":
    parts = (few, paper, penalty, statistics, samplers)
    run_parts({part.__name__: part for part in parts}, __doc__)
