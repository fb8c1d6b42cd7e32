"""The kernels' rows of effects as labelled tables."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from gkms_jax.effects import proportion
from gkms_jax.effects.groups import Sets
from gkms_jax.effects.intervals import Inference
from gkms_jax.effects.resampling import Estimates, Job
from gkms_jax.kernels.effects.estimands import EFFECTS, WORLDS
from gkms_jax.study.record import Study

ENDS = ("estimate", "low", "high")
SUMMARY = ("direct", "indirect", "total")
#: By the indirect effect's name, where it, its direct effect and their sum are in EFFECTS.
SPLITS = {
    name: [list(EFFECTS).index(own) for own in (f"{other} direct", f"{name} indirect", "total")]
    for name, other in (("pure", "total"), ("total", "pure"), ("average", "average"))
}


@dataclass(frozen=True)
class Labels:
    """`outer` tells the kernels' rows apart, if there can be several."""

    outer: list[pd.Index]

    @classmethod
    def of(cls, study: Study, contrasts: Sequence[str]) -> "Labels":
        outer = []
        if len(study.exposure_levels) > 2:
            outer.append(pd.Index(contrasts, name="contrast"))
        if study.family == "multinomial":
            outer.append(pd.Index(study.outcome_levels, name="class"))
        return cls(outer)

    def index(self, name: str, labels: Sequence[Hashable]) -> pd.Index:
        inner = pd.Index(labels, name=name, tupleize_cols=False)
        return pd.MultiIndex.from_product([*self.outer, inner]) if self.outer else inner

    def frame(
        self, inference: Inference, labels: Sequence[Hashable], name: str = "effect"
    ) -> pd.DataFrame:
        values = np.stack(inference, axis=-1).reshape(-1, 4)
        return pd.DataFrame(values, self.index(name, labels), [*ENDS, "p"])

    def paths(
        self, paths: dict[str, Inference], labels: Sequence[Hashable], name: str
    ) -> pd.DataFrame:
        """Four columns for each path."""
        columns = {
            path + suffix: values.ravel()
            for path, inference in paths.items()
            for suffix, values in zip(("", "_low", "_high", "_p"), inference, strict=True)
        }
        return pd.DataFrame(columns, self.index(name, labels))

    def proportion(self, values: np.ndarray) -> pd.Series | pd.DataFrame:
        if not self.outer:
            return pd.Series(values[0], ENDS, name="proportion")
        rows = self.outer[0] if len(self.outer) == 1 else pd.MultiIndex.from_product(self.outer)
        return pd.DataFrame(values, rows, list(ENDS))


def tables(
    study: Study, job: Job, estimates: Estimates, units: np.ndarray, sets: Sets, labels: Labels
) -> dict[str, pd.DataFrame | pd.Series]:
    """Those of `Effects` that apply, but for `bias`."""
    layout = job.layout
    inference = estimates.inference.mapped(lambda values: units * values)

    def effect(columns: slice) -> Inference:
        found = inference.part(columns)
        return found if job.sample.of_odds is None else found.mapped(np.exp)

    overall = effect(layout.effects)
    if not study.names:  # the indirect effects are nothing by construction, and no estimates
        for values in overall[1:]:
            values[:, [indirect for _, indirect, _ in SPLITS.values()]] = np.nan
    shares = _proportions(job, estimates)
    found = {
        "summary": labels.frame(overall.part(SPLITS["total"]), SUMMARY),
        "decomposition": labels.frame(overall.part(slice(-1)), list(EFFECTS)[:-1]),
        "proportion": labels.proportion(shares[:, list(SPLITS).index("total")]),
        "proportions": pd.DataFrame(
            shares.reshape(-1, 3), labels.index("indirect", list(SPLITS)), list(ENDS)
        ),
    }

    paths = {
        "alpha": inference.part(layout.alpha),
        "beta": inference.part(layout.beta),
        "indirect": effect(layout.pure),
    }
    groups = slice(len(sets.groups))
    of_groups = {"indirect": effect(layout.pure_of_sets).part(groups)}
    if job.sample.interacting is not None:
        if job.model == "linear":
            paths["beta_exposed"] = inference.part(layout.beta_exposed)
        paths["total_indirect"] = effect(layout.total)
        of_groups["total_indirect"] = effect(layout.total_of_sets).part(groups)
    found["table"] = _by_mediator(study, labels.paths(paths, study.names, "mediator"), sets)
    if sets.groups:
        frame = labels.paths(of_groups, list(sets.groups), "group")
        frame.insert(0, "members", sets.members * len(job.labels))
        found["groups"] = frame
    if sets.added:
        parts = effect(layout.total_of_sets).part(slice(-2, None))
        found["parts"] = labels.frame(parts, ["selected", "not selected"], "mediators")
    if study.family == "binomial":
        risks = inference.part(layout.log_odds).mapped(expit)
        found["risks"] = labels.frame(risks, WORLDS, "risk").drop(columns="p")
        ratios = inference.part(layout.risk_ratios).part(SPLITS["total"]).mapped(np.exp)
        found["e_values"] = _e_values(labels.frame(ratios, SUMMARY))
    return found


def _by_mediator(study: Study, table: pd.DataFrame, sets: Sets) -> pd.DataFrame:
    if study.family == "multinomial":
        is_first = table.index.get_level_values("class") == study.outcome_levels[0]
        table.loc[is_first, table.columns.str.startswith("beta")] = np.nan
    if sets.added:
        table["selected"] = np.resize(sets.selected(study), len(table))
    return table


def _proportions(job: Job, estimates: Estimates) -> np.ndarray:
    """(rows, splits, 3)."""
    differences = estimates.inference.part(job.layout.differences)
    if not len(job.sample.mediators):
        return np.full((len(job.labels), len(SPLITS), 3), np.nan)
    if estimates.resamples is None:
        shares = [proportion.fieller(differences.part(split)) for split in SPLITS.values()]
    else:
        resamples = estimates.resamples[..., job.layout.differences]
        shares = [
            proportion.percentile(differences.part(split), resamples[..., split], job.level)
            for split in SPLITS.values()
        ]
    return np.stack(shares, axis=1)


def _e_values(ratios: pd.DataFrame) -> pd.DataFrame:
    """VanderWeele and Ding (2017), of each risk ratio and of its interval's end nearest to 1."""

    def e_value(ratio: pd.Series) -> pd.Series:
        above = np.maximum(ratio, 1 / ratio)
        return above + np.sqrt(above * (above - 1))

    nearest = np.minimum(np.maximum(ratios["low"], 1), ratios["high"])
    table = ratios.drop(columns="p").rename(columns={"estimate": "risk_ratio"})
    return table.assign(e_value=e_value(ratios["estimate"]), e_value_interval=e_value(nearest))
