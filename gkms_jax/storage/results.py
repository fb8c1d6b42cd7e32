"""The result folder, saved all or nothing and loaded whole. docs/results.md gives the format."""

import os
import warnings
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from zipfile import BadZipFile

import pandas as pd

from gkms_jax.aliases import FilePath, Settings
from gkms_jax.effects.record import Effects, heading, is_overall, says_more
from gkms_jax.errors import GkmsWarning, InputError, listing
from gkms_jax.result import Selection, tested_rows
from gkms_jax.result.wording import headline
from gkms_jax.storage import archive, atomic, tagged_json
from gkms_jax.storage import effects as stored_effects
from gkms_jax.storage import study as stored_study
from gkms_jax.storage.atomic import MANIFEST
from gkms_jax.storage.maps import MAPS, map_files
from gkms_jax.storage.spreadsheet import csv_bytes
from gkms_jax.version import __version__

FORMAT = "gkms_jax result"
FORMAT_VERSION = 3
DATA = "result.npz"
TABLES = ("mediators.csv", "regions.csv", *stored_effects.TABLES)
FILES = (MANIFEST, DATA, "report.html", *TABLES, *MAPS)


def save(
    result: Selection | Effects,
    folder: FilePath,
    *,
    effects: Effects | None = None,
    overwrite: bool = False,
    provenance: Settings | None = None,
) -> None:
    """Write a result's tables, report, settings and data to a folder, all or nothing.

    Args:
        result: from `select` or a comparator, whose overall effects are then saved too; or effects
            by themselves.
        folder: made if needed. Files in it that are not part of a result are never touched.
        effects: of `result`, from `estimate_effects` or `overall_effects`.
        overwrite: replace a result that is already there.
        provenance: anything to record in run.json, such as the command and the input files.
    """
    _check_records(result, effects, provenance)
    folder = Path(folder).expanduser()
    check_destination(folder, overwrite)
    if isinstance(result, Effects):
        files = _files_of_effects(result, provenance)
    else:
        files = _files(result, effects, provenance)
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with atomic.locked(folder):
            atomic.replace_files(folder, files, earlier=_replaceable_files(folder, overwrite))
    except OSError as error:
        raise InputError(
            f"The result could not be written to {folder}: {error}. "
            "An earlier result there is kept. "
            "Free some space, close any program that has its files open, or choose another folder."
        ) from error
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()  # succeeds only if nothing arrived


def load(folder: FilePath) -> tuple[Selection | None, Effects | None]:
    """Read a saved result and its effects, with None for one not saved. Nothing is unpickled."""
    folder = Path(folder).expanduser()
    if not os.path.isdir(folder):
        raise InputError(f"{folder} is not a folder. Give the folder that holds {MANIFEST}.")
    try:
        with atomic.locked(folder):
            if not (folder / MANIFEST).exists():
                atomic.recover(folder)
            run = _read_manifest(folder)
            changed = [name for name in (DATA, *TABLES) if not _is_as_saved(folder / name, run)]
            if DATA in changed:
                raise _damaged(folder, f"{DATA} is missing or has changed")
            loaded = _records(run, archive.unpack((folder / DATA).read_bytes()))
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"The result in {folder} cannot be read: {error}. Check its permissions."
        ) from error
    except (AttributeError, BadZipFile, KeyError, TypeError, ValueError) as error:
        raise _damaged(folder, f"an entry is missing or malformed ({error!r})") from error
    if changed:
        message = (
            f"{listing(changed)} in {folder} changed after saving. "
            "The result was loaded as first saved."
        )
        warnings.warn(message, GkmsWarning, stacklevel=2)
    return loaded


def check_destination(folder: FilePath, overwrite: bool = False) -> None:
    """Refuse now, before any long work, a folder that `save` would refuse."""
    folder = Path(folder).expanduser().absolute()
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not os.path.isdir(existing):
        raise InputError(
            f"{existing} is not a folder, so no result can go in it. Choose another name."
        )
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} cannot be written to. Choose another folder for the result.")
    if existing == folder:
        with atomic.locked(folder):
            _replaceable_files(folder, overwrite)


