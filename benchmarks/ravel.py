"""The worked study of docs/worked-study.md: ethnic group, vaginal taxa and the Nugent score."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gkms_jax as gkms
from benchmarks.common import DOCS, publish, run_parts
from gkms_jax.cli import main

ROLES = "--exposure Ethnic_Group --outcome Nugent_score"
PLAN = "--transform log-ratio --min-present 0.1 --rule conditional --statistic lasso"
# A later flag replaces an earlier one.
VARIATIONS = [
    "--statistic auto",
    "--min-present 0.2",
    "--transform log",
    "--rule knockoffs",
    "--fdr 0.25",
    "--holdout 0.3",
]


def analysis(data: Path, flags: str):
    people, taxa = data / "ravel" / "mapping-orig.txt", data / "ravel" / "taxatable.txt"
    with tempfile.TemporaryDirectory() as folder:
        files = [str(people), "--mediators", str(taxa), "--out", folder]
        if main(["select", *files, *f"{ROLES} {PLAN} {flags}".split()]):
            raise SystemExit(f"The analysis with {flags} failed.")
        return gkms.load(folder)


def short(lineage: str) -> str:
    """The species, or else the finest rank that is known."""
    rank, name = re.findall(r"\b([kpcofgs])__([^;]+)", lineage)[-1]
    return name if rank == "s" else f"{name} (unresolved)"


def with_interval(row, names=("estimate", "low", "high")) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(*row[list(names)])


def overall(effects) -> pd.DataFrame:
    table = effects.summary.apply(with_interval, axis=1).unstack()
    rho = gkms.sensitivity(effects).table["rho"].xs("all mediators", level=-1)
    return table[["total", "indirect", "direct"]].assign(rho=rho.abs().round(2)).reset_index()


def betas(analyses, selected) -> pd.DataFrame:
    ends = ("beta", "beta_low", "beta_high")
    columns = {
        name: effects.table.groupby("mediator").first().apply(with_interval, axis=1, names=ends)
        for name, effects in analyses.items()
    }
    return (
        pd.DataFrame(columns).loc[selected].rename(index=short).rename_axis("taxon").reset_index()
    )


def draw_evidence(result, chosen: pd.DataFrame) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = gkms.plot.p_values(result, figure.subplots())
    for lineage, row in chosen.iterrows():
        place = -np.log10(row[["p_a", "p_b"]].to_numpy(float))
        text = {"xytext": (4, 4), "textcoords": "offset points", "rotation": 20}
        ax.annotate(short(lineage), place, fontsize=8, style="italic", **text)
    ax.set_xlim(right=1.6 * ax.get_xlim()[1])
    ax.set_ylim(top=3 * ax.get_ylim()[1])
    ax.set_yticks(ax.get_xticks(), ax.get_xticklabels())
    figure.savefig(DOCS / "figures" / "ravel-evidence.png", dpi=150)


def draw_effects(effects) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    table = effects.table.rename(index=short, level="mediator")
    gkms.plot.forest(replace(effects, table=table), figure.subplots())
    figure.savefig(DOCS / "figures" / "ravel-effects.png", dpi=150)


def study(data: Path) -> None:
    result, effects = analysis(data, "--reference White")
    chosen = result.table.loc[result.selected, ["p_a", "p_b", "least_fdr"]].sort_values("least_fdr")
    publish("ravel_selected", chosen.rename(index=short).rename_axis("taxon").reset_index())
    publish("ravel_effects", overall(effects))
    draw_evidence(result, chosen)
    draw_effects(effects)
    _, unadjusted = analysis(data, "--reference White --no-add-unselected")
    slopes = {"by default": effects, "with --no-add-unselected": unadjusted}
    publish("ravel_slopes", betas(slopes, result.selected))
    rows = []
    for flags in VARIATIONS:
        # Only the list is wanted, but rows are held out only for effects.
        effort = "--bootstrap 0" if flags.startswith("--holdout") else "--no-effects"
        selected = analysis(data, f"{flags} {effort}")[0].selected
        lost = ", ".join(short(name) for name in chosen.index if name not in selected)
        rows.append({"change": f"`{flags}`", "taxa_selected": len(selected), "lost": lost})
    publish("ravel_variations", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts({"study": study}, __doc__)
