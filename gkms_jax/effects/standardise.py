"""A study as the kernels' standardised sample, and the way back to the user's units."""

import numpy as np

from gkms_jax.effects.contrast import Contrasts
from gkms_jax.errors import InputError, listing
from gkms_jax.kernels.effects.mediation import Sample
from gkms_jax.kernels.models.regression import Response
from gkms_jax.study.record import SPARE_ROWS, Study
from gkms_jax.study.redundancy import dependent_columns


def standardise(study: Study, contrasts: Contrasts, rows: str) -> Sample:
    """Refuse what these rows cannot estimate. `rows` is what messages call them."""
    confounders = study.confounders[:, ~dependent_columns(study.confounders)]
    _check_estimable(study, contrasts.exposure.T, confounders, rows)
    order = np.arange(len(study.rows))
    outcome, ties = study.outcome.astype(float), [order, order]
    if study.family == "gaussian":
        outcome = _scores(outcome[None, :])[0]
    elif study.family == "cox":
        order = np.argsort(outcome[:, 0], kind="stable")
        time, outcome = outcome[order, 0], outcome[order, 1]
        ties = [np.searchsorted(time, time), np.searchsorted(time, time, side="right") - 1]
    centre, spread = contrasts.exposure.mean(axis=1), contrasts.exposure.std(axis=1, ddof=1)
    background = np.vstack([np.ones(len(order)), _scores(confounders[order].T)])
    blocks = background, _scores(contrasts.exposure[:, order]), _scores(study.mediators[order].T)
    moves = (contrasts.reference - centre) / spread, contrasts.steps / spread
    # NumPy arrays, which can go to any device or worker.
    return Sample(*blocks, Response(outcome, *ties), *moves)  # type: ignore[arg-type]


def original_units(study: Study) -> np.ndarray:
    """What to multiply a contrast's standardised effects by."""
    mediators = np.ascontiguousarray(study.mediators.T, float).std(axis=1, ddof=1)
    outcome = study.outcome.std(ddof=1) if study.family == "gaussian" else 1.0
    return np.concatenate([mediators, outcome / mediators, np.full(len(mediators) + 3, outcome)])


def _scores(variables: np.ndarray) -> np.ndarray:
    variables = np.ascontiguousarray(
        variables, float
    )  # the layout decides the last digits of a sum
    return (variables - variables.mean(axis=1, keepdims=True)) / variables.std(
        axis=1, ddof=1, keepdims=True
    )


def _check_estimable(
    study: Study, exposure: np.ndarray, confounders: np.ndarray, rows: str
) -> None:
    n, p = study.mediators.shape
    c, k = confounders.shape[1], exposure.shape[1]
    if n < (needed := 1 + c + k + p + SPARE_ROWS):
        raise InputError(
            f"{n} {rows} are too few for the effects of {p} mediators, which need at least {needed}. "
            "Use more rows, or fewer mediators: select at a lower fdr, or average those that belong together."
        )
    outcome = study.outcome[:, 1] if study.family == "cox" else study.outcome
    if not outcome.any() or (study.family != "cox" and np.ptp(outcome) == 0):
        lack = "has no event" if study.family == "cox" else "does not vary"
        raise InputError(f"The outcome {study.outcome_name!r} {lack} in the {rows}. Use more rows.")
    dependent = dependent_columns(np.hstack([confounders, exposure, study.mediators]))
    if dependent[: c + k].any():
        raise InputError(
            f"In the {rows}, the confounders determine the exposure {study.exposure_name!r}. "
            "Use more rows, or merge rare levels."
        )
    if names := [name for name, lost in zip(study.names, dependent[c + k :], strict=True) if lost]:
        raise InputError(
            f"In the {rows}, the mediators {listing(names)} are constant or follow from the other variables, "
            "so they have no effect of their own. Call estimate_effects with the data and leave them out."
        )
