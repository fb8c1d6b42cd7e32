"""From a plan to a verdict: the one way by which a study, or a sweep's replicate, is analysed."""

from dataclasses import replace

import numpy as np

from gkms_jax.kernels.program import namespace, surely
from gkms_jax.selection.conditional import conditional_rule
from gkms_jax.selection.knockoff_filter import knockoff_filter
from gkms_jax.selection.plan import Plan, Verdict
from gkms_jax.statistics import resolve

# Knockoff+ selects 1/q candidates or none, so with little to find its FDR stays under the target q.
# In simulations of its null signs, that FDR plus these levels, times the chance of an empty list,
# stayed under q.
TARGETS = (0.0, 0.02, 0.05, 0.1, 0.3, 1.0)
UNSPENT = (0.0, 0.0005, 0.00625, 0.025, 0.075, 0.076)


def run(plan: Plan) -> Verdict:
    """It is pure JAX if the statistic is traceable, and the knockoffs are the dense default."""
    options = plan.options
    statistic = resolve(options.statistic)
    if options.rule == "conditional" or options.tests_sets:
        return conditional_rule(plan, statistic, options.fdr)
    filtered = knockoff_filter(plan)
    is_last = options.rule == "knockoffs" or options.only_for_filter
    if is_last or surely(filtered.columns["selected"]):
        return filtered
    if hasattr(statistic, "winner"):  # reuse the model that the filter chose by held-out loss
        statistic = statistic.winner(filtered.settings)
    return _unless_filtered(filtered, conditional_rule(plan, statistic, unspent(options.fdr)))


def unspent(target: float) -> float:
    """The level at which the conditional rule may follow an empty list."""
    return round(float(np.interp(target, TARGETS, UNSPENT)), 10)


def _unless_filtered(filtered: Verdict, tested: Verdict) -> Verdict:
    """The conditional rule's list where the filter's is empty, with the columns of both."""
    xp = namespace(tested.columns)
    first, second = filtered.columns, tested.columns
    is_empty = ~first["selected"].any()
    # The target whose unspent part would select each.
    as_target = xp.interp(second["least_fdr"], xp.array(UNSPENT), xp.array(TARGETS), right=np.inf)
    columns = first | second
    columns["selected"] = xp.where(is_empty, second["selected"], first["selected"])
    is_reached = as_target < first["least_fdr"].min()  # at a larger target the filter answers
    columns["least_fdr"] = xp.where(is_reached, as_target, first["least_fdr"])
    settings = tested.settings | filtered.settings
    settings |= {name: tested.settings[name] for name in ("rule", "level")}
    return replace(
        tested,
        columns=columns,
        converged=filtered.converged & tested.converged,
        settings=settings | {"law": tested.settings["knockoffs"]},
        diagnostics=filtered.diagnostics,
    )
