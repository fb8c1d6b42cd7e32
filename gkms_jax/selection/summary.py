"""A finished analysis as a `Selection`: its table, its resolved settings and its warnings."""

from typing import Any

import numpy as np

from gkms_jax.backend.runtime import device_name, versions
from gkms_jax.kernels.threshold import Decision
from gkms_jax.knockoffs import FixedX
from gkms_jax.knockoffs.quality import near_duplicates, quality_warnings, twin_warning
from gkms_jax.result import Selection, full_table, lost_both_paths
from gkms_jax.selection.draws import Draw
from gkms_jax.selection.plan import Options, Plan
from gkms_jax.statistics.protocol import name_of
from gkms_jax.study.record import Study

Z_COLUMNS = ("z_a", "z_a_knockoff", "z_b", "z_b_knockoff")


def mediator_columns(
    z: np.ndarray, w: np.ndarray, decision: Decision, plan: Plan
) -> dict[str, np.ndarray]:
    columns = {
        "selected": decision.selected,
        "w": w.mean(axis=0),
        **dict(zip(Z_COLUMNS, z.mean(axis=0), strict=True)),
    }
    columns["least_fdr"] = np.where(decision.least_fdr <= 1, decision.least_fdr, np.inf)
    if len(w) > 1:
        columns |= {"frequency": decision.frequency, "e_value": decision.e_value}
    columns = {name: column[plan.unit] for name, column in columns.items()}
    return columns if plan.labels is None else columns | {"group": plan.labels}


def summarise(
    study: Study,
    options: Options,
    plan: Plan,
    found: Draw,
    columns: dict[str, np.ndarray],
    device: Any,
) -> Selection:
    details, selected = dict(found.details), np.flatnonzero(columns["selected"])
    devices = {name: details.pop(name) for name in ("xgboost", "workers") if name in details}
    settings = _settings(study, options, plan, details)
    diagnostics = {
        name: float(np.mean(value)) for name, value in found.diagnostics._asdict().items()
    }
    twins = near_duplicates(plan.inputs.data_b, selected) if plan.labels is None else {}

    cautions = quality_warnings(diagnostics, isinstance(options.knockoffs, FixedX))
    cautions += twin_warning([(study.names[j], study.names[other]) for j, other in twins.items()])
    if not np.all(found.converged):
        cautions.append(
            f"The {settings['statistic']} fit did not converge. That costs power, not FDR control. "
            "Use gkms.Lasso with a larger max_rounds or penalty, or group near-duplicate mediators."
        )
    remarks = np.full(len(study.names), "", object)
    remarks[lost_both_paths(columns)] = (
        "Weaker than its knockoff on both paths: probably a false discovery."
    )
    for j, other in twins.items():
        remarks[j] = f"{remarks[j]} Nearly a duplicate of {study.names[other]!r}.".strip()

    return Selection(
        table=full_table(study, columns | {"note": remarks}),
        threshold=float(columns.get("e_value", columns["w"])[selected].min(initial=np.inf)),
        fdr=float(options.fdr),
        method="gkms",
        study=study.with_mediators([study.names[j] for j in selected.tolist()]),
        settings=settings,
        devices={"jax": device_name(device), **devices},
        diagnostics=diagnostics,
        warnings=tuple(cautions),
        held_out=plan.held_out,
    )


def _settings(
    study: Study, options: Options, plan: Plan, details: dict[str, Any]
) -> dict[str, Any]:
    data = plan.inputs.data_b
    return {
        "seed": int(options.seed),
        "fdr": float(options.fdr),
        "family": study.family,
        "statistic": name_of(plan.recipe.statistic),
        "statistic_requested": repr(
            getattr(plan.recipe.statistic, "statistic", plan.recipe.statistic)
        ),
        **details,
        "knockoffs": plan.knockoffs,
        "path_a": options.path_a,
        "confounder_splines": len(data.confounder_basis) > 1 + len(data.confounders),
        "osff": "product"
        if options.osff is None
        else getattr(options.osff, "__name__", "the user's own"),
        "threshold": options.threshold,
        "draws": int(options.draws),
        "groups": None if plan.labels is None else int(plan.unit.max()) + 1,
        "split": bool(options.split),
        "holdout": float(options.holdout),
        "versions": versions(),
    }
