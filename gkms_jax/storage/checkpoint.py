"""A sweep's finished replicates on disk. docs/sweeps.md describes the format."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from filelock import FileLock, Timeout

from gkms_jax.aliases import FilePath, Settings
from gkms_jax.errors import InputError
from gkms_jax.storage.durable import draft_of, write_whole
from gkms_jax.version import RESULTS_VERSION

FORMAT = 1
MANIFEST = "sweep.json"
ROWS = "replicates.jsonl"
LOCK = ".sweep.lock"

#: One replicate's result, in plain JSON types.
Row = dict[str, Any]


class Checkpoint(NamedTuple):
    rows: list[Row]  # those already there
    append: Callable[[list[Row]], None]
    is_outdated: bool  # some rows are from a release that gave other results


@contextmanager
def opened(folder: FilePath | None, manifest: Settings) -> Iterator[Checkpoint]:
    """Without a folder nothing is stored."""
    if folder is None:
        yield Checkpoint([], lambda rows: None, is_outdated=False)
        return
    folder = Path(folder).expanduser()
    _check_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        results = RESULTS_VERSION
        if (folder / MANIFEST).exists():
            stored = _parse((folder / MANIFEST).read_bytes(), folder / MANIFEST)
            _check_continues(folder, stored, manifest)
            results = stored.get("results", 1)
        text = json.dumps({"format": FORMAT, "results": results, **manifest}, indent=1)
        write_whole(folder / MANIFEST, text.encode())
        with open(folder / ROWS, "a+b") as file:
            rows = _recover_rows(file, folder / ROWS)
            yield Checkpoint(rows, partial(_append, file), results != RESULTS_VERSION)


def _check_folder(folder: Path) -> None:
    ours = (folder / LOCK, draft_of(folder / MANIFEST))
    holds_others = folder.is_dir() and any(entry not in ours for entry in folder.iterdir())
    if folder.is_file() or (holds_others and not (folder / MANIFEST).exists()):
        raise InputError(f"{folder} exists and is not a sweep's folder. Give a new or empty one.")


def _locked(folder: Path) -> AbstractContextManager[object]:
    try:
        return FileLock(folder / LOCK).acquire(timeout=0)
    except Timeout as error:
        raise InputError(
            f"Another sweep is writing to {folder}. Wait for it, or give another folder."
        ) from error


def _recover_rows(file: BinaryIO, path: Path) -> list[Row]:
    """Read the complete lines, and cut off the half line that a killed sweep may have left."""
    file.seek(0)
    complete, newline, _ = file.read().rpartition(b"\n")
    rows = [_parse(line, path) for line in complete.splitlines()]
    file.truncate(len(complete) + len(newline))
    return rows


def _append(file: BinaryIO, rows: list[Row]) -> None:
    file.write("".join(json.dumps(row) + "\n" for row in rows).encode())
    file.flush()
    os.fsync(file.fileno())


def _check_continues(folder: Path, stored: Settings, wanted: Settings) -> None:
    """A sweep may add cells, targets, methods and replicates to a stored one, but change none."""
    if stored.get("format") != FORMAT:
        raise InputError(
            f"{folder} has checkpoint format {stored.get('format')}, not {FORMAT}. "
            "Upgrade gkms_jax."
        )

    def as_stored(method: str) -> str:
        """The default lasso of earlier results cross-validated, and is written so."""
        if stored.get("results", 1) >= 3:
            return method
        return method.replace("penalty='auto'", "penalty='cv'").replace("folds=None", "folds=5")

    changed = [name for name in ("setting", "seed") if stored[name] != wanted[name]]
    for axis, values in stored["grid"].items():
        if axis not in wanted["grid"] or any(v not in wanted["grid"][axis] for v in values):
            changed.append(axis)
    for name, method in stored["methods"].items():
        if as_stored(wanted["methods"].get(name, "")) != as_stored(method):
            changed.append(name)
    changed += [axis for axis in wanted["grid"] if axis not in stored["grid"]]
    if changed:
        raise InputError(
            f"{folder} holds a sweep with other settings ({', '.join(changed)}; "
            f"see its {MANIFEST}). "
            "Repeat or extend those settings to resume, or give another folder."
        )


def _parse(text: bytes, path: Path) -> dict[str, Any]:
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(
            f"{path} is damaged ({error}). Restore it, or give another folder."
        ) from error
