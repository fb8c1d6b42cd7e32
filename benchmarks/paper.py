"""The paper's Tables 1 and 2, and its linear panels."""

import pandas as pd
from matplotlib import pyplot

import gkms_jax as gkms
from benchmarks.common import DOCS, publish, run_parts, swept

COMPARATORS = ["hima", "hima2", "ehima", "mcp", "mediation_fdr"]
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
    summaries, rows = [], []
    for setting, grid in TABLES.items():
        ours = swept(setting, setting, **grid, methods=["auto", "forest"], replicates=50)
        others = swept(
            f"{setting}-comparators", setting, **grid, methods=COMPARATORS, replicates=50
        )
        cells = ours.query("method == 'auto'").loc[:, :"target"]
        summaries += [ours, others, cells.assign(method="paper's forest", **PUBLISHED[setting])]
        rows += [ours.per_replicate, others.per_replicate]
    publish("paper_tables", pd.concat(summaries))
    pooled = pd.concat(rows).groupby("method", sort=False)
    measures = {
        "power": ("power", "mean"),
        "power_se": ("power", "sem"),
        "fdr": ("fdp", "mean"),
        "fdr_se": ("fdp", "sem"),
    }
    publish("paper_pooled", pooled.agg(**measures).reset_index())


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
    run_parts({"tables": tables, "panels": panels}, __doc__)
