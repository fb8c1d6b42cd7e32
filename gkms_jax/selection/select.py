"""GKMS: the paper's four steps."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from gkms_jax.backend.runtime import find_devices, numerics
from gkms_jax.choices import FamilyChoice
from gkms_jax.errors import GkmsWarning, InputError
from gkms_jax.kernels.threshold import decide, product
from gkms_jax.knockoffs import FixedX, ModelX
from gkms_jax.knockoffs.supplied import labelled_knockoffs
from gkms_jax.result import Selection
from gkms_jax.selection.draws import Remote, run_draws
from gkms_jax.selection.plan import Options, make_plan
from gkms_jax.selection.summary import mediator_columns, summarise
from gkms_jax.statistics import StatisticChoice
from gkms_jax.statistics.protocol import name_of
from gkms_jax.study.prepare import prepare
from gkms_jax.study.record import Study


def select(
    *,
    exposure: Any,
    mediators: Any,
    outcome: Any,
    confounders: Any = None,
    data: pd.DataFrame | None = None,
    fdr: float = 0.2,
    statistic: StatisticChoice = "auto",
    family: FamilyChoice = "auto",
    draws: int = 1,
    groups: Any = None,
    split: bool = False,
    holdout: float = 0.0,
    knockoffs: Any = "model-x",
    path_a: str = "linear",
    osff: Callable[..., Any] | None = None,
    threshold: str = "knockoff+",
    incomplete: str = "auto",
    device: str = "auto",
    client: Any = None,
    seed: int = 0,
) -> Selection:
    """Select the mediators that depend on the exposure and act on the outcome, at a target FDR.

    Args:
        exposure, mediators, outcome, confounders: NumPy, JAX or pandas values with a subject a row, or
            column names of `data`. pandas inputs are matched by index. Text, booleans and categoricals are
            levels. A survival outcome is two columns, time and event. `mediators` may be `Voxels`.
        fdr: the target false discovery rate.
        statistic: path b's model: "auto", "lasso", "basis", "boosting", "forest", "neural", one of those
            classes' instances, a scikit-learn estimator, or an object with `measure(problem, key)`.
        family: "gaussian", "binomial", "multinomial", "poisson" or "cox". "auto" never infers counts.
        draws: of knockoffs. Several give a steadier and more cautious selection, by averaged e-values.
        groups: "auto", a label for each mediator in order, or labels by name. The FDR is then over groups.
        split: give each path its own half of the subjects, as the paper's theorem assumes.
        holdout: the share of subjects kept from selection, so that `estimate_effects` is honest.
        knockoffs: path b's: "model-x", "fixed-x", a `ModelX` or `FixedX`, or your own, shaped like `mediators`.
        path_a: "linear", or "spline" to find curved effects of a continuous exposure too, such as U shapes.
        osff: W as a function of (z_a, z_a_knockoff, z_b, z_b_knockoff). The default is the paper's product.
        threshold: "knockoff+" controls the FDR; "knockoff" controls only a modified FDR.
        incomplete: for missing mediator cells, "drop" the rows or "impute". "auto" drops up to a quarter.
        device: "auto", "cpu" or "gpu".
        client: a Dask client or scheduler address, to run the draws on.
        seed: the same seed gives the same result (on a GPU, up to rounding).

    >>> import gkms_jax as gkms
    >>> s = gkms.simulate("linear", n=300, p=40, a=0.8)
    >>> result = gkms.select(exposure=s.exposure, mediators=s.mediators, outcome=s.outcome,
    ...                      confounders=s.confounders, statistic="lasso")
    >>> set(s.truth) <= set(result.selected)
    True
    """
    options = Options(
        fdr, statistic, knockoffs, draws, groups, split, holdout, path_a, osff, threshold, seed
    )
    chosen = find_devices(device)[0]
    roles = {
        "exposure": exposure,
        "mediators": mediators,
        "outcome": outcome,
        "confounders": confounders,
    }
    with numerics(chosen):
        study = prepare(**roles, data=data, family=family, incomplete=incomplete)
    if not isinstance(options.knockoffs, ModelX | FixedX):
        options = replace(options, knockoffs=labelled_knockoffs(knockoffs, roles, data, study))
    result = analyse(study, options, chosen, None if client is None else Remote(client, device))
    for message in result.warnings:
        warnings.warn(message, GkmsWarning, stacklevel=2)
    return result


def analyse(study: Study, options: Options, device: Any, remote: Remote | None = None) -> Selection:
    with numerics(device):
        plan = make_plan(study, options, device)
        # Steps 1 and 2: each path's statistic, for every mediator and its knockoff.
        found = run_draws(plan.key, options.draws, plan.inputs, plan.recipe, device, remote)
        if not np.isfinite(found.z).all():
            raise InputError(
                f"The statistic {name_of(plan.recipe.statistic)} gave an importance that is not finite. "
                "Check the outcome for extreme values, or try another statistic."
            )
        z = _by_group(found.z, plan.unit)
        with numerics(float64=True):
            # Step 3: one W that is as likely negative as positive unless both paths are real.
            w = np.stack([_flip_sign(options.osff, *one) for one in z])
            # Step 4: the negative W estimate how many of the positive ones are false.
            decision = jax.device_get(
                decide(w, float(options.fdr), int(options.threshold == "knockoff+"))
            )
        return summarise(
            study, options, plan, found, mediator_columns(z, w, decision, plan), device
        )


def _by_group(z: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """A group's statistic is the root sum of squares of its members'. Alone, a mediator keeps its own."""
    if unit.max() + 1 == len(unit):
        return z.astype(float)
    return np.sqrt(
        np.apply_along_axis(
            lambda row: np.bincount(unit, np.maximum(row, 0) ** 2), -1, z.astype(float)
        )
    )


def _flip_sign(
    osff: Callable[..., Any] | None, a: Any, a_copy: Any, b: Any, b_copy: Any
) -> np.ndarray:
    if osff is None:
        return np.asarray(product(a, a_copy, b, b_copy))
    w = np.asarray(osff(a, a_copy, b, b_copy), dtype=float)
    for swap in (np.ones(len(a), bool), np.arange(len(a)) % 2 == 0):
        on_a = osff(np.where(swap, a_copy, a), np.where(swap, a, a_copy), b, b_copy)
        on_b = osff(a, a_copy, np.where(swap, b_copy, b), np.where(swap, b, b_copy))
        usable = w.shape == a.shape and np.isfinite(w).all()
        if not usable or not np.allclose(
            [on_a, on_b], np.where(swap, -w, w), atol=1e-6 * np.abs(w).max()
        ):
            raise InputError(
                "osff must give one finite W a mediator, whose sign flips when that mediator and its knockoff "
                "are swapped on either path. This one does not, so it would not control the FDR."
            )
    return w
