"""The work of `gkms select`: check, read, select, estimate, save. JAX is imported once the files are read."""

import hashlib
import re
import warnings
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

import gkms_jax as gkms
from gkms_jax.cli.flags import EFFECTS_ONLY, GKMS_ONLY, given, outcome_columns
from gkms_jax.cli.messages import with_flags
from gkms_jax.effects.record import Effects
from gkms_jax.errors import GkmsWarning, InputError, listing
from gkms_jax.readers.joining.inputs import Inputs, Request, read_inputs
from gkms_jax.readers.tables.cells import Conventions
from gkms_jax.readers.tables.groups import read_groups
from gkms_jax.readers.tables.sheet import fold
from gkms_jax.readers.text.notation import is_number
from gkms_jax.result import Selection
from gkms_jax.storage.results import check_destination, save
from gkms_jax.study import encoding
from gkms_jax.study.notes import Note
from gkms_jax.study.prepare import prepare
from gkms_jax.study.space import Voxels


def analyses(arguments: Namespace) -> Iterator[tuple[Selection, Effects | None, Path]]:
    """Run and save each outcome's analysis in turn. What can be refused early is refused before the first."""
    outcomes = outcome_columns(arguments)
    folders = _folders(Path(arguments.out).expanduser(), outcomes)
    for folder in folders:
        check_destination(folder, arguments.overwrite)
    if arguments.mediators and not any(
        set(name) & set("./*") or Path(name).exists() for name in arguments.mediators
    ):
        raise InputError(
            f"--mediators found no file {listing(arguments.mediators)}. For columns use --columns."
        )
    inputs = read_inputs(request_from(arguments))
    _check_outcomes(arguments, outcomes, inputs.roles)
    effect_options = given(arguments, *EFFECTS_ONLY, "seed") | _contrast(arguments, inputs.roles)
    groups, group_notes = _groups(arguments, inputs)
    provenance = _provenance(arguments)

    for outcome, folder in zip(outcomes, folders, strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GkmsWarning)  # the records keep them, and are printed
            result = _selection(arguments, inputs, outcome, groups)
            notes = (*inputs.notes, *group_notes, *result.notes)
            result, effects = replace(result, study=replace(result.study, notes=notes)), None
            if not arguments.no_effects:
                result, effects = _with_effects(arguments, result, effect_options)
        save(result, folder, effects=effects, overwrite=arguments.overwrite, provenance=provenance)
        yield result, effects, folder


def request_from(arguments: Namespace) -> Request:
    values: dict[str, Any] = vars(arguments) | {
        "outcomes": [name for names in arguments.outcome for name in names],
        "conventions": Conventions(
            tuple(arguments.missing), tuple(arguments.not_missing), arguments.decimal
        ),
    }
    return Request(**{field.name: values[field.name] for field in fields(Request)})


def _folders(out: Path, outcomes: list[list[str]]) -> list[Path]:
    if len(outcomes) == 1:
        return [out]
    names = [
        re.sub(r"[^\w.-]+", "_", columns[0])[:80].strip("._") or "outcome" for columns in outcomes
    ]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{number}_{name}" for number, name in enumerate(names, start=1)]
    return [out / name for name in names]


def _check_outcomes(arguments: Namespace, outcomes: list[list[str]], roles: pd.DataFrame) -> None:
    for names in arguments.outcome:
        if (
            len(names) == 2
            and names not in outcomes
            and arguments.family == "auto"
            and not arguments.visit
        ):
            time, event = (set(roles[name].dropna().tolist()) for name in names)
            if event <= {0, 1} and len(time) > 2:
                raise InputError(
                    f"{listing(names)} could be a time and an event, or two outcomes. For survival add "
                    "--family cox; otherwise give each its own --outcome."
                )
    for names in outcomes:
        if (known := roles[names].dropna()).empty:
            raise InputError(
                f"The outcome {listing(names)} has no value for any subject. Choose another."
            )
        encoding.outcome(known, arguments.family)


def _contrast(arguments: Namespace, roles: pd.DataFrame) -> dict[str, Any]:
    """--reference and --exposed as the exposure spells them. Slips surface before the selection."""
    contrast = given(arguments, "reference", "exposed")
    if not contrast or (exposure := roles[[arguments.exposure]].dropna()).empty:
        return {}
    levels = encoding.exposure(exposure)[1]
    spellings = {fold(str(level)): level for level in levels} | {
        str(level): level for level in levels
    }
    for name, text in contrast.items():
        number = float(text.replace(",", ".")) if is_number(text) else None
        level = spellings.get(
            text, spellings.get(fold(text), number if not levels or number in levels else None)
        )
        if level is None:
            choices = f"one of {listing(levels, most=20)}" if levels else "a number"
            raise InputError(
                f"--{name} {text!r} is not a value of {arguments.exposure!r}. Give {choices}."
            )
        contrast[name] = level
    if len(set(contrast.values())) < len(contrast):
        raise InputError("--reference and --exposed are the same. Give two different values.")
    return contrast


def _groups(arguments: Namespace, inputs: Inputs) -> tuple[Any, list[Note]]:
    mediators = inputs.mediators
    if arguments.groups in (None, "auto"):
        return (mediators.regions if arguments.atlas else arguments.groups), []
    frame = pd.DataFrame(mediators.values if isinstance(mediators, Voxels) else mediators)
    return read_groups(arguments.groups, frame.columns.tolist(), arguments.encoding)


def _selection(arguments: Namespace, inputs: Inputs, outcome: list[str], groups: Any) -> Selection:
    data = {
        "exposure": inputs.roles[arguments.exposure],
        "mediators": inputs.mediators,
        "outcome": inputs.roles[outcome],
        "confounders": inputs.roles[arguments.confounders] if arguments.confounders else None,
    } | given(arguments, "family", "incomplete")
    if arguments.method == "gkms":
        client = arguments.scheduler if (arguments.draws or 1) > 1 else None
        options = given(arguments, *GKMS_ONLY, "fdr", "seed", "device")
        return gkms.select(**data, **options, groups=groups, client=client)
    from gkms_jax.backend import runtime
    from gkms_jax.comparators import methods as comparators

    with runtime.numerics(runtime.find_devices(arguments.device)[0]):
        return comparators.run(arguments.method, prepare(**data), **given(arguments, "fdr", "seed"))


def _with_effects(
    arguments: Namespace, result: Selection, options: dict[str, Any]
) -> tuple[Selection, Effects | None]:
    """The effects, or a warning that says why there are none: the selection is still worth saving."""
    client = arguments.scheduler if arguments.bootstrap != 0 else None
    try:
        return result, gkms.estimate_effects(
            result, **options, device=arguments.device, client=client
        )
    except InputError as error:
        reason = f"No effects were estimated. {with_flags(str(error), vars(arguments))}"
        return replace(result, warnings=(*result.warnings, reason)), None


def _provenance(arguments: Namespace) -> dict[str, Any]:
    extras = given(arguments, "mask", "atlas", "image_ids", "groups").values()
    checksums = {}
    for name in (*arguments.tables, *arguments.mediators, *extras):
        if (path := Path(name).expanduser()).is_file():
            with path.open("rb") as file:
                checksums[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return {"command": arguments.command_line, "sha256": checksums}
