"""A finished analysis as a `Selection`: its table, its resolved settings and its warnings."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from gkms_jax.aliases import Settings
from gkms_jax.backend.runtime import device_name, versions
from gkms_jax.knockoffs.quality import near_duplicates, quality_warnings, twin_warning
from gkms_jax.result import Selection, full_table, lost_both_paths
from gkms_jax.selection import wide
from gkms_jax.selection.division import has_splines_on, part_warnings
from gkms_jax.selection.influence import influence_warnings
from gkms_jax.selection.narrowing import narrowed
from gkms_jax.selection.plan import Block, Plan, Verdict
from gkms_jax.statistics import resolve
from gkms_jax.statistics.protocol import name_of
from gkms_jax.study.notes import Note
from gkms_jax.study.record import Study

UNCONVERGED = {
    "knockoffs": "That costs power, not FDR control.",
    "conditional": "Its p-values may be too small.",
}
DEVICE_SETTINGS = ("xgboost", "workers")
LOST_BOTH = "Weaker than its knockoff on both paths: probably a false discovery."
#: For a mediator that a scan of path a left out.
UNTESTED = {"selected": False, "least_fdr": np.inf, "p_b": 1.0, "weight": 1.0}


def summarise(study: Study, plan: Plan, verdict: Verdict) -> Selection:
    options = plan.options
    assert plan.division is not None
    columns = _by_mediator(plan, verdict)
    is_selected = columns["selected"]
    settings = _settings(study, plan, verdict)
    devices = {name: settings.pop(name) for name in DEVICE_SETTINGS if name in settings}
    diagnostics = {name: float(value) for name, value in verdict.diagnostics.items()}

    cautions = [*study.warnings, *part_warnings(study, plan.division.path_b)]
    # Poor knockoffs do not bear on a list that the conditional rule gave.
    if diagnostics and (settings["rule"] == "knockoffs" or not is_selected.any()):
        imitates = options.knockoffs.imitates_mediators
        cautions += quality_warnings(diagnostics, imitates, bool(is_selected.any()))
    columns["note"] = np.full(len(is_selected), "", object)
    if settings["rule"] == "knockoffs":
        columns["note"][lost_both_paths(columns)] = LOST_BOTH
    labels = _set_labels(plan, verdict) if options.tests_sets else plan.labels
    if labels is None:
        cautions += _twins_noted(study, plan, verdict, columns["note"])
    else:
        columns["group"] = labels
    if not verdict.converged:
        cautions.append(
            f"The {settings['statistic']} fit did not converge. {UNCONVERGED[settings['rule']]} "
            "Use gkms.Lasso with a larger max_rounds or penalty, or group near-duplicate mediators."
        )
    cautions += influence_warnings(study, columns, plan.division)
    study = replace(study, notes=(*study.notes, *_notes(study, plan)))
    return Selection(
        table=full_table(study, columns),
        threshold=_threshold(columns),
        fdr=float(options.fdr),
        method="gkms",
        study=narrowed(study, columns, plan.unit, plan.division.held_out),
        settings=settings,
        devices={"jax": ", ".join(dict.fromkeys(map(device_name, plan.devices))), **devices},
        diagnostics=diagnostics,
        warnings=tuple(cautions),
        held_out=plan.division.held_out,
    )


def _by_mediator(plan: Plan, verdict: Verdict) -> dict[str, np.ndarray]:
    scanned = {} if plan.pool is None else plan.pool.scanned
    return {
        name: np.where(plan.unit < 0, scanned.get(name, UNTESTED.get(name, 0.0)), column[plan.unit])
        for name, column in verdict.columns.items()
    }


def _threshold(columns: dict[str, np.ndarray]) -> float:
    """The filter's wherever it ran, which is infinite if it selected nothing."""
    selected = columns["selected"]
    if "w" not in columns:
        larger = np.maximum(columns["p_a"], columns["p_b"] / columns["weight"])
        return float(larger[selected].max(initial=0))
    by_filter = selected & ("p_b" not in columns)
    return float(columns.get("e_value", columns["w"])[by_filter].min(initial=np.inf))