def _check_records(result: object, effects: Effects | None, provenance: Settings | None) -> None:
    if provenance is not None and not isinstance(provenance, dict):
        raise InputError("provenance must be a dict, such as {'note': 'my run'}.")
    if isinstance(result, Effects):
        if effects is not None:
            raise InputError(
                "A folder holds one set of effects. Give each its own, without effects=."
            )
        if "exposure" not in result.settings:
            raise InputError(
                "These effects are from an earlier release. Save them with their result."
            )
        return
    if not isinstance(result, Selection):
        raise InputError(
            "result must be the Selection that select returns, or Effects, not "
            f"{type(result).__name__}."
        )
    if effects is not None and not isinstance(effects, Effects):
        raise InputError(
            f"effects must be the Effects from estimate_effects, not {type(effects).__name__}."
        )
    if effects is not None:
        estimated = set(effects.table.index.get_level_values("mediator"))
        selected = tested_rows(result).query("selected")
        allowed = {*selected.index, *selected.get("group", ()), *result.study.unselected_names}
        owner = dict(result.study.indicators)
        if not {owner.get(name, name) for name in estimated} <= allowed:
            raise InputError(
                "effects has mediators that this result did not select. "
                "Use estimate_effects(result)."
            )


def _replaceable_files(folder: Path, overwrite: bool) -> list[str]:
    """The earlier result's files, by its manifest: a mediators.csv may be the user's input."""
    atomic.recover(folder)
    present = [name for name in FILES if os.path.lexists(folder / name)]
    try:
        ours = {MANIFEST, *_read_manifest(folder)["files"]}
    except (InputError, KeyError, OSError, TypeError):
        ours = set()
    foreign = [name for name in present if name not in ours or (folder / name).is_dir()]
    if foreign:
        raise InputError(
            f"{folder} has {listing(foreign)}, which a result would replace but which cannot be "
            "recognised as part of an earlier one. Choose another folder, or move these away."
        )
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds a result. "
            "Choose another folder, or replace it with overwrite=True (--overwrite)."
        )
    return present


def _files(
    result: Selection, effects: Effects | None, provenance: Settings | None
) -> dict[str, bytes]:
    from gkms_jax.report.page import page  # here, so that loading does not import matplotlib

    result, overall = _with_overall(result, effects)
    if effects is not None and is_overall(effects):
        overall = effects
        effects = None
    files = {"mediators.csv": csv_bytes(result.table)}
    for estimated in filter(None, (effects, overall)):
        files |= stored_effects.csv_files(estimated)
    if result.regions is not None:
        files["regions.csv"] = csv_bytes(_with_effects(result.regions, effects))
    files |= map_files(result)
    run = _manifest(result, effects) | {"overall": stored_effects.description(overall)}
    shown = effects if effects is not None and says_more(effects, overall) else None
    report = page(result, shown, provenance, overall)
    return _completed(files, report, _data(result, effects), run | {"provenance": provenance})


def _files_of_effects(effects: Effects, provenance: Settings | None) -> dict[str, bytes]:
    from gkms_jax.report.page import effects_page

    run = {
        "summary": heading(effects)[0],
        "versions": {"gkms_jax": __version__},
        "effects": stored_effects.description(effects),
        "provenance": provenance,
    }
    data = {"effects": stored_effects.to_tree(effects)}
    return _completed(
        stored_effects.csv_files(effects), effects_page(effects, provenance), data, run
    )


def _completed(
    tables: dict[str, bytes], report: str, data: archive.Tree, run: Settings
) -> dict[str, bytes]:
    files = tables | {"report.html": report.encode(errors="backslashreplace")}
    files[DATA] = archive.pack(data)
    checksums = {name: sha256(content).hexdigest() for name, content in files.items()}
    run = {"format": FORMAT, "format_version": FORMAT_VERSION} | run | {"files": checksums}
    return files | {MANIFEST: tagged_json.dumps(run, indent=2)}


