"""The conditional rule: compare each candidate with the whole law of its knockoffs."""

from functools import partial
from typing import NamedTuple, cast

import numpy as np
from jax import Array

from gkms_jax.aliases import Settings
from gkms_jax.backend.runtime import precisely, root_key
from gkms_jax.errors import InputError
from gkms_jax.kernels.conditional import adafilter, linear, path_a, tails
from gkms_jax.kernels.data import problem_of
from gkms_jax.kernels.program import fetched, is_traced, namespace, surely
from gkms_jax.knockoffs.model_x import ModelX
from gkms_jax.selection import dependence, sets
from gkms_jax.selection.cross_fitting import cross_fitted
from gkms_jax.selection.plan import Block, Plan, Verdict, analysis_keys
from gkms_jax.selection.transfer import padded
from gkms_jax.statistics import Lasso
from gkms_jax.statistics.auto import for_width
from gkms_jax.statistics.protocol import Statistic, can

#: Of the level, when a second model is tested too. Weak signals are mostly found by the first.
LINEAR_SHARE = 0.8
LEAST_P = 1e-300
SUBJECTS_A_CANDIDATE = 2  # with fewer, a shrunk covariance gives poor innovations


class _Tested(NamedTuple):
    """One block's units, and its sets of them."""

    evidence: np.ndarray  # (3, units): each path's log p-value, and path b's hint
    tree: sets.Tree
    converged: Array | bool
    settings: Settings


def conditional_rule(plan: Plan, statistic: Statistic, level: float) -> Verdict:
    blocks = plan.each(partial(_tested, plan, statistic))
    xp = namespace(blocks[0].evidence)
    evidence = xp.concatenate([block.evidence for block in blocks], axis=1)
    if surely(xp.isnan(evidence)):
        raise InputError(
            "The conditional rule gave a p-value that is not a number. Check the outcome for "
            "extreme values, or try another statistic."
        )
    settings = {"rule": "conditional", "level": level, **blocks[0].settings}
    converged = xp.stack([block.converged for block in blocks]).all()
    choose = partial(_chosen, level=level, settings=settings, plan=plan)
    columns = choose(evidence)
    tree = sets.joined([block.tree for block in blocks])
    if not tree.members:
        return Verdict(columns, converged, settings)

    # Sets are further hypotheses. In the table, a reported set's members show its p-values.
    count = evidence.shape[1]
    of_all = choose(np.hstack([evidence, tree.evidence]), tree=tree)
    reported = np.flatnonzero(of_all["selected"][count:]).tolist()
    found = [tree.members[index] for index in reported]
    if not plan.options.tests_sets:
        hidden = [members for members in found if not columns["selected"][members].any()]
        return Verdict(columns, converged, settings, hidden=hidden)
    hypothesis = np.arange(count)
    for index, members in zip(reported, found, strict=True):
        hypothesis[members] = count + index
    columns = {name: column[hypothesis] for name, column in of_all.items()}
    return Verdict(columns, converged, settings, sets=found)


