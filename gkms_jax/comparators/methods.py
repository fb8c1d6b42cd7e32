"""The comparators' public functions, and their shared way from a study to a Selection."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from gkms_jax.aliases import Columns, Settings
from gkms_jax.backend import runtime
from gkms_jax.choices import Incomplete
from gkms_jax.comparators import joint_tests, screened_knockoffs
from gkms_jax.comparators.findings import Findings
from gkms_jax.errors import GkmsWarning, InputError, check_choice, check_fraction, listing
from gkms_jax.result import Selection, full_table
from gkms_jax.study.prepare import prepare
from gkms_jax.study.record import Study


class _Method(NamedTuple):
    find: Callable[..., Findings]  # of a study and the FDR, and a key if `random`
    families: tuple[str, ...]
    random: bool = False
    uses_jax: bool = True


_METHODS = {
    "hima": _Method(joint_tests.hima, ("gaussian", "binomial")),
    "hima2": _Method(joint_tests.hima2, ("gaussian",), random=True),
    "ehima": _Method(joint_tests.ehima, ("gaussian",)),
    "mcp": _Method(joint_tests.mcp, ("gaussian", "binomial"), uses_jax=False),
    "mediation_fdr": _Method(
        screened_knockoffs.mediation_fdr, ("gaussian", "binomial"), random=True
    ),
}


def run(name: str, study: Study, fdr: float = 0.2, seed: int = 0) -> Selection:
    """Run a comparator on a prepared study, on this thread's default device.

    Threads may call this at once. Warnings are kept on the result and not raised.
    """
    check_choice("method", name, _METHODS)
    check_fraction("fdr", fdr)
    method = _METHODS[name]
    _check_supported(name, study)
    with runtime.numerics():
        key = runtime.root_key(seed)
        if method.random:
            found = method.find(study, float(fdr), key)
        else:
            found = method.find(study, float(fdr))
    table = full_table(study, found.columns)
    settings: Settings = {"seed": int(seed)} if method.random else {}
    settings |= {"fdr": float(fdr), "family": study.family, **found.settings}
    settings["versions"] = runtime.versions()
    return Selection(
        table=table,
        threshold=found.threshold,
        fdr=float(fdr),
        method=name,
        study=study.with_mediators(table.index[table["selected"]].tolist()),
        settings=settings,
        devices={"jax": runtime.device_name(key.device)} if method.uses_jax else {"numpy": "cpu"},
        warnings=(*study.warnings, *found.warnings),
    )


def _check_supported(name: str, study: Study) -> None:
    study.refuse_categories(name, "gkms.select")
    families = _METHODS[name].families
    if study.family not in families:
        able = [other for other, method in _METHODS.items() if study.family in method.families]
        raise InputError(
            f"{name} supports the outcome families {listing(families)}, but "
            f"{study.outcome_name!r} is {study.family!r}. Use "
            f"{' or '.join([*able, 'gkms.select'])}."
        )
    if study.exposure.shape[1] > 1:
        raise InputError(
            f"{name} needs a numeric or two-level exposure, but {study.exposure_name!r} has the "
            f"levels {listing(study.exposure_levels)}. Keep two levels, or use gkms.select."
        )


def _prepare(
    exposure: Columns,
    mediators: Columns,
    outcome: Columns,
    confounders: Columns | None,
    data: pd.DataFrame | None,
    incomplete: Incomplete,
) -> Study:
    with runtime.numerics():
        return prepare(
            exposure=exposure,
            mediators=mediators,
            outcome=outcome,
            confounders=confounders,
            data=data,
            incomplete=incomplete,
        )


def _warned(result: Selection) -> Selection:
    """The result, after raising its warnings at the user's call."""
    for text in result.warnings:
        warnings.warn(text, GkmsWarning, stacklevel=3)
    return result


def hima(
    *,
    exposure: Columns,
    mediators: Columns,
    outcome: Columns,
    confounders: Columns | None = None,
    data: pd.DataFrame | None = None,
    fdr: float = 0.2,
    incomplete: Incomplete = "auto",
) -> Selection:
    """HIMA (Zhang et al. 2016), for a continuous or binary outcome.

    `fdr` is its Bonferroni level.
    """
    study = _prepare(exposure, mediators, outcome, confounders, data, incomplete)
    return _warned(run("hima", study, fdr))


def hima2(
    *,
    exposure: Columns,
    mediators: Columns,
    outcome: Columns,
    confounders: Columns | None = None,
    data: pd.DataFrame | None = None,
    fdr: float = 0.2,
    incomplete: Incomplete = "auto",
    seed: int = 0,
) -> Selection:
    """HIMA2 (Perera et al. 2022), for a continuous outcome. `seed` draws the folds."""
    study = _prepare(exposure, mediators, outcome, confounders, data, incomplete)
    return _warned(run("hima2", study, fdr, seed))


def ehima(
    *,
    exposure: Columns,
    mediators: Columns,
    outcome: Columns,
    confounders: Columns | None = None,
    data: pd.DataFrame | None = None,
    fdr: float = 0.2,
    incomplete: Incomplete = "auto",
) -> Selection:
    """Efficient HIMA (Bai et al. 2024), for a continuous outcome."""
    study = _prepare(exposure, mediators, outcome, confounders, data, incomplete)
    return _warned(run("ehima", study, fdr))


def mcp(
    *,
    exposure: Columns,
    mediators: Columns,
    outcome: Columns,
    confounders: Columns | None = None,
    data: pd.DataFrame | None = None,
    fdr: float = 0.2,
    incomplete: Incomplete = "auto",
) -> Selection:
    """The multiple comparison procedure (Sampson et al. 2018); continuous or binary outcomes."""
    study = _prepare(exposure, mediators, outcome, confounders, data, incomplete)
    return _warned(run("mcp", study, fdr))


def mediation_fdr(
    *,
    exposure: Columns,
    mediators: Columns,
    outcome: Columns,
    confounders: Columns | None = None,
    data: pd.DataFrame | None = None,
    fdr: float = 0.2,
    incomplete: Incomplete = "auto",
    seed: int = 0,
) -> Selection:
    """MediationFDR, for a continuous or binary outcome. Each path gets half of `fdr`."""
    study = _prepare(exposure, mediators, outcome, confounders, data, incomplete)
    return _warned(run("mediation_fdr", study, fdr, seed))


METHODS: dict[str, Callable[..., Selection]] = {
    "hima": hima,
    "hima2": hima2,
    "ehima": ehima,
    "mcp": mcp,
    "mediation_fdr": mediation_fdr,
}
