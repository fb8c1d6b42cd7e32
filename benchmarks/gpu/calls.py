"""The calls whose programs are compiled. Which programs those are is left to the library."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypedDict, get_args
from unittest.mock import patch

import jax
import numpy as np

import gkms_jax as gkms
from benchmarks.gpu.recording import unrecorded, untouched
from gkms_jax.backend.memory import analysis_bytes
from gkms_jax.backend.runtime import numerics
from gkms_jax.choices import Family, KnockoffsName
from gkms_jax.selection import pipeline, plan, transfer, wide
from gkms_jax.selection.options import Options
from gkms_jax.study.prepare import prepare

N = 1000
P = 400
FLOAT = np.dtype("float32")
BATCH = 8  # draws, or a sweep's replicates on each card


@dataclass(frozen=True)
class Call:
    """One use of the library.

    Attributes:
        shapes_only: nothing is computed, so the width costs no memory and no step is counted.
        planned_bytes: what the library sets aside for it.
        is_shown: it has a row on the GPU page.
    """

    name: str
    run: Callable[[], object]
    cards: int = 1
    shapes_only: bool = False
    planned_bytes: int | None = None
    most_launches: int | None = None
    is_shown: bool = False

    @property
    def is_counted(self) -> bool:
        return self.is_shown and not self.shapes_only


class Roles(TypedDict):
    exposure: np.ndarray
    mediators: np.ndarray
    outcome: np.ndarray
    confounders: np.ndarray | None


@cache
def _study(p: int, family: Family = "gaussian") -> Roles:
    with unrecorded():
        made = gkms.simulate(n=N, p=p)
    score = (made.outcome - made.outcome.mean()) / made.outcome.std()
    level = np.digitize(score, [-0.5, 0.5])
    random = np.random.default_rng(0)
    outcomes = {
        "binomial": score > 0,
        "multinomial": level,
        "ordinal": level,
        "poisson": random.poisson(np.exp(score / 2)),
        "cox": np.column_stack([random.exponential(np.exp(-score)), random.random(N) < 0.7]),
    }
    outcome = outcomes.get(family, score)
    return Roles(
        exposure=made.exposure,
        mediators=made.mediators,
        outcome=outcome,
        confounders=made.confounders,
    )


def _select(p: int = P, family: Family = "gaussian", **options: object) -> Callable[[], object]:
    options = {"statistic": "lasso", "rule": "knockoffs", "family": family, **options}
    select: Callable[..., object] = gkms.select
    return lambda: select(**_study(p, family), **options)


def _effects(family: Family = "gaussian") -> None:
    few = _study(P, family).copy()
    few["mediators"] = few["mediators"][:, 10:20]
    gkms.estimate_effects(**few, family=family, bootstrap=200)


def _moderated_effects() -> None:
    """A confounder changes the exposure's effect. A mediator is binary, and rows have weights."""
    few = _study(P, "binomial").copy()
    product = few["exposure"][:, None] * np.asarray(few["confounders"])
    few["mediators"] = few["mediators"][:, 10:20] + product
    few["mediators"][:, 0] = few["mediators"][:, 0] > 0
    effects = gkms.estimate_effects(**few, weights=np.resize([1, 2], N), bootstrap=200)
    assert any("exposure ×" in term for term in effects.settings["terms"])


def _sweep(cards: int) -> Callable[[], object]:
    return partial(gkms.sweep, n=N, p=100, methods="lasso", replicates=cards * BATCH)


def _of_shape(p: int, n: int = N, *, whole: bool = False) -> Call:
    """The pipeline on mediators that take no memory. Voxels keep a wide study `whole`."""
    options = Options(0.2, "lasso", rule="knockoffs")
    blocks_above = p if whole else wide.BLOCKS_ABOVE

    def standardised(columns: np.ndarray) -> transfer.Standardised:
        ones = np.ones(columns.shape[1])
        return transfer.Standardised(untouched(columns.T.shape, FLOAT), ones, ones)

    def run() -> None:
        x, y, *rest = np.random.default_rng(0).normal(size=(4, n))
        study = prepare(exposure=x, outcome=y, mediators=np.transpose(rest), confounders=None)
        names = tuple(range(p))
        zeros = untouched((n, p), FLOAT)
        study = replace(study, mediators=zeros, names=names, input_names=names)
        with (
            numerics(),
            patch.object(transfer, "standardised", standardised),
            patch.object(wide, "BLOCKS_ABOVE", blocks_above),
        ):
            pipeline.run(plan.make_plan(study, options, jax.local_devices()))

    width = wide.TESTED + wide.CONTEXT if p > blocks_above else p
    planned = analysis_bytes(width, n, options.knockoffs.is_dense(width, n), linear=True)
    name = f"p = {p:,}, n = {n:,}" + (", whole" if whole else "")
    return Call(name, run, shapes_only=True, planned_bytes=planned)


def _shown(call: Call) -> Call:
    return replace(call, is_shown=True)


FAMILIES = [family for family in get_args(Family) if family != "gaussian"]
PLANNED = analysis_bytes(P, N, dense=True, linear=True)
REPLICATE = analysis_bytes(100, N, dense=True, linear=True)

USUAL = [
    _shown(Call("lasso", _select(), planned_bytes=PLANNED, most_launches=1500)),
    _shown(Call("lasso, conditional", _select(rule="conditional"), planned_bytes=PLANNED)),
    _shown(Call("basis", _select(statistic="basis"), planned_bytes=analysis_bytes(P, N, True))),
    _shown(Call("neural", _select(statistic="neural"))),
    Call("forest", _select(statistic="forest")),
    *(Call(family, _select(family=family), shapes_only=True) for family in FAMILIES),
    *(Call(name, _select(40, knockoffs=name)) for name in get_args(KnockoffsName)[1:]),
    _shown(Call(f"sweep of {BATCH}", _sweep(1), planned_bytes=BATCH * REPLICATE)),
    Call("sweep, on 4 cards", _sweep(4), cards=4, shapes_only=True),
    _shown(Call("bootstrap of 200", _effects)),
    Call("bootstrap, on 4 cards", _effects, cards=4),
    _shown(Call("overall effects", lambda: gkms.overall_effects(**_study(P)))),
    _shown(_of_shape(1_000_000)),
]

FURTHER = [
    Call("lasso, cross-validated", _select(statistic=gkms.Lasso(penalty="cv"))),
    Call(f"lasso, {BATCH} draws", _select(draws=BATCH)),
    Call("basis, conditional", _select(40, statistic="basis", rule="conditional")),
    Call("finest sets", _select(rule="conditional", groups="finest")),
    Call("groups and spline", _select(groups=np.arange(P) // 4, path_a="spline")),
    Call("cox, conditional", _select(family="cox", rule="conditional")),
    Call("s by SDP, in float64", _select(knockoffs=gkms.ModelX(s="sdp"))),
    Call("bootstrap, binomial", partial(_effects, "binomial")),
    Call("bootstrap, moderated", _moderated_effects),
    _of_shape(5000, 5000),
    _of_shape(200, 200_000),
    _of_shape(1_000_000, whole=True),
]
