"""The outcome as values or class codes, and its family."""

from typing import get_args

import numpy as np
import pandas as pd

from gkms_jax.choices import Family, FamilyChoice
from gkms_jax.errors import InputError, check_choice, check_fraction, listing
from gkms_jax.study.encoding import MOST_LEVELS, Levels, is_quantity, level_codes, numbers, varying
from gkms_jax.study.notes import Note

FAMILIES = get_args(Family)
FEWEST_TIMES = 10  # different values, up to which a column may well be a score or a class


def outcome(
    frame: pd.DataFrame, family: FamilyChoice
) -> tuple[np.ndarray, Levels, Family, list[Note]]:
    """The outcome's values or codes, its levels and its family, with a note if that is inferred."""
    check_choice("family", family, ("auto", *FAMILIES))
    if family == "cox":
        return _survival(frame), (), "cox", []
    if family == "auto" and frame.shape[1] == 2:
        _refuse_unless_plainly_survival(frame)
        time, event = frame.columns
        message = (
            f"The outcome has two columns, so it is time and event (family 'cox'): {time!r} is "
            f"taken as the time to {event!r}. Analyse separate outcomes one at a time."
        )
        return _survival(frame), (), "cox", [Note("info", message)]

    column = varying("outcome", frame)
    chosen = _inferred_family(column) if family == "auto" else family
    levels: Levels = ()
    if chosen in ("gaussian", "quantile"):
        values = numbers("outcome", column)
    elif chosen == "poisson":
        values = _counts(column)
    else:
        values, levels = _classes(column, chosen)
    if chosen == "quantile" and robust_spread(values) == 0:
        raise InputError(
            f"The outcome {column.name!r} has one value in over half of the rows, so its quantiles "
            "hardly move. Use family='ordinal' or family='poisson'."
        )
    notes = []
    if family == "auto":
        kind = f"categorical with levels {listing(levels)}" if levels else "continuous"
        if chosen == "ordinal":
            kind = f"ordered, with levels {' < '.join(map(repr, levels))}"
        message = f"The outcome {column.name!r} was taken as {kind} (family {chosen!r})."
        notes.append(Note("info", message))
    return values, levels, chosen, notes


def with_quantile(
    family: FamilyChoice, quantile: float | None
) -> tuple[FamilyChoice, float | None]:
    """A quantile implies its family, and that family is by default about the median."""
    if quantile is None:
        return family, 0.5 if family == "quantile" else None
    check_fraction("quantile", quantile, example=0.5)
    if family not in ("auto", "quantile"):
        raise InputError(f"quantile= means nothing with family={family!r}. Leave out one of them.")
    return "quantile", float(quantile)


def robust_spread(values: np.ndarray) -> float:
    """The median absolute deviation, scaled to be the SD of normal values."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _inferred_family(column: pd.Series) -> Family:
    if len(column.unique()) == 2:
        return "binomial"
    if _is_ordered(column):
        return "ordinal"
    return "gaussian" if is_quantity(column) else "multinomial"


def _is_ordered(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def _counts(column: pd.Series) -> np.ndarray:
    values = numbers("outcome", column)
    wrong = (values < 0) | (values % 1 != 0)
    if wrong.any():
        raise InputError(
            f"family='poisson' needs counts, but the outcome {column.name!r} has "
            f"{values[wrong][0]} in row {column.index[wrong].tolist()[0]!r}. Use family='gaussian'."
        )
    return values


def _classes(column: pd.Series, family: Family) -> tuple[np.ndarray, Levels]:
    if is_quantity(column) and column.nunique() > MOST_LEVELS:
        raise InputError(
            f"family={family!r} needs classes, but the outcome {column.name!r} has "
            f"{column.nunique()} different values. Use family='gaussian'."
        )
    codes, levels = level_codes("outcome", column, MOST_LEVELS)
    if family == "binomial" and len(levels) > 2:
        raise InputError(
            f"family='binomial' needs two levels, but the outcome {column.name!r} has "
            f"{listing(levels)}. Use family='multinomial'."
        )
    is_text = not is_quantity(column) and not isinstance(column.dtype, pd.CategoricalDtype)
    if family == "ordinal" and is_text and len(levels) > 2:
        raise InputError(
            f"family='ordinal' needs an order, but the outcome {column.name!r} is text "
            f"({listing(levels)}). Code its levels as numbers, or make it an ordered categorical."
        )
    counts = np.bincount(codes)
    if counts.min() < 3:
        raise InputError(
            f"Level {levels[counts.argmin()]!r} of the outcome {column.name!r} has only "
            f"{counts.min()} rows. Merge it with another level or drop those rows."
        )
    return codes.astype(float), levels


def _refuse_unless_plainly_survival(frame: pd.DataFrame) -> None:
    """Two outcomes side by side also pass for a time and an event, if the second is 0 or 1."""
    time = frame.iloc[:, 0]
    if time.nunique() <= FEWEST_TIMES:
        raise InputError(
            f"The outcome has two columns, but {time.name!r} has only {time.nunique()} different "
            f"values, so it may be a second outcome and not a time. Analyse separate outcomes one "
            f"at a time, or use family='cox' if it is the time to {frame.columns[1]!r}."
        )


def _survival(frame: pd.DataFrame) -> np.ndarray:
    if frame.shape[1] != 2:
        raise InputError(
            f"family='cox' needs two outcome columns, time and event, not {frame.shape[1]}."
        )
    time, event = (numbers("outcome", column) for _, column in frame.items())
    if (time < 0).any() or not np.isin(event, (0, 1)).all() or event.sum() < 3:
        raise InputError(
            f"Two outcome columns are a survival outcome: {frame.columns[0]!r} must be a time of 0 "
            f"or more, and {frame.columns[1]!r} 1 or True for an event (at least 3) and 0 or False "
            "if censored (--event LEVEL names it on the command line). Analyse separate outcomes "
            "one at a time."
        )
    return np.column_stack([time, event])


def as_columns(outcome: np.ndarray, levels: Levels) -> np.ndarray:
    """What stands for an outcome of any family in a check by least squares."""
    if len(levels) > 2:
        return np.eye(len(levels))[outcome.astype(int)]
    return outcome.reshape(len(outcome), -1)


def as_scores(outcome: np.ndarray, family: Family) -> np.ndarray:
    """Columns that are about linear in the family's predictor, and lack its long tails."""
    if family == "multinomial":
        return (outcome[:, None] == np.unique(outcome)).astype(float)
    if family == "cox":
        return _martingale_residuals(*outcome.T)[:, None]
    if family == "poisson":
        return np.log1p(outcome)[:, None]
    if family in ("quantile", "ordinal"):
        return pd.Series(outcome).rank().to_numpy()[:, None]
    return outcome[:, None]


def _martingale_residuals(time: np.ndarray, event: np.ndarray) -> np.ndarray:
    """Each event, less Nelson and Aalen's cumulative hazard at its time."""
    _, step, leaving = np.unique(time, return_inverse=True, return_counts=True)
    at_risk = leaving[::-1].cumsum()[::-1]
    hazard = np.bincount(step, event) / at_risk
    return event - hazard.cumsum()[step]
