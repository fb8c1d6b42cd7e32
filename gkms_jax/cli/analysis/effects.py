"""From flags to the effects of a selection."""

from argparse import Namespace
from collections.abc import Hashable
from dataclasses import replace

import pandas as pd

import gkms_jax as gkms
from gkms_jax.aliases import Settings
from gkms_jax.cli.analysis.levels import named_value
from gkms_jax.cli.flags.effects import EFFECTS_ONLY, INTERACTIONS, has_resamples
from gkms_jax.cli.flags.values import given
from gkms_jax.effects.choices import check_scale
from gkms_jax.effects.record import Effects, in_brief, says_more
from gkms_jax.errors import InputError, listing
from gkms_jax.result import Selection
from gkms_jax.study import encoding, outcomes


def effect_options(arguments: Namespace, roles: pd.DataFrame) -> Settings:
    """The arguments of `estimate_effects`. Found before the selection, so that slips show early."""
    options = given(arguments, *EFFECTS_ONLY, "seed", "device")
    if arguments.interaction:
        options["interaction"] = INTERACTIONS[arguments.interaction]
    options["client"] = arguments.scheduler if has_resamples(arguments) else None
    return options | _contrast(arguments, roles)


def check_outcome_scale(arguments: Namespace, outcome: pd.DataFrame) -> None:
    """Before the selection, which may be long."""
    check_scale(arguments.scale, outcomes.outcome(outcome.dropna(), arguments.family)[2])


def with_effects(
    arguments: Namespace, result: Selection, options: Settings
) -> tuple[Selection, Effects | None, Effects | None]:
    """With the selected mediators' effects and the overall ones, or a warning that says why not.

    The selection is still saved then.
    """
    from gkms_jax.effects.overall import overall_beside, with_overall  # imports JAX

    effects = None
    overall = None
    reasons = []
    if not arguments.no_effects:
        try:
            effects = gkms.estimate_effects(result, **options)
        except InputError as error:
            reasons.append(f"No effects were estimated. {error}")
        try:
            result = with_overall(result, **given(arguments, "device"))
            overall = overall_beside(result, effects, options)
        except InputError as error:
            reasons.append(f"No overall effects were estimated. {error}")
    study = replace(result.study, pool=None)  # so that saving does not try again
    return replace(result, study=study, warnings=(*result.warnings, *reasons)), effects, overall


def effects_in_print(effects: Effects | None, overall: Effects | None, brief: bool) -> list[str]:
    """The overall effects come first."""
    parts = [] if overall is None else [in_brief(overall, beside=effects)]
    if effects is not None and says_more(effects, overall):
        parts.append(in_brief(effects) if brief else repr(effects))
    return parts


def _contrast(arguments: Namespace, roles: pd.DataFrame) -> dict[str, Hashable]:
    """--reference and --exposed as the exposure spells them."""
    texts = given(arguments, "reference", "exposed")
    exposure = roles[[arguments.exposure]].dropna()
    if not texts or exposure.empty:
        return {}
    _, levels = encoding.exposure(exposure)
    contrast = {}
    for name, text in texts.items():
        value = named_value(text, levels)
        if value is None:
            choices = f"one of {listing(levels, most=20)}" if levels else "a number"
            raise InputError(
                f"--{name} {text!r} is not a value of {arguments.exposure!r}. Give {choices}."
            )
        contrast[name] = value
    if len(set(contrast.values())) < len(contrast):
        raise InputError("--reference and --exposed are the same. Give two different values.")
    return contrast