def _set_labels(plan: Plan, verdict: Verdict) -> np.ndarray:
    """Numbers from 1. Only the members of a reported set, or a category's columns, share one."""
    labels = np.where(plan.unit < 0, -1 - np.arange(len(plan.unit)), plan.unit)
    for members in verdict.sets:
        labels[np.isin(plan.unit, members)] = members[0]
    return pd.factorize(labels)[0] + 1


def _twins_noted(study: Study, plan: Plan, verdict: Verdict, notes: np.ndarray) -> list[str]:
    """Name each selected mediator's near-duplicate in its note, and warn if many have one."""
    is_selected = np.append(verdict.columns["selected"], False)[plan.unit]
    if not is_selected.any():
        return []

    def in_block(block: Block) -> dict[int, int]:
        tested = len(block.unit)
        column = block.numbers if plan.pool else np.arange(len(block.numbers))
        twins = near_duplicates(block.candidates.data, np.flatnonzero(is_selected[column[:tested]]))
        return {column[own]: column[other] for own, other in twins.items()}

    twins = {own: other for found in plan.each(in_block) for own, other in found.items()}
    names = study.candidates if twins else ()
    for own, other in twins.items():
        notes[own] = f"{notes[own]} Nearly a duplicate of {names[other]!r}.".strip()
    pairs = [(names[own], names[other]) for own, other in twins.items()]
    return twin_warning(pairs, allowed=plan.options.fdr * is_selected.sum())


def _notes(study: Study, plan: Plan) -> list[Note]:
    messages = []
    if plan.options.rule == "auto" and (name := plan.options.only_for_filter):
        messages.append(
            f"{name} is an option of the knockoff filter alone, so the conditional rule does not "
            "follow an empty list."
        )
    if plan.pool is not None:
        messages.append(
            f"The mediators were scanned, and the {len(plan.pool.tested):,} with the strongest "
            "path a or link to the outcome were tested in blocks. The others have W = 0 and "
            "p_b = 1."
        )
    elif len(study.names) > wide.BLOCKS_ABOVE:
        obstacle = wide.obstacle(study, plan.options)
        messages.append(f"With {obstacle}, the mediators were held whole, not read in blocks.")
    return [Note("info", message) for message in messages]


def _settings(study: Study, plan: Plan, verdict: Verdict) -> Settings:
    options = plan.options
    assert plan.division is not None
    statistic = resolve(options.statistic)
    found = jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), verdict.settings)
    if plan.pool is not None:
        found |= {"in_blocks": True, "screened_to": len(plan.pool.tested)}
    if verdict.hidden:
        names = np.fromiter(map(str, study.candidates), object)
        found["hidden_sets"] = [names[np.isin(plan.unit, own)].tolist() for own in verdict.hidden]
    return {
        "seed": int(options.seed),
        "fdr": float(options.fdr),
        "rule": found["rule"],
        "rule_requested": options.rule,
        "family": study.family,
        "statistic": name_of(statistic),
        "statistic_requested": repr(statistic),
        **found,
        "converged": bool(verdict.converged),
        "path_a": options.path_a,
        "confounder_splines": has_splines_on(study, plan.division.path_b),
        "confounder_terms": list(study.term_names),
        "clusters": None if study.clusters is None else int(study.clusters.max()) + 1,
        "weighted": study.weights is not None,
        "prevalence": study.prevalence,
        "quantile": study.quantile,
        "transform": study.transform,
        "min_present": study.min_present,
        "groups": None if plan.labels is None else int(plan.unit.max()) + 1,
        "sets": options.tests_sets,
        "parcels": None,
        "split": bool(options.split),
        "holdout": float(options.holdout),
        "versions": versions(),
    }
