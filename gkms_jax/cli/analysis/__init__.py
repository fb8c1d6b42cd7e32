"""The work of `gkms select`: check, read, select, estimate, save.

JAX is imported only once the files are read.
"""

import itertools
import re
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gkms_jax.cli.analysis.effects import check_outcome_scale, effect_options, with_effects
from gkms_jax.cli.analysis.groups import groups_from
from gkms_jax.cli.analysis.levels import with_event
from gkms_jax.cli.analysis.reading import check_outcomes, provenance_of, read, with_reading_notes
from gkms_jax.cli.analysis.selection import select
from gkms_jax.cli.flags.inputs import outcome_columns
from gkms_jax.cli.messages import with_flags
from gkms_jax.effects.record import Effects
from gkms_jax.errors import GkmsWarning
from gkms_jax.report.rendering import phrased_by
from gkms_jax.result import Selection
from gkms_jax.storage.results import check_destination, save


class Analysis(NamedTuple):
    result: Selection
    effects: Effects | None
    overall: Effects | None
    folder: Path


def analyses(arguments: Namespace) -> Iterator[Analysis]:
    """Run and save each analysis in turn, after refusing all that can be refused."""
    outcomes = outcome_columns(arguments)
    pairs = list(itertools.product(arguments.exposure, outcomes))
    folders = _folders(Path(arguments.out).expanduser(), arguments.exposure, outcomes)
    for folder in folders:
        check_destination(folder, arguments.overwrite)
    inputs = with_event(arguments, outcomes, read(arguments))
    check_outcomes(arguments, outcomes, inputs.roles)
    for names in outcomes:
        check_outcome_scale(arguments, inputs.roles[names])
    # Each analysis sees the flags as if it had the only exposure.
    flags = {name: Namespace(**vars(arguments) | {"exposure": name}) for name in arguments.exposure}
    options = {name: effect_options(own, inputs.roles) for name, own in flags.items()}
    groups, group_notes = groups_from(arguments, inputs.mediators)
    provenance = provenance_of(arguments)
    in_flags = partial(with_flags, known=vars(arguments))

    for (exposure, outcome), folder in zip(pairs, folders, strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GkmsWarning)  # the records keep them, and are printed
            result = select(flags[exposure], inputs, outcome, groups)
            result = with_reading_notes(result, (*inputs.notes, *group_notes))
            result, effects, overall = with_effects(arguments, result, options[exposure])
        result = _reworded(result, in_flags)
        effects, overall = (own and _reworded_effects(own, in_flags) for own in (effects, overall))
        with phrased_by(in_flags):
            saved = effects or overall
            save(
                result, folder, effects=saved, overwrite=arguments.overwrite, provenance=provenance
            )
        yield Analysis(result, effects, overall, folder)


def _reworded(result: Selection, worded: Callable[[str], str]) -> Selection:
    """So that the advice in the saved tables and in run.json is in flags too."""
    notes = tuple(replace(note, message=worded(note.message)) for note in result.notes)
    study = replace(result.study, notes=notes)
    return replace(result, study=study, warnings=tuple(map(worded, result.warnings)))


def _reworded_effects(effects: Effects, worded: Callable[[str], str]) -> Effects:
    settings = effects.settings | {"warnings": list(map(worded, effects.settings["warnings"]))}
    remarks = {table: list(map(worded, own)) for table, own in effects.remarks.items()}
    notes = tuple(map(worded, effects.notes))
    return replace(effects, notes=notes, settings=settings, remarks=remarks)


def _folders(out: Path, exposures: list[str], outcomes: list[list[str]]) -> list[Path]:
    """A folder for each of several exposures, and in it one for each of several outcomes."""
    inner = _subfolders([columns[0] for columns in outcomes])
    return [out / one / other for one in _subfolders(exposures) for other in inner]


def _subfolders(columns: list[str]) -> list[str]:
    if len(columns) == 1:
        return [""]
    names = list(map(_folder_name, columns))
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{number}_{name}" for number, name in enumerate(names, start=1)]
    return names


def _folder_name(column: str) -> str:
    safe = re.sub(r"[^\w.-]+", "_", column)
    return safe[:80].strip("._") or "outcome"
