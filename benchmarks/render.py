"""Fill the tables in docs/ and the README from benchmarks/results.

A table stands between `<!-- NAME -->` and `<!-- end -->`. NAME is a result file.
"""

import re

import pandas as pd

from benchmarks.common import DOCS, MEASURES, RESULTS

SAID_IN_PROSE = ["replicates", "resamples", "width", "beta_rejected", "beta_rejected_se"]


def number(value):
    if pd.isna(value):
        return ""
    if isinstance(value, str | bool):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def power_and_fdr(row):
    power = "–" if pd.isna(row["power"]) else f"{row['power']:.2f}"
    fdr = f"{row['fdr']:.2f}" + ("" if pd.isna(row["fdr_se"]) else f" ± {row['fdr_se']:.2f}")
    if row["fdr"] > row["target"] + 2 * row["fdr_se"]:
        fdr = f"**{fdr}**"
    failed = f" ({row['failed']:.0f} failed)" if row["failed"] > 0 else ""
    return f"{power} / {fdr}{failed}"


def widened(sweep):
    """A row for each cell, and a column for each method, or for each of several targets."""
    across = "target" if sweep["target"].nunique() > 1 else "method"
    keys = [name for name in sweep if name not in (*MEASURES, across)]
    down = [name for name in keys if name == "case" or sweep[name].nunique() > 1]
    cells = sweep[down].map(number)
    cells = cells.assign(text=sweep.apply(power_and_fdr, axis=1), column=sweep[across].map(number))
    wide = cells.pivot_table("text", down, "column", aggfunc="first", sort=False).reset_index()
    return cells[down].drop_duplicates().merge(wide)


def table(name):
    frame = pd.read_csv(RESULTS / f"{name}.csv")
    if "target" in frame:
        frame = widened(frame)
    else:
        frame = frame.drop(columns=SAID_IN_PROSE, errors="ignore")
    header = [str(column).replace("_", " ") for column in frame]
    rows = [header, ["---"] * len(header), *frame.map(number).to_numpy()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def filled(marked: re.Match[str]) -> str:
    """A table that has no result file yet stays as it is."""
    start, name, end = marked.groups()
    return start + table(name) + end if (RESULTS / f"{name}.csv").exists() else marked[0]


def fill_pages() -> None:
    pattern = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in [DOCS.parent / "README.md", *DOCS.rglob("*.md")]:
        text = page.read_text("utf-8")
        page.write_text(pattern.sub(filled, text), "utf-8")


if __name__ == "__main__":
    fill_pages()