def _tested(plan: Plan, statistic: Statistic, block: Block) -> _Tested:
    """Path a, path b's linear test, and beside it the held-out test of any other model."""
    options = plan.options
    model = cast(ModelX, options.knockoffs)  # `Options` refuses the others
    candidates = block.candidates
    problem = problem_of(candidates.data, plan.family)
    log_p_a = _by_unit(path_a.log_p_values(block.data_a, options.path_a == "spline"), block)
    settings: Settings = {}
    if hasattr(statistic, "choose"):
        statistic, settings = statistic.choose(problem, plan.keys.contest)

    # The law's own key is fixed, so that the linear test does not depend on the seed.
    law_key = analysis_keys(root_key(0)).model
    law, settings["knockoffs"] = model.law(law_key, candidates, linear=True)
    lasso = cast(Lasso, statistic) if can(statistic, "is_linear") else Lasso()
    fit = linear.fit(problem, lasso.fixed_penalty, lasso.max_rounds)
    p, n = candidates.shape
    is_crowded = n < SUBJECTS_A_CANDIDATE * p and model.covariance_kind(p, n) not in (
        "known",
        "sample",
    )
    scores = linear.of_candidates(problem, fit, law.innovations, candidates.groups, is_crowded)
    del law  # may be gigabytes
    log_p_b = _by_unit(scores.log_p, block)
    hints = _largest(_on_host(scores.hint), block)
    converged = fetched(fit.converged)
    settings |= dependence.correlation(plan, block, fit.residual)

    share = 1.0
    if not can(statistic, "is_linear"):
        share = LINEAR_SHARE
        law, settings["knockoffs"] = model.law(law_key, candidates, linear=False)
        statistic = for_width(statistic, problem.p)
        fitted = cross_fitted(plan.keys.folds, problem, statistic, law, block.unit)
        # A weighted Bonferroni rule makes one test of the two.
        log_p_b = np.minimum(log_p_b - np.log(share), fitted.log_p - np.log(1 - share)).clip(max=0)
        converged = converged & fitted.converged
        settings |= fitted.details

    evidence = namespace(hints).stack([log_p_a, log_p_b, hints])
    if options.has_groups or is_traced(evidence):
        return _Tested(evidence, sets.Tree(block.units), converged, settings)
    evidence = evidence.astype(float)
    return _Tested(
        evidence, sets.tested(problem, fit, evidence, block.unit, share), converged, settings
    )


def _on_host(values: Array) -> np.ndarray:
    """In a sweep they stay traced, and what follows treats both kinds of array alike."""
    return cast(np.ndarray, fetched(values))


def _by_unit(log_p: Array, block: Block) -> np.ndarray:
    """One p-value for each tested mediator or group, from its members' and their classes'."""
    tests = _on_host(log_p).ravel()
    slots = len(block.numbers)
    groups = block.candidates.groups
    if groups is not None or len(tests) > slots:
        owner = np.arange(slots) if groups is None else np.asarray(groups)
        tests = _on_host(tails.simes(tests, owner.repeat(len(tests) // slots), slots))
    return tests[: block.units]


def _largest(hints: np.ndarray, block: Block) -> np.ndarray:
    """A group's hint is the largest of its members'."""
    if block.candidates.groups is None:
        return hints[: block.units]
    largest = np.zeros(block.units)
    np.maximum.at(largest, block.unit, hints[: len(block.unit)])
    return largest


def _chosen(
    evidence: np.ndarray,
    level: float,
    settings: Settings,
    plan: Plan,
    tree: sets.Tree | None = None,
) -> dict[str, np.ndarray]:
    """The table's columns for these hypotheses: the units, then the sets of the `tree`."""
    xp = namespace(evidence)
    count = evidence.shape[1]
    # There are fewer sets than units. Padding has p-values of 1, which change no cut below 1.
    slots = plan.slots * (1 if tree is None else 2)
    sizes = np.ones(count) if tree is None else tree.sizes
    correlation = settings.get("path_correlation")
    with precisely(evidence):
        if not is_traced(evidence):
            evidence = np.maximum(evidence.astype(float), np.log(LEAST_P))
        log_p_a, log_p_b, hints = padded(evidence, slots)
        weights = _on_host(adafilter.weights(log_p_a, hints, padded(sizes, slots, fill=1)))
        weights = padded(weights[:count], slots, fill=1)
        larger = xp.maximum(log_p_a, log_p_b - xp.log(weights))[:count]
        superseded = np.full(count, np.inf) if tree is None else tree.least_inside(larger)
        chance = None if correlation is None else (correlation, len(plan.unit))
        at = padded(superseded, slots, fill=np.inf)
        least = _on_host(adafilter.least_target(log_p_a, log_p_b, weights, at, chance))[:count]
    cut = xp.where(least <= level, larger, -np.inf).max()
    return {
        "selected": (least <= level) & (superseded > cut),
        "p_a": xp.exp(log_p_a[:count]),
        "p_b": xp.exp(log_p_b[:count]),
        "weight": weights[:count],
        "least_fdr": least,
    }
