"""Flags that name a level of a column."""

from argparse import Namespace
from collections.abc import Hashable, Sequence
from dataclasses import replace

import pandas as pd

from gkms_jax.errors import InputError, listing
from gkms_jax.readers.joining.inputs import Inputs
from gkms_jax.readers.text.notation import fold, is_number
from gkms_jax.study.notes import Note

MOST_CAUSES = 20


def named_value(text: str, levels: Sequence[Hashable]) -> Hashable | None:
    """The level that the text names, exactly or else loosely; or the number that it spells."""
    spellings = {fold(str(level)): level for level in levels}
    spellings |= {str(level): level for level in levels}
    for spelling in (text, fold(text)):
        if spelling in spellings:
            return spellings[spelling]
    if not is_number(text):
        return None
    number = float(text.replace(",", "."))
    return number if not levels or number in levels else None


def with_event(arguments: Namespace, outcomes: list[list[str]], inputs: Inputs) -> Inputs:
    """The inputs, with --event's level as the event of each binary or survival outcome."""
    if arguments.event is None:
        return inputs
    roles = inputs.roles.copy()
    notes = [Note("info", f"The outcome's level {arguments.event!r} was taken as the event.")]
    for *time, name in outcomes:
        column = inputs.roles[name]
        *others, event = _event_last(column, arguments.event, is_survival=bool(time))
        if time:
            roles[name] = (column == event).astype(float).mask(column.isna())
        else:
            roles[name] = pd.Categorical(column, [*others, event])
        if len(others) > 1:
            message = (
                f"The other values of {name!r} ({listing(others)}) count as censored, so the "
                "analysis is of the event's cause-specific hazard, not of its cumulative incidence."
            )
            notes.append(Note("info", message))
    return replace(inputs, roles=roles, notes=(*inputs.notes, *notes))


def _event_last(column: pd.Series, text: str, is_survival: bool) -> list[Hashable]:
    levels = column.dropna().unique().tolist()
    if is_survival and len(levels) > MOST_CAUSES:
        raise InputError(
            f"{column.name!r} has {len(levels)} different values, too many for a status. Give "
            "--outcome the time first, and then the status."
        )
    if not is_survival and len(levels) != 2:
        raise InputError(
            f"--event chooses between two levels, but {column.name!r} has {len(levels)} different "
            f"values ({listing(levels, most=3)}). Leave it out, recode that column as two, or "
            "add --family cox if it is a survival time or status."
        )
    event = named_value(text, levels)
    if event is None:
        raise InputError(
            f"--event {text!r} is not a value of {column.name!r}. Give one of {listing(levels)}."
        )
    return sorted(levels, key=lambda level: level == event)
