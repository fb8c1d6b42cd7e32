"""Numbers and lists as the report writes them."""

import math
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np
import pandas as pd

NO_VALUE = "–"


def number(value: object) -> str:
    """Three significant digits with a true minus sign, and a dash for no value."""
    if value is None:
        return NO_VALUE
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    return _three_digits(float(value)).replace("-", "−")


def _three_digits(value: float) -> str:
    if math.isnan(value):
        return NO_VALUE
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    if 99.95 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:#.3g}"


def interval(low: float, high: float) -> str:
    if pd.isna(low) and pd.isna(high):
        return NO_VALUE
    return f"{number(low)} to {number(high)}"


def p_value(value: float) -> str:
    if pd.isna(value):
        return NO_VALUE
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def series(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"
