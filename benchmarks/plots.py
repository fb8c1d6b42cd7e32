"""The manual's plots, drawn from benchmarks/results by `benchmarks.render`."""

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.common import DOCS, RESULTS
from gkms_jax.report.figures.drawing import OTHER, SELECTED, THRESHOLD

TARGET = 0.2
Z = 1.96
STYLES = [(SELECTED, "o"), (OTHER, "s"), ("#009e73", "^")]  # colour and marker, for each series


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(RESULTS / f"{name}.csv")


def panels(columns: int, rows: int, **options):
    """Panels side by side, tall enough for this many labelled rows."""
    figure = Figure(figsize=(9, 1.3 + 0.32 * rows), layout="constrained")
    axes = figure.subplots(1, columns, squeeze=False, **options)[0]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def dots(ax, frame, row, series, value, errors=None) -> None:
    """A line for each `row`, with a dot for each `series`. `errors` holds the bars' two lengths."""
    labels = list(frame[row].unique())
    parts = frame.groupby(series, sort=False)
    for index, (name, part) in enumerate(parts):
        colour, marker = STYLES[index]
        places = part[row].map(labels.index) + 0.18 * (index - (len(parts) - 1) / 2)
        bars = None if errors is None else errors.loc[part.index].to_numpy().T
        ax.errorbar(part[value], places, xerr=bars, fmt=marker, color=colour, label=name, ms=5)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.grid(alpha=0.25)


def with_errors(ax, frame, row, series, value) -> None:
    half = Z * frame[f"{value}_se"]
    dots(ax, frame, row, series, value, pd.concat([half, half], axis=1))


def save(figure: Figure, name: str, legend_from=None) -> None:
    if legend_from is not None:
        handles, labels = legend_from.get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=100, metadata={"Software": None})


def label_power_and_fdr(left, right) -> None:
    left.set(xlabel="Power: the share of true mediators found", xlim=(-0.03, 1.03))
    right.axvline(TARGET, color=THRESHOLD, linestyle="--", linewidth=1, label="Target")
    right.set(xlabel="FDR: the share of selections that are false", xlim=(-0.01, None))


def power() -> None:
    linear = read("linear").query("a > 0")
    shapes, real, families = map(read, ("shapes", "real", "families"))
    cases = [
        linear.assign(case=linear["a"].map("Linear, a = b = {}".format)),
        shapes.assign(case="Shape: " + shapes["shape"]),
        real.assign(case="Planted in " + real["setting"]),
        families.assign(case="Outcome: " + families["family"]),
    ]
    names = {"auto": "auto (the default)", "lasso": "lasso"}
    frame = pd.concat(cases, ignore_index=True).query("method in @names")
    order = list(frame["case"].unique())
    frame = frame.sort_values(["case", "method"]).sort_values(
        "case", key=lambda case: case.map(order.index), kind="stable"
    )
    frame = frame.assign(method=frame["method"].map(names))
    figure, (left, right) = panels(2, len(order), sharey=True)
    with_errors(left, frame, "case", "method", "power")
    with_errors(right, frame, "case", "method", "fdr")
    label_power_and_fdr(left, right)
    save(figure, "power", right)


def paper() -> None:
    frame = read("paper_tables")
    figure, (left, right) = panels(2, frame["method"].nunique(), sharey=True)
    for ax, value in ((left, "power"), (right, "fdr")):
        dots(ax, frame, "method", "setting", value)
        for line in ax.lines:
            line.set_alpha(0.6)
    label_power_and_fdr(left, right)
    save(figure, "paper-cells", right)


def stress() -> None:
    cases = {
        "The paper's linear setting": read("stress_linear").query("a > 0"),
        "With 40 variables that act on the outcome only": read("stress_outcome_only").query(
            "mediators > 0"
        ),
    }
    figure, axes = panels(2, 7, sharey=True)
    for ax, (title, frame) in zip(axes, cases.items(), strict=True):
        ax.axline((0, 0), slope=1, color=THRESHOLD, linestyle="--", linewidth=1, label="Target")
        for (colour, marker), (rho, part) in zip(STYLES, frame.groupby("rho"), strict=True):
            bars = Z * part["fdr_se"]
            style = {"color": colour, "marker": marker, "label": f"ρ = {rho:g}"}
            ax.errorbar(part["target"], part["fdr"], bars, **style)
        ax.set(xlabel="Target FDR", xticks=frame["target"].unique(), xlim=(0.03, 0.22))
        ax.set_title(title, fontsize=10)
    axes[0].set(ylabel="Measured FDR", ylim=(0, None))
    save(figure, "stress", axes[0])


def speed() -> None:
    """On the oldest JAX release that was measured."""
    files = RESULTS.glob("speed_select_*.csv")
    version = min(file.stem.removeprefix("speed_select_") for file in files)
    lasso, others = read(f"speed_select_{version}"), read(f"speed_nonlinear_{version}")
    cases = [
        others.assign(case=others["statistic"] + ", " + others["setting"] + ", p = 400"),
        lasso.assign(case=lasso["p"].map("lasso, linear, p = {}".format)),
    ]
    names = {"first_s": "First call", "knockpy_s": "knockpy", "warm_s": "Later calls"}
    frame = pd.concat(cases).rename(columns=names).melt("case", list(names.values()))
    figure, (ax,) = panels(1, frame["case"].nunique() + 1)
    dots(ax, frame, "case", "variable", "value")
    ax.set(xscale="log", xlabel=f"Seconds for one analysis of 1000 subjects ({version})")
    ax.xaxis.set_major_formatter("{x:g}")
    save(figure, "speed", ax)


PLOTS = (power, paper, stress, speed)
