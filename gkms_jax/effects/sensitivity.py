"""How strong unmeasured confounding of mediators and outcome must be to explain an effect away."""

from dataclasses import dataclass
from html import escape
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gkms_jax.effects.record import (
    Effects,
    is_overall,
    labelled,
    model_name,
    no_effect,
    outer_label,
    table_lines,
    wrapped_lines,
)
from gkms_jax.errors import InputError

APPROXIMATE = "This model has no error term of a linear regression's kind, so ρ is approximate."
NOT_OF_TREES = "This is the answer of the linear model ({} regression), not of the trees."

Values = TypeVar("Values", np.ndarray, pd.Series, pd.DataFrame)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """ρ is the correlation of a mediator's error with the outcome's, which the effects take as 0.

    With several mediators it is a partial correlation, given the other mediators.

    Attributes:
        table: by "mediator", with "all mediators" first. `indirect` is the estimate, and `rho` the
            ρ at which it is 0. `rho_interval` is the ρ at which its interval reaches 0, and is 0
            if it already does. `r_squared` is ρ²: the product of the shares of the two errors'
            variance that a confounder would have to explain.
        effects: what it is about.
    """

    table: pd.DataFrame
    effects: Effects

    def at(self, rho: float) -> pd.DataFrame:
        """Each indirect effect if ρ had this value. An interval keeps its width."""
        if not -1 < rho < 1:
            raise InputError(f"rho={rho!r} must lie strictly between -1 and 1.")
        bias = _bias_of(self.effects)
        moved = bias[["estimate", "low", "high"]].sub(bias["slope"] * tangent(rho), axis=0)
        return on_scale(moved, self.effects)

    def __repr__(self) -> str:
        cells = labelled(self.table, self.effects).map("{:.3g}".format)
        return "\n".join([*wrapped_lines(sentences(self)), "", *table_lines(cells)])

    def _repr_html_(self) -> str:
        table = labelled(self.table, self.effects).to_html(float_format="{:.3g}".format)
        return f"<p>{escape(' '.join(sentences(self)))}</p>{table}"


def sensitivity(effects: Effects) -> Sensitivity:
    """How strong unmeasured confounding of mediator and outcome must be to explain an effect away.

    This is the analysis of Imai, Keele and Yamamoto (2010), with or without an interaction. For
    effects from trees it is that of the linear model. Counts and unordered classes have none.

    Args:
        effects: from `estimate_effects` or `load`.
    """
    bias = _bias_of(effects)
    nearest = np.clip(0, bias["low"], bias["high"]).where(bias["low"].notna())
    rho = _vanishing(bias["estimate"], bias["slope"])
    columns = {
        "indirect": on_scale(bias["estimate"], effects),
        "rho": rho,
        "rho_interval": _vanishing(nearest, bias["slope"]),
        "r_squared": rho**2,
    }
    return Sensitivity(pd.DataFrame(columns), effects)


def on_scale(values: Values, effects: Effects) -> Values:
    """`bias` has the logarithm of a ratio."""
    return np.exp(values) if no_effect(effects) else values


def tangent(rho: ArrayLike) -> np.ndarray:
    return np.tan(np.arcsin(rho))


def overall(frame: pd.DataFrame, effects: Effects) -> pd.DataFrame:
    """The rows for all mediators together."""
    return frame.iloc[:: len(frame) // (len(effects.summary) // 3)]


def sentences(found: Sensitivity) -> list[str]:
    settings = found.effects.settings
    none = no_effect(found.effects)
    said = []
    if settings.get("sensitivity_model", settings["model"]) != settings["model"]:
        said.append(NOT_OF_TREES.format(model_name(settings | {"model": "linear"})))
    for key, row in overall(found.table, found.effects).iterrows():
        which = f" ({outer_label(key[:-1])})" if isinstance(key, tuple) else ""
        size = abs(row["rho"])
        sentence = (
            f"The indirect effect{which} would be {none} if unmeasured confounding gave the "
            f"errors of the mediators and the outcome a correlation of size {size:.2f}, as a "
            f"confounder that explained {size:.0%} of the remaining variance of both would."
        )
        if row["rho_interval"] == 0:
            sentence += f" Its interval holds {none} even without confounding."
        elif pd.notna(row["rho_interval"]):
            sentence += f" Its interval would reach {none} at {abs(row['rho_interval']):.2f}."
        said.append(sentence)
    return said if settings["family"] == "gaussian" else [*said, APPROXIMATE]


def _vanishing(effect: pd.Series, slope: pd.Series) -> pd.Series:
    return pd.Series(np.sin(np.arctan(effect / slope)) + 0.0)  # adding zero turns -0 into 0


def _bias_of(effects: Effects) -> pd.DataFrame:
    if not isinstance(effects, Effects):
        raise InputError(
            f"sensitivity takes what gkms.estimate_effects returns, not {type(effects).__name__}."
        )
    if effects.bias is not None:
        return effects.bias
    family = effects.settings.get("family")
    if is_overall(effects):
        raise InputError("sensitivity is not for overall effects. Use those of estimate_effects.")
    if effects.table.empty:
        raise InputError("These effects have no mediator, so no indirect effect to explain away.")
    if effects.decomposition is None:
        raise InputError(
            "These effects were saved by an earlier release. Use estimate_effects(result) again."
        )
    remedy = "with family='gaussian'" if family == "poisson" else "for one class against the rest"
    raise InputError(
        f"Family {family!r} has no error term for a confounder to act through, so it has no ρ. "
        f"Estimate the effects again from the data, {remedy}."
    )