def _with_overall(result: Selection, effects: Effects | None) -> tuple[Selection, Effects | None]:
    """A selection is saved even if its overall effects cannot be estimated."""
    from gkms_jax.effects.overall import overall_beside, with_overall

    if result.study.pool is not None:
        try:
            result = with_overall(result)
        except InputError as error:
            warnings.warn(f"No overall effects were saved. {error}", GkmsWarning, stacklevel=4)
    return result, overall_beside(result, effects)


def _with_effects(regions: pd.DataFrame, effects: Effects | None) -> pd.DataFrame:
    """With several contrasts a region has several effects, which stay in their own table."""
    if effects is None or effects.table.index.nlevels > 1:
        return regions
    table = effects.table.drop(columns="selected", errors="ignore")  # regions has its own
    return regions.join(table.rename_axis(regions.index.name))


def _manifest(result: Selection, effects: Effects | None) -> Settings:
    study = result.study
    return {
        "summary": headline(result),
        "method": result.method,
        "fdr": result.fdr,
        "threshold": result.threshold,
        "seed": result.settings.get("seed"),
        "subjects": len(study.rows),
        "subjects_held_out": 0 if result.held_out is None else int(result.held_out.sum()),
        "candidates": len(result.table),
        "selected": result.selected,
        "settings": result.settings,
        "versions": {"gkms_jax": __version__} | result.settings.get("versions", {}),
        "devices": result.devices,
        "diagnostics": result.diagnostics,
        "warnings": list(result.warnings),
        "dropped": {kind: _dropped(result, kind) for kind in ("rows", "mediators", "confounders")},
        "notes": [note.message for note in result.notes],
        "effects": stored_effects.description(effects),
    }


def _dropped(result: Selection, kind: str) -> list[Settings]:
    notes = [note for note in result.notes if note.kind == kind]
    return [{"reason": note.message, "labels": list(note.items)} for note in notes]


def _data(result: Selection, effects: Effects | None) -> archive.Tree:
    return {
        "table": result.table,
        "held_out": result.held_out,
        "regions": result.regions,
        "study": stored_study.to_tree(result.study),
        "effects": stored_effects.to_tree(effects),
    }


def _records(run: Settings, data: archive.Tree) -> tuple[Selection | None, Effects | None]:
    """The inverse of `_manifest` and `_data`."""
    effects = stored_effects.from_tree(data["effects"], run["effects"])
    if "study" not in data:
        return None, effects
    result = Selection(
        table=data["table"],
        threshold=run["threshold"],
        fdr=run["fdr"],
        method=run["method"],
        study=stored_study.from_tree(data["study"]),
        settings=run["settings"],
        devices=run["devices"],
        diagnostics=run["diagnostics"],
        warnings=tuple(run["warnings"]),
        held_out=data["held_out"],
        regions=data.get("regions"),
    )
    return result, effects


def _read_manifest(folder: Path) -> Settings:
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder} has no {MANIFEST}. Give a folder that gkms.save or gkms select wrote."
        )
    try:
        run = tagged_json.loads((folder / MANIFEST).read_bytes())
    except ValueError as error:
        raise _damaged(folder, f"{MANIFEST} is not valid JSON ({error})") from error
    if not isinstance(run, dict) or run.get("format") != FORMAT:
        raise InputError(
            f"{folder / MANIFEST} is not from a gkms_jax result. Check the folder's name."
        )
    if run["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"The result in {folder} has format version {run['format_version']}, "
            f"and gkms_jax {__version__} reads up to version {FORMAT_VERSION}. Upgrade gkms_jax."
        )
    return run


def _is_as_saved(path: Path, run: Settings) -> bool:
    if path.name not in run["files"]:
        return True
    return path.is_file() and sha256(path.read_bytes()).hexdigest() == run["files"][path.name]


def _damaged(folder: Path, cause: str) -> InputError:
    return InputError(
        f"The result in {folder} is damaged: {cause}. Restore it, or run the analysis again."
    )
