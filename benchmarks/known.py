"""Real questions whose answers are known, put to the default call and to HIMA.

The answers are model-labelled, from definitions and the literature. Only the list for body-mass
index is complete.
"""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

import gkms_jax as gkms
from benchmarks.common import publish, run_parts

SEEDS = range(5)
NUTRIENTS = ("ProteinGm", "CarbohydrateGm", "TotalFatGm", "AlcoholGm")
BODY = ("WeightKg", "StandingHeightCm")


class Question(NamedTuple):
    folder: str
    exposure: str
    confounders: tuple[str, ...]
    outcome: str
    left_out: tuple[str, ...]
    known: tuple[str, ...]


QUESTIONS = {
    "Nnt": Question("tmem68", "B6", ("sex", "diet", "sexdiet"), "Tmem68", (), ("Nnt",)),
    "BMI": Question("nhanes", "male", ("age",), "bmi", (), BODY),
    "Calories": Question(
        "nhanes", "male", ("age",), "kcal", ("EnergyKcal_DR1TOT",),
        tuple(f"{name}_DR1TOT" for name in NUTRIENTS),
    ),
    "Diabetes": Question("nhanes", "bmi", ("age", "male"), "diabetes", BODY, ("Glycohemoglobin",)),
    "HER2": Question("tcga", "her2_subtype", (), "pHER2", ("HER2_pY1248",), ("HER2",)),
    "ER": Question("tcga", "luma", (), "pER", ("ER-alpha_pS118",), ("ER-alpha",)),
}  # fmt: skip


def tables(data: Path, folder: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The subjects' table and the candidates', in one order."""
    people = pd.read_csv(data / "known" / folder / "pheno.csv", index_col="id")
    candidates = pd.read_csv(data / "known" / folder / "mediators.csv.gz", index_col="id")
    return people, candidates.loc[people.index]


def inputs(data: Path, question: Question) -> dict[str, pd.DataFrame | pd.Series | None]:
    people, candidates = tables(data, question.folder)
    return {
        "exposure": people[question.exposure],
        "mediators": candidates.drop(columns=list(question.left_out)),
        "outcome": people[question.outcome],
        "confounders": people[list(question.confounders)] if question.confounders else None,
    }


def described(result: gkms.Selection, known: tuple[str, ...]) -> str:
    found = [str(name) for name in result.selected if name in known]
    others = len(result.selected) - len(found)
    return f"{', '.join(found) or 'none known'}{f' and {others} more' if others else ''}"


def known(data: Path) -> None:
    rows = []
    for name, question in QUESTIONS.items():
        study = inputs(data, question)
        results = [gkms.select(**study, seed=seed) for seed in SEEDS]
        hima = gkms.comparators.hima(**study, fdr=0.05)
        for seed, result in zip(SEEDS, results, strict=True):
            print(name, seed, result.settings["rule"], result.selected, "HIMA:", hima.selected)
        hits = sum(bool(set(result.selected) & set(question.known)) for result in results)
        rows.append(
            {
                "question": name,
                "seeds_that_name_one": f"{hits} of {len(SEEDS)}",
                "default,_seed_0": described(results[0], question.known),
                "rule": results[0].settings["rule"],
                "HIMA_at_0.05": described(hima, question.known),
            }
        )
    publish("known", pd.DataFrame(rows))


if __name__ == "__main__":
    run_parts({"known": known}, __doc__)
