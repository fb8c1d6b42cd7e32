"""Bias, coverage and speed of `overall_effects`.

The exposure, confounders and candidates are real, and only the outcome is simulated. The truth is
the sum over candidates of the least-squares α times the planted β. Each draw of the noise is used
with both signs, which takes most of the Monte Carlo error out of the bias.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import gkms_jax as gkms
from benchmarks.common import publish, run_parts, timed
from benchmarks.generators import real_mediators
from gkms_jax.study.least_squares import residuals, standard_scores
from gkms_jax.study.prepare import prepare
from gkms_jax.study.record import Study

PAIRS = 75
DIRECT = 0.2
STRONG = 0.4
WEAK_TOGETHER = 0.7  # the SD of what all weak effects add to noise of SD 1
CASES = ("none", "three strong", "weak", "weak, one direction")
KNOWN = {
    "nhanes": ("male", ["age"]),
    "oasis": ("Age", ["Gender", "Educ"]),
    "tcga": ("her2_subtype", []),
}


def tables(data: Path) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Each design's name, its exposure and then its confounders, and its candidates."""
    for name, (exposure, confounders) in KNOWN.items():
        people = pd.read_csv(data / "known" / name / "pheno.csv", index_col=0)
        candidates = pd.read_csv(data / "known" / name / "mediators.csv.gz", index_col=0)
        yield name, people[[exposure, *confounders]], candidates
    people = pd.read_csv(data / "abide" / "Phenotypic_V1_0b_preprocessed1.csv", index_col="FILE_ID")
    yield "abide", people[["SEX", "AGE_AT_SCAN", "SITE_ID"]], real_mediators(data, "abide")
    people = gkms.read_table(data / "piop2" / "participants.tsv")
    yield "piop2", people[["sex", "age"]], real_mediators(data, "piop2")


def design(people: pd.DataFrame, candidates: pd.DataFrame) -> Study:
    people = people.loc[candidates.index]
    return prepare(
        exposure=people.iloc[:, 0],
        confounders=people.iloc[:, 1:] if people.shape[1] > 1 else None,
        mediators=candidates,
        outcome=pd.Series(np.random.default_rng(0).normal(size=len(people)), people.index),
        incomplete="drop",
    )


def planted(
    case: str, mediators: np.ndarray, alpha: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """A draw of β. The strong three are among the tenth that the exposure moves most."""
    p = len(alpha)
    if case == "none":
        return np.zeros(p)
    if case == "three strong":
        three = random.choice(np.argsort(-abs(alpha))[: max(p // 10, 10)], 3, replace=False)
        return STRONG * np.sign(alpha) * np.isin(range(p), three)
    beta = random.normal(size=p) if case == "weak" else np.sign(alpha)
    return WEAK_TOGETHER * beta / (mediators @ beta).std()


def indirect(study: Study) -> np.ndarray:
    """The estimate and its interval. As a result, the study need not be checked again."""
    result = gkms.Selection(pd.DataFrame(), np.inf, 0.2, "gkms", replace(study, pool=study))
    return gkms.overall_effects(result).summary.loc["indirect"].to_numpy()[:3]


def accuracy(data: Path) -> None:
    rows = []
    for name, *frames in tables(data):
        study = design(*frames)
        n, p = study.mediators.shape
        x = standard_scores(study.exposure[:, 0])
        mediators = standard_scores(study.mediators)
        own = residuals(x, study.adjustment)
        alpha = own @ mediators / (own @ own)
        step = np.ptp(x) / np.ptp(study.exposure)  # one unit or level of the exposure, in SDs
        for case in CASES:
            random = np.random.default_rng(0)
            runs = []
            for _ in range(PAIRS):
                beta = planted(case, mediators, alpha, random)
                signal = DIRECT * x + mediators @ beta
                noise = random.normal(size=n)
                for outcome in (signal + noise, signal - noise):
                    ends = indirect(replace(study, outcome=outcome)) / step
                    runs.append(np.append(ends, alpha @ beta) / np.sqrt(signal.var() + 1))
            estimate, low, high, truth = np.transpose(runs)
            row = {"design": f"{name}, {n} × {p}", "effects": case}
            errors = (estimate - truth).reshape(PAIRS, 2).mean(axis=1)
            row |= {"truth": truth.mean(), "bias": errors.mean()}
            row["bias_se"] = errors.std(ddof=1) / np.sqrt(PAIRS)
            row["coverage"] = np.mean((low <= truth) & (truth <= high))
            rows.append(row | {"interval_width": np.mean(high - low)})
    publish("effects_overall", pd.DataFrame(rows).round(3).replace(-0.0, 0.0))


def speed() -> None:
    random = np.random.default_rng(0)
    x, noise, v = random.normal(size=(3, 1000))
    mediators = random.normal(size=(1000, 10_000)) + 0.5 * np.outer(x, np.arange(10_000) < 3)
    roles = {"exposure": x, "mediators": mediators, "confounders": v}
    outcome = 0.5 * mediators[:, :3].sum(axis=1) + noise
    timing = timed(lambda: gkms.overall_effects(**roles, outcome=outcome))
    row = {"n": 1000, "p": 10_000, "first_call_seconds": timing.first, "warm_seconds": timing.warm}
    publish("effects_overall_speed", pd.DataFrame([row]))


if __name__ == "__main__":
    run_parts({"effects_overall": accuracy, "effects_overall_speed": speed}, __doc__)
