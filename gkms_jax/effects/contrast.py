"""Which exposures are compared, in the user's own labels or units."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from gkms_jax.errors import InputError, listing
from gkms_jax.study.record import Study

MANY_UNITS = 20  # in an SD of the exposure; the effects of one unit then look tiny


class Contrasts(NamedTuple):
    """Contrast i moves the exposure from `reference` by `steps[i]` in row i of `exposure` (k, n).

    `labels` names the contrasts to report, by row. `values` holds the reference, then what it is
    compared to.
    """

    exposure: np.ndarray
    reference: np.ndarray
    steps: np.ndarray
    labels: dict[int, str]
    values: Sequence[str | float]
    notes: list[str]


def contrasts_of(
    study: Study,
    reference: Hashable | None,
    exposed: Hashable | None,
    *,
    per_sd: bool,
    straight: bool,
) -> Contrasts:
    """The options concern a continuous exposure, and `_between_values` explains them."""
    if study.exposure_levels:
        return _between_levels(study, reference, exposed)
    return _between_values(study, reference, exposed, per_sd, straight)


def _between_levels(
    study: Study, reference: Hashable | None, exposed: Hashable | None
) -> Contrasts:
    """Each level against the reference. Held-out rows may lack some levels."""
    levels = study.exposure_levels
    codes = (study.exposure @ np.arange(1, len(levels))).astype(int)
    present = np.unique(codes).tolist()
    target = None if exposed is None else _code(study, "exposed", exposed)
    first = next(code for code in range(len(levels)) if code != target)
    base = first if reference is None else _code(study, "reference", reference)
    if base == target:
        raise InputError(
            f"reference and exposed are both {levels[base]!r}. Give two different levels."
        )
    others = [code for code in present if code != base]
    absent = [code for code in range(len(levels)) if code not in present]
    if base in absent or target in absent or not others:
        raise InputError(
            f"The held-out rows have no {listing(levels[code] for code in absent)} in "
            f"{study.exposure_name!r}. Choose another reference or exposed, or hold out more rows."
        )
    # "2 against 1" says too little, so levels that are not text follow the name.
    name = "" if isinstance(levels[0], str) else f"{study.exposure_name} "
    labels = {
        row: f"{name}{levels[code]} against {levels[base]}"
        for row, code in enumerate(others)
        if target in (None, code)
    }
    compared = [base, *(others[row] for row in labels)]
    return Contrasts(
        exposure=(codes == np.array(others)[:, None]).astype(float),
        reference=np.zeros(len(others)),
        steps=np.ones(len(others)),
        labels=labels,
        values=[str(levels[code]) for code in compared],
        notes=[
            f"No held-out row has the level {levels[code]!r}, so it has no contrast."
            for code in absent
        ],
    )


def _between_values(
    study: Study, reference: Hashable | None, exposed: Hashable | None, per_sd: bool, straight: bool
) -> Contrasts:
    """Two values of a continuous exposure: by default its mean, and one unit or one SD more.

    `straight` says that the effects are proportional to the step, so that its size is only a unit.
    """
    name = study.exposure_name
    values = study.exposure[:, 0].astype(float)
    notes = []
    spread = float(values.std(ddof=1))
    if spread == 0:
        raise InputError(
            f"The exposure {name!r} does not vary in the held-out rows. Hold out more rows."
        )
    if not per_sd and not straight and exposed is None and spread < 0.5:
        per_sd = True
        notes.append(
            f"One unit of {name} is over two SDs, so the contrast is one SD. Choose another "
            "with exposed=."
        )
    if reference is None and exposed is None and not per_sd and spread > MANY_UNITS:
        notes.append(
            f"The contrast is one unit of {name}, whose SD is {spread:.3g}. Compare two values of "
            "your own with reference= and exposed=."
        )
    step = spread if per_sd else 1.0
    # A round reference keeps the label short and exact.
    digits = max(2 - math.floor(math.log10(spread)), 0)
    mean = round(float(values.mean()), digits) + 0.0  # adding zero turns -0 into 0
    low = mean if reference is None else _number("reference", reference)
    high = low + step if exposed is None else _number("exposed", exposed)
    if low == high:
        raise InputError(f"reference and exposed are both {low:g}. Give two different values.")
    observed = values.min() <= min(low, high) and max(low, high) <= values.max()
    if not straight and not observed:
        notes.append(
            f"The contrast leaves the observed range of {name} ({values.min():.4g} to "
            f"{values.max():.4g}), so these effects are extrapolated."
        )
    if per_sd and exposed is None:
        label = f"{name} {round(high, digits):.10g} against {low:.10g} (one SD)"
    else:
        label = f"{name} {high:.10g} against {low:.10g}"
    return Contrasts(
        exposure=values[None, :],
        reference=np.array([low]),
        steps=np.array([high - low]),
        labels={0: label},
        values=[low, high],
        notes=notes,
    )


def _code(study: Study, argument: str, level: Hashable) -> int:
    """A level given as itself, or as text from a command line."""
    for code, known in enumerate(study.exposure_levels):
        spellings = {str(known), f"{known:g}" if isinstance(known, float) else str(known)}
        if np.ndim(level) == 0 and (known == level or str(level) in spellings):  # type: ignore[arg-type]
            return code
    raise InputError(
        f"{argument}={level!r} is not a level of {study.exposure_name!r}. "
        f"Use one of {listing(study.exposure_levels, most=20)}."
    )


def _number(argument: str, value: object) -> float:
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(
            f"{argument}={value!r} must be a finite number, because the exposure is continuous."
        )
    return number
