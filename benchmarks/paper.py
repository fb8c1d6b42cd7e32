"""The paper's Tables 1 and 2, and its linear panels."""

import pandas as pd
from matplotlib import pyplot

import gkms_jax as gkms
from benchmarks.common import DOCS, RESULTS, publish, run_parts, swept

COMPARATORS = ["hima", "hima2", "ehima", "mcp", "mediation_fdr"]
COLUMNS = ["auto", "forest", *COMPARATORS, "paper's forest"]
FOREST_REPLICATES = 3
TABLES = {
    "interaction": {"p": 100, "rho": [0.1, 0.3, 0.5], "a": [0.4, 0.6], "b": [0.5, 1]},
    "cosine": {"p": 400, "rho": [0, 0.3], "a": [0.2, 0.5], "b": [0.5, 1]},
}
# The paper's figures for GKMS with a random forest, in the grids' order.
PUBLISHED = {
    "interaction": {
        "power": [
            0.754, 0.754, 0.862, 0.868, 0.812, 0.804, 0.841, 0.837, 0.795, 0.788, 0.809, 0.776,
        ],
        "fdr": [0.083, 0.077, 0.113, 0.115, 0.112, 0.121, 0.111, 0.111, 0.100, 0.108, 0.097, 0.085],
    },
    "cosine": {
        "power": [0.833, 0.858, 0.881, 0.900, 0.706, 0.729, 0.618, 0.655],
        "fdr": [0.162, 0.150, 0.139, 0.148, 0.124, 0.116, 0.102, 0.112],
    },
}  # fmt: skip
PANELS = {"rho": [0, 0.3, 0.6, 0.9], "p": [100, 400], "a": [0.1, 0.3, 0.5], "b": [0.1, 0.3, 0.5]}


def tables() -> None:
    """Every column but the forest's."""
    sweeps = []
    for setting, grid in TABLES.items():
        for name, methods in ((setting, "auto"), (f"{setting}-comparators", COMPARATORS)):
            sweeps.append(swept(name, setting, **grid, methods=methods, replicates=50))
    _publish_columns(sweeps)


def forest() -> None:
    sweeps = [
        swept(f"{setting}-forest", setting, **grid, methods="forest", replicates=FOREST_REPLICATES)
        for setting, grid in TABLES.items()
    ]
    _publish_columns(sweeps)
    published = [
        sweep.loc[:, :"target"].assign(method="paper's forest", **PUBLISHED[setting])
        for setting, sweep in zip(TABLES, sweeps, strict=True)
    ]
    _replace_methods("paper_tables", pd.concat(published))


def _publish_columns(sweeps: list[pd.DataFrame]) -> None:
    _replace_methods("paper_tables", pd.concat(sweeps))
    pooled = pd.concat([sweep.per_replicate for sweep in sweeps]).groupby("method", sort=False)
    measures = {
        "power": ("power", "mean"),
        "power_se": ("power", "sem"),
        "fdr": ("fdp", "mean"),
        "fdr_se": ("fdp", "sem"),
    }
    _replace_methods("paper_pooled", pooled.agg(**measures).reset_index())


def _replace_methods(name: str, new: pd.DataFrame) -> None:
    """Publish these methods' rows, and keep those of the others."""
    file = RESULTS / f"{name}.csv"
    if file.exists():
        old = pd.read_csv(file)
        new = pd.concat([old[~old["method"].isin(new["method"])], new])
    in_order = new.sort_values("method", key=lambda names: names.map(COLUMNS.index), kind="stable")
    publish(name, in_order)


def panels() -> None:
    figure, axes = pyplot.subplots(2, len(PANELS), figsize=(13, 5.5), layout="constrained")
    summaries = []
    for column, (name, values) in enumerate(PANELS.items()):
        table = swept(
            f"panel-{name}",
            "linear",
            **{name: values},
            methods=["lasso", *COMPARATORS],
            replicates=50,
        )
        gkms.plot.sweep(table, x=name, ax=axes[:, [column]])
        if column < len(PANELS) - 1:
            axes[0, column].get_legend().remove()
        summaries.append(table.assign(panel=name))
    publish("paper_panels", pd.concat(summaries))
    figure.savefig(DOCS / "figures" / "linear-panels.png", dpi=90)


if __name__ == "__main__":
    run_parts({"tables": tables, "forest": forest, "panels": panels}, __doc__)
