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
    order, response = _response(study)
    centre = contrasts.exposure.mean(axis=1)
    spread = contrasts.exposure.std(axis=1, ddof=1)
    background = np.vstack([np.ones(len(order)), _scores(confounders[order].T)])
    variables = background, _scores(contrasts.exposure[:, order]), _scores(study.mediators[order].T)
    reference = (contrasts.reference - centre) / spread
    # NumPy arrays, which can go to any device or worker.
    return Sample(*variables, response, reference, contrasts.steps / spread)  # type: ignore[arg-type]


def original_units(study: Study) -> np.ndarray:
    """What to multiply a contrast's standardised effects by."""
    mediators = np.ascontiguousarray(study.mediators.T, float).std(axis=1, ddof=1)
    outcome = study.outcome.std(ddof=1) if study.family == "gaussian" else 1.0
    return np.concatenate([mediators, outcome / mediators, np.full(len(mediators) + 3, outcome)])


def _response(study: Study) -> tuple[np.ndarray, Response]:
    """The order to put the rows in, which for survival is that of time, and the outcome in it."""
    outcome = study.outcome.astype(float)
    order = first_tied = last_tied = np.arange(len(outcome))
    if study.family == "gaussian":
        outcome = _scores(outcome[None, :])[0]
    elif study.family == "cox":
        order = np.argsort(outcome[:, 0], kind="stable")
        time = outcome[order, 0]
        outcome = outcome[order, 1]
        first_tied = np.searchsorted(time, time)
        last_tied = np.searchsorted(time, time, side="right") - 1
    return order, Response(outcome, first_tied, last_tied)  # type: ignore[arg-type]


def _scores(variables: np.ndarray) -> np.ndarray:
    # The memory layout decides the last digits of a sum.
    variables = np.ascontiguousarray(variables, float)
    centred = variables - variables.mean(axis=1, keepdims=True)
    return centred / variables.std(axis=1, ddof=1, keepdims=True)


def _check_estimable(
    study: Study, exposure: np.ndarray, confounders: np.ndarray, rows: str
) -> None:
    n, p = study.mediators.shape
    c = confounders.shape[1]
    k = exposure.shape[1]
    needed = 1 + c + k + p + SPARE_ROWS
    if n < needed:
        raise InputError(
            f"{n} {rows} are too few for the effects of {p} mediators, which need at least "
            f"{needed}. Use more rows, or fewer mediators: select at a lower fdr, or average "
            "those that belong together."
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
    names = [name for name, lost in zip(study.names, dependent[c + k :], strict=True) if lost]
    if names:
        raise InputError(
            f"In the {rows}, the mediators {listing(names)} are constant or follow from the other "
            "variables, so they have no effect of their own. Call estimate_effects with the data "
            "and leave them out."
        )
