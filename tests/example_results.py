"""Simulated results made without a fit, so that tests of files and figures compile nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gkms_jax.effects.record import Effects
from gkms_jax.result import Selection, full_table
from gkms_jax.statistics import Lasso
from gkms_jax.study.prepare import prepare
from gkms_jax.study.space import Space, Voxels

AWKWARD = [
    "<script>document.title='run'</script>",
    "=1+1",
    "-x",
    "@a",
    "+b",
    " =2+2",
    "'quoted",
    "NA",
    "007",
    "cost_$_in_$^{",
    "海馬の体積 Ψ гиппокамп",
    "W" * 80,
    "left_hemisphere_" * 4 + "thickness_mean_1",
    'comma, "quote"\nand\rbreaks',
    "",
]
SETTINGS = {
    "seed": 7,
    "fdr": 0.2,
    "rule": "knockoffs",
    "rule_requested": "auto",
    "level": 0.2,
    "family": "gaussian",
    "statistic": "lasso",
    "statistic_requested": repr(Lasso()),
    "knockoffs": "model-X, Gaussian copula",
    "path_a": "linear",
    "osff": "product",
    "threshold": "knockoff+",
    "draws": 1,
    "groups": None,
    "split": False,
    "holdout": 0.0,
    "versions": {"gkms_jax": "0.1.0", "jax": "0.10.2"},
}


def selection(names=range(30), chosen=8, rows=range(20), space=None, exposure="sex", **settings):
    """The first `chosen` mediators are selected; the first row and last mediator are dropped."""
    rng = np.random.default_rng(0)
    index = pd.Index(list(rows), tupleize_cols=False)
    columns = pd.Index(list(names), tupleize_cols=False)
    values = rng.normal(size=(len(index), len(columns))).astype(np.float32)
    values[:, -1] = 0
    mediators = pd.DataFrame(values, index, columns)
    study = prepare(
        exposure=pd.Series(np.resize(["F", "M"], len(index)), index, name=exposure),
        mediators=mediators if space is None else Voxels(mediators, space),
        outcome=pd.Series([np.nan, *rng.normal(size=len(index) - 1)], index, name="score"),
        confounders=pd.Series(rng.normal(size=len(index)), index, name="age"),
    )
    p = len(study.names)
    selected = np.arange(p) < chosen
    z_a, z_a_knockoff, z_b, z_b_knockoff = rng.uniform(0, 0.3, (4, p))
    z_a, z_b = z_a + selected * rng.uniform(0.7, 1.5, p), z_b + selected * rng.uniform(0.7, 1.5, p)
    w = (z_a - z_a_knockoff) * (z_b - z_b_knockoff)
    table = {"selected": selected, "w": w, "z_a": z_a, "z_a_knockoff": z_a_knockoff, "z_b": z_b}
    table |= {"z_b_knockoff": z_b_knockoff, "least_fdr": np.where(selected, 0.125, 1.0)}
    if settings.get("groups"):
        table["group"] = np.array([f"region {j % settings['groups']}" for j in range(p)])
    if settings.get("draws", 1) > 1:
        table |= {"frequency": np.where(selected, 0.9, 0.1), "e_value": selected * 25.0}
    return Selection(
        table=full_table(study, table),
        threshold=float(w[selected].min(initial=np.inf)),
        fdr=0.2,
        method="gkms",
        study=replace(study.with_mediators(study.names[:chosen]), pool=None),
        settings=SETTINGS | settings,
        devices={"jax": "cpu"},
        diagnostics={"similarity": 0.4, "marginal_gap": 0.9, "dependence_gap": float("nan")},
        warnings=("The knockoffs are <b>simulated</b>.",),
        held_out=np.arange(len(study.rows)) < 5 if settings.get("holdout") else None,
    )


def with_w(result, leading):
    """The first mediators have these W, each from winning both paths, and the rest nearly 0."""
    w = np.r_[leading, np.resize([1e-3, -1e-3], len(result.table) - len(leading) - 1), np.nan]
    table = result.table.assign(w=w, z_a=1.0, z_a_knockoff=0.0, z_b=w + 1, z_b_knockoff=1.0)
    return replace(result, table=table)


def conditional(names=range(30), chosen=2, sets=(), space=None, **settings):
    """By the conditional rule: after an empty filter or, with `sets` of positions, by itself.

    The p-values fall over the selected and then grow, so the order of evidence is not the input's.
    """
    result = selection(names, chosen, space=space, rule="conditional", **settings)
    p = len(result.table) - 1
    p_b = np.r_[np.geomspace(1e-4, 1e-8, chosen), np.linspace(0.02, 1, p - chosen)]
    table = result.table.iloc[:p].drop(columns="note").assign(p_a=1e-9, p_b=p_b, weight=2.0)
    found = {"level": 0.05, "law": "model-X, Gaussian"}
    if sets:
        group = np.arange(p)
        for members in sets:
            group[members] = members[0]
        table = table.drop(columns=table.filter(regex="^w$|^z_").columns)
        table = table.assign(p_b=p_b[group], group=pd.factorize(group)[0] + 1)
        found = {"sets": True}
    columns = {name: column.to_numpy() for name, column in table.items()}
    table = full_table(replace(result.study, names=tuple(table.index)), columns)
    return replace(result, table=table, threshold=np.inf, settings=result.settings | found)


def comparator():
    result = selection()
    table = result.table[["selected", "note"]].assign(
        p_value=np.linspace(1e-9, 1, len(result.table))
    )
    return Selection(table, float("nan"), 0.2, "hima", result.study)


def image_selection(shape=(5, 4, 3), affine=None, chosen=7):
    """Every voxel but the first is in the mask."""
    affine = np.diag([2.0, 2.0, 3.0, 1.0]) if affine is None else affine
    coordinates = np.argwhere(np.ones(shape))[1:]
    return selection(range(len(coordinates)), chosen, space=Space(shape, affine, coordinates))


def effects_of(result, contrasts=("M against F",), **settings):
    rng = np.random.default_rng(1)

    def frame(labels, level, columns):
        estimates = rng.normal(size=(len(labels), len(columns) // 4, 1))
        values = estimates * [1, 1, 1, 0] + [0, -0.5, 0.25, 0.01]
        index = pd.Index(labels, name=level, tupleize_cols=False)
        return pd.DataFrame(values.reshape(len(labels), len(columns)), index, columns)

    def stacked(*layout):
        if len(contrasts) == 1:
            return frame(*layout)
        return pd.concat({contrast: frame(*layout) for contrast in contrasts}, names=["contrast"])

    ends = ("", "_low", "_high", "_p")
    return Effects(
        stacked(
            result.selected,
            "mediator",
            [a + b for a in ("alpha", "beta", "indirect") for b in ends],
        ),
        stacked(["direct", "indirect", "total"], "effect", ["estimate", "low", "high", "p"]),
        contrast=", ".join(contrasts),
        scale="units of score",
        settings={"model": "linear", "bootstrap": 1000, "level": 0.95, "seed": 3, "honest": False}
        | settings,
        notes=("The intervals are optimistic.",),
    )
