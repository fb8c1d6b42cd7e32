"""The names that the options of `estimate_effects` take."""

from typing import Literal, get_args

from gkms_jax.errors import InputError

Model = Literal["linear", "forest", "boosting"]
ModelChoice = Literal["auto", Model]
Units = Literal["original", "standardized"]
Ratio = Literal["risk-ratio", "odds-ratio"]
Scale = Literal[Units, Ratio]
Switch = Literal["auto"] | bool


def check_scale(scale: Scale, family: str) -> None:
    if scale in get_args(Ratio) and family != "binomial":
        raise InputError(
            f"scale={scale!r} is for a binary outcome, and this one has family {family!r}. Leave "
            "it out."
        )
