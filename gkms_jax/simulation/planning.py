"""The number of subjects that a study needs, found by simulation from its pilot."""

import logging
import warnings
from collections.abc import Iterator
from dataclasses import replace

from gkms_jax.aliases import Client, FilePath
from gkms_jax.choices import DeviceKind, KnockoffsName, Rule
from gkms_jax.errors import GkmsWarning, InputError, check_count, check_fraction
from gkms_jax.knockoffs.model import KnockoffModel
from gkms_jax.simulation import power_curve
from gkms_jax.simulation.grant import SampleSize
from gkms_jax.simulation.identity import Job
from gkms_jax.simulation.methods import (
    Method,
    Methods,
    is_comparator,
    is_function,
    labelled,
    with_options,
)
from gkms_jax.simulation.planted import Planted, check_size, pilot_cautions
from gkms_jax.simulation.scheduling import Work
from gkms_jax.simulation.settings import check_finite
from gkms_jax.simulation.sweep import check_work, manifest, run_jobs
from gkms_jax.simulation.table import replicate_cautions, summarise
from gkms_jax.storage.checkpoint import Row, opened

FEWEST_REPLICATES = 10  # for a standard error to mean anything


def sample_size(
    planted: Planted,
    *,
    power: float = 0.8,
    a: float = 0.3,
    b: float = 0.3,
    max_n: int | None = None,
    methods: Methods = "lasso",
    replicates: int = 300,
    fdr: float = 0.2,
    seed: int = 0,
    checkpoint: FilePath | None = None,
    device: DeviceKind = "auto",
    chunk: int | None = None,
    client: Client | None = None,
    rule: Rule | None = None,
    knockoffs: KnockoffsName | KnockoffModel | None = None,
) -> SampleSize:
    """Search for the number of subjects that gives this power. Print the result to read it.

    The arguments that are not listed are as for `sweep`, but take one value each.

    Args:
        planted: the pilot, and what is planted in it.
        power: the share of the true mediators that a study should find, on average.
        max_n: the largest study to try. By default 5000, or with clusters or weights the pilot.
        replicates: at each size.
        rule: by default that of `select`, "auto".
    """
    _check_question(planted, power, a, b, fdr)
    check_count("replicates", replicates, least=FEWEST_REPLICATES)
    if max_n is None:
        max_n = planted.subjects if planted.has_design else max(5000, planted.subjects)
    check_size(planted, max_n, "max_n")
    work = Work(planted, _one_method(methods, rule, knockoffs), device, chunk, replicates)
    check_work(work, seed, client)

    [method] = work.methods
    paths = {"a": float(a), "b": float(b)}
    grid = {name: [float(value)] for name, value in {**paths, "fdr": fdr}.items()}
    rows: list[Row] = []
    n: int | None = int(min(max(power_curve.FIRST, planted.least_n), max_n))
    with opened(checkpoint, manifest(work, grid, seed)) as stored:
        while n is not None:
            job = Job({"n": n, **paths}, float(fdr), method)
            new = run_jobs(work, [job], stored, seed, client, f"{n} subjects")
            if all(row["error"] for row in new):
                raise InputError(f"Every replicate of {n} subjects failed. {new[0]['error']}")
            rows = sorted(rows + new, key=lambda row: row["cell"]["n"])
            table = summarise(rows, planted, list(job.cell))
            reached = table.loc[table["n"] == n, ["power", "fdr"]].iloc[0]
            message = "%d subjects give a power of %.2f at an FDR of %.2f."
            logging.getLogger(__name__).info(message, n, *reached)
            n = power_curve.next_size(table, power, planted.least_n, int(max_n))

    found = power_curve.crossing(table, power)
    plan = SampleSize(*found, float(power), table, planted, work.methods[method])
    plan = replace(plan, warnings=tuple(_cautions(plan)))
    for caution in plan.warnings:
        warnings.warn(caution, GkmsWarning, stacklevel=2)
    return plan


def _check_question(planted: Planted, power: float, a: float, b: float, fdr: float) -> None:
    if not isinstance(planted, Planted):
        raise InputError("planted must be a gkms.Planted. Give gkms.Planted(mediators, signals=3).")
    check_fraction("power", power, example=0.8)
    check_fraction("fdr", fdr)
    check_finite(a=a, b=b)
    for name, value in (("signals", planted.signals), ("a", a), ("b", b)):
        if value == 0:
            raise InputError(f"{name}=0 leaves no mediator to find. Give a value above 0.")


def _one_method(
    methods: Methods, rule: Rule | None, knockoffs: KnockoffsName | KnockoffModel | None
) -> dict[str, Method]:
    by_label = labelled(methods)
    has_own_rule = any(is_comparator(each) or is_function(each) for each in by_label.values())
    if rule is None and not has_own_rule:
        rule = "auto"
    options = {"rule": rule, "knockoffs": knockoffs}
    given = {name: value for name, value in options.items() if value is not None}
    configured = with_options(by_label, given)
    if len(configured) > 1:
        raise InputError(
            "A plan is for one analysis. Give one value each for methods= and rule=, or compare "
            "several with gkms.sweep."
        )
    return configured


def _cautions(plan: SampleSize) -> Iterator[str]:
    table = plan.table
    if plan.n is None:
        yield plan.answer
    elif plan.high is None:
        yield (
            f"The power is not clearly above {plan.power:g} even at {table['n'].max()} subjects, "
            "so far more may be needed. Raise replicates= or max_n=."
        )
    fdr, error, target = (plan.expected(name) for name in ("fdr", "fdr_se", "target"))
    if fdr > target + power_curve.Z * error:
        yield (
            f"The simulated FDR of {fdr:.2f} is above its target of {target:g}, so some of this "
            "power is bought with false findings. Keep one of each set of near copies, or lower "
            "fdr=."
        )
    yield from pilot_cautions(plan.planted, plan.size)
    yield from replicate_cautions(table)
