"""The comparators' public functions, and the one way from a study to a Selection that they share."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from gkms_jax.backend import runtime
from gkms_jax.comparators import joint_tests, screened_knockoffs
from gkms_jax.comparators.findings import Findings
from gkms_jax.errors import GkmsWarning, InputError, check_choice, check_fraction, listing
from gkms_jax.result import Selection, full_table
from gkms_jax.study.prepare import prepare
from gkms_jax.study.record import ROLES, Study


class _Method(NamedTuple):
    find: Callable[..., Findings]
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
        found = method.find(study, float(fdr), *([key] if method.random else []))
    table = full_table(study, found.columns)
    settings = {"seed": int(seed)} if method.random else {}
    return Selection(
        table=table,
        threshold=found.threshold,
        fdr=float(fdr),
        method=name,
        study=study.with_mediators(table.index[table["selected"]].tolist()),
        settings=settings
        | {
            "fdr": float(fdr),
            "family": study.family,
            **found.settings,
            "versions": runtime.versions(),
        },
        devices={"jax": runtime.device_name(key.device)} if method.uses_jax else {"numpy": "cpu"},
        warnings=found.warnings,
    )


def _check_supported(name: str, study: Study) -> None:
    if study.family not in (families := _METHODS[name].families):
        able = [other for other, method in _METHODS.items() if study.family in method.families]
        raise InputError(
            f"{name} supports the outcome families {listing(families)}, but {study.outcome_name!r} is "
            f"{study.family!r}. Use {' or '.join([*able, 'gkms.select'])}."
        )
    if study.exposure.shape[1] > 1:
        raise InputError(
            f"{name} needs a numeric or two-level exposure, but {study.exposure_name!r} has the levels "
            f"{listing(study.exposure_levels)}. Keep two levels, or use gkms.select."
        )


def _analyse(
    name: str,
    roles: tuple[Any, ...],
    data: pd.DataFrame | None,
    incomplete: str,
    fdr: float,
    seed: int = 0,
) -> Selection:
    with runtime.numerics():
        study = prepare(**dict(zip(ROLES, roles, strict=True)), data=data, incomplete=incomplete)
    result = run(name, study, fdr, seed)
    for text in result.warnings:
        warnings.warn(text, GkmsWarning, stacklevel=3)
    return result


def hima(
    *,
    exposure: Any,
    mediators: Any,
    outcome: Any,
    confounders: Any = None,
    data: pd.DataFrame | None = None,
    fdr: float = 0.2,
    incomplete: str = "auto",
) -> Selection:
    """HIMA (Zhang et al. 2016), for a continuous or binary outcome. `fdr` is its Bonferroni level."""
    return _analyse("hima", (exposure, mediators, outcome, confounders), data, incomplete, fdr)


def hima2(
    *,
    exposure: Any,
    mediators: Any,
    outcome: Any,
    confounders: Any = None,
    data: pd.DataFrame | None = None,
    fdr: float = 0.2,
    incomplete: str = "auto",
    seed: int = 0,
) -> Selection:
    """HIMA2 (Perera et al. 2022), for a continuous outcome. `seed` draws the folds."""
    return _analyse(
        "hima2", (exposure, mediators, outcome, confounders), data, incomplete, fdr, seed
    )


def ehima(
    *,
    exposure: Any,
    mediators: Any,
    outcome: Any,
    confounders: Any = None,
    data: pd.DataFrame | None = None,
    fdr: float = 0.2,
    incomplete: str = "auto",
) -> Selection:
    """Efficient HIMA (Bai et al. 2024), for a continuous outcome."""
    return _analyse("ehima", (exposure, mediators, outcome, confounders), data, incomplete, fdr)


def mcp(
    *,
    exposure: Any,
    mediators: Any,
    outcome: Any,
    confounders: Any = None,
    data: pd.DataFrame | None = None,
    fdr: float = 0.2,
    incomplete: str = "auto",
) -> Selection:
    """The multiple comparison procedure of Sampson et al. (2018), for a continuous or binary outcome."""
    return _analyse("mcp", (exposure, mediators, outcome, confounders), data, incomplete, fdr)


def mediation_fdr(
    *,
    exposure: Any,
    mediators: Any,
    outcome: Any,
    confounders: Any = None,
    data: pd.DataFrame | None = None,
    fdr: float = 0.2,
    incomplete: str = "auto",
    seed: int = 0,
) -> Selection:
    """MediationFDR, for a continuous or binary outcome. Each path gets half of `fdr`."""
    return _analyse(
        "mediation_fdr", (exposure, mediators, outcome, confounders), data, incomplete, fdr, seed
    )


METHODS: dict[str, Callable[..., Selection]] = {
    "hima": hima,
    "hima2": hima2,
    "ehima": ehima,
    "mcp": mcp,
    "mediation_fdr": mediation_fdr,
}
