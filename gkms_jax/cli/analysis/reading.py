"""From flags to the data in the user's files."""

import hashlib
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path

import pandas as pd

from gkms_jax.aliases import Settings
from gkms_jax.cli.flags.inputs import could_be_survival
from gkms_jax.cli.flags.values import given
from gkms_jax.errors import InputError, listing
from gkms_jax.readers.joining.inputs import Inputs, read_inputs
from gkms_jax.readers.joining.request import Request
from gkms_jax.readers.tables.cells import Conventions
from gkms_jax.result import Selection
from gkms_jax.study import outcomes as outcome_encoding
from gkms_jax.study.notes import Note

FILE_FLAGS = ("image_ids", "groups", "parcels", "positions")
FILE_LIST_FLAGS = ("tables", "mediators", "mask", "atlas", "mesh")


def read(arguments: Namespace) -> Inputs:
    if arguments.mediators and not any(map(_looks_like_path, arguments.mediators)):
        raise InputError(
            f"--mediators found no file {listing(arguments.mediators)}. For columns use --columns."
        )
    return read_inputs(request_from(arguments))


def _looks_like_path(name: str) -> bool:
    return any(mark in name for mark in "./*") or Path(name).exists()


def request_from(arguments: Namespace) -> Request:
    values = dict(vars(arguments))
    values["outcomes"] = [name for names in arguments.outcome for name in names]
    values["conventions"] = Conventions(
        tuple(arguments.missing),
        tuple(arguments.not_missing),
        arguments.decimal,
        arguments.at_limit,
    )
    return Request(**{field.name: values[field.name] for field in fields(Request)})


def with_reading_notes(result: Selection, notes: Sequence[Note]) -> Selection:
    """The result with the readers' notes and warnings before its own."""
    warnings = dict.fromkeys(note.message for note in notes if note.kind == "warning")
    plain = [note for note in notes if note.kind != "warning"]
    study = replace(result.study, notes=(*plain, *result.notes))
    return replace(result, study=study, warnings=(*warnings, *result.warnings))


def check_outcomes(arguments: Namespace, outcomes: list[list[str]], roles: pd.DataFrame) -> None:
    """Refuse now any outcome that its own analysis would refuse later."""
    for names in arguments.outcome:
        if names not in outcomes and could_be_survival(arguments, names):
            _refuse_time_and_event(names, roles)
    for names in outcomes:
        known = roles[names].dropna()
        if known.empty:
            raise InputError(
                f"The outcome {listing(names)} has no value for any subject. Choose another."
            )
        outcome_encoding.outcome(known, arguments.family)


def _refuse_time_and_event(names: list[str], roles: pd.DataFrame) -> None:
    times, events = (set(roles[name].dropna().tolist()) for name in names)
    if events <= {0, 1} and len(times) > 2:
        raise InputError(
            f"{listing(names)} could be a time and an event, or two outcomes. For survival add "
            "--family cox; otherwise give each its own --outcome."
        )


def provenance_of(arguments: Namespace) -> Settings:
    """The command, and a checksum of each file that it names."""
    checksums = {}
    listed = [name for names in given(arguments, *FILE_LIST_FLAGS).values() for name in names]
    for name in (*listed, *given(arguments, *FILE_FLAGS).values()):
        path = Path(name).expanduser()
        if path.is_file():
            with path.open("rb") as file:
                checksums[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return {"command": arguments.command_line, "sha256": checksums}
