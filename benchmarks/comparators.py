"""The comparators against R's outputs, and their time for one analysis.

    python -m benchmarks.comparators FOLDER

FOLDER holds input.csv (columns x, v, y, then the mediators) and what R returned on it at level 0.2:
hima.csv, hima2.csv and ehima.csv from HIMA 2.3.3, and mcp.csv from MultiMed 2.7.0.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gkms_jax as gkms
from benchmarks.common import publish, roles, timed
from gkms_jax.comparators.methods import METHODS

OUR_COLUMNS = {
    "alpha_hat": "alpha",
    "alpha_se": "alpha_se",
    "beta_hat": "beta",
    "beta_se": "beta_se",
    "IDE": "indirect",
    "rimp": "importance",
    "adjusted": "p_adjusted",
}


def agreement(folder: Path, seeds: int) -> pd.DataFrame:
    data = pd.read_csv(folder / "input.csv")
    columns = {
        "exposure": "x",
        "outcome": "y",
        "confounders": ["v"],
        "mediators": list(data.columns[3:]),
    }
    rows = []
    for name in ("hima", "ehima", "mcp", "hima2"):
        reference = pd.read_csv(folder / f"{name}.csv", index_col=0).rename(columns=OUR_COLUMNS)
        method = partial(METHODS[name], data=data, **columns)
        results = [method(seed=seed) for seed in range(seeds)] if name == "hima2" else [method()]
        theirs = set(reference.index)
        shared = reference.columns.intersection(results[0].table.columns)
        overlaps = [len(theirs & set(r.selected)) / len(theirs | set(r.selected)) for r in results]
        gaps = [
            (r.table.loc[reference.index, shared] / reference[shared] - 1).abs().max().max()
            for r in results
        ]
        rows.append(
            {
                "method": name,
                "runs": len(results),
                "selected_by_r": len(theirs),
                "mean_overlap": np.mean(overlaps),  # intersection over union
                "least_overlap": min(overlaps),
                "largest_relative_gap_in_estimates": max(gaps),
            }
        )
    return pd.DataFrame(rows)


def speed(n: int, p: int, repeats: int) -> pd.DataFrame:
    study = gkms.simulate("linear", n=n, p=p, rho=0.3)
    inputs = roles(study)
    rows = [
        (name, n, p, *timed(partial(method, **inputs), repeats)) for name, method in METHODS.items()
    ]
    return pd.DataFrame(rows, columns=["method", "n", "p", "first_call_seconds", "warm_seconds"])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--seeds", type=int, default=20, help="runs of HIMA2 to compare with R's one"
    )
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--p", type=int, default=400)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    publish("comparators_speed", speed(options.n, options.p, options.repeats))
    publish("comparators_agreement", agreement(options.folder, options.seeds))


if __name__ == "__main__":
    main()
