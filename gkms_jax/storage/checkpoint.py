"""A sweep's finished replicates on disk. docs/sweeps.md describes the format."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from gkms_jax.errors import InputError
from gkms_jax.simulation.replicates import Row
from gkms_jax.storage.durable import draft_of, write_whole

FORMAT = 1
MANIFEST, ROWS, LOCK = "sweep.json", "replicates.jsonl", ".sweep.lock"


@contextmanager
def opened(
    folder: Any, manifest: dict[str, Any]
) -> Iterator[tuple[list[Row], Callable[[list[Row]], None]]]:
    """The rows already there, and a function that adds rows. Without a folder nothing is stored."""
    if folder is None:
        yield [], lambda rows: None
        return
    folder = Path(folder).expanduser()
    ours = (folder / LOCK, draft_of(folder / MANIFEST))
    foreign = folder.is_dir() and any(entry not in ours for entry in folder.iterdir())
    if folder.is_file() or (foreign and not (folder / MANIFEST).exists()):
        raise InputError(f"{folder} exists and is not a sweep's folder. Give a new or empty one.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / LOCK).acquire(timeout=0)
    except Timeout as error:
        raise InputError(
            f"Another sweep is writing to {folder}. Wait for it, or give another folder."
        ) from error
    with lock:
        if (folder / MANIFEST).exists():
            _check_continues(folder, manifest)
        write_whole(
            folder / MANIFEST, json.dumps({"format": FORMAT, **manifest}, indent=1).encode()
        )
        with open(folder / ROWS, "a+b") as file:
            file.seek(0)
            whole = file.read().rpartition(b"\n")[0]
            earlier = [_parse(line, folder / ROWS) for line in whole.splitlines()]
            file.truncate(len(whole) + bool(whole))  # a kill may have left half a line

            def append(rows: list[Row]) -> None:
                file.write("".join(json.dumps(row) + "\n" for row in rows).encode())
                file.flush()
                os.fsync(file.fileno())

            yield earlier, append


def _check_continues(folder: Path, wanted: dict[str, Any]) -> None:
    """A sweep may add cells, targets, methods and replicates to a stored one, and change nothing."""
    stored = _parse((folder / MANIFEST).read_bytes(), folder / MANIFEST)
    if stored.get("format") != FORMAT:
        raise InputError(
            f"{folder} has checkpoint format {stored.get('format')}, not {FORMAT}. Upgrade gkms_jax."
        )
    differences = [name for name in ("setting", "seed") if stored[name] != wanted[name]]
    for kind in ("grid", "methods"):
        for name, old in stored[kind].items():
            new = wanted[kind].get(name)
            if new is None or not (
                all(value in new for value in old) if kind == "grid" else old == new
            ):
                differences.append(name)
    differences += [name for name in wanted["grid"] if name not in stored["grid"]]
    if differences:
        raise InputError(
            f"{folder} holds a sweep with other settings ({', '.join(differences)}; see its {MANIFEST}). "
            "Repeat or extend those settings to resume, or give another folder."
        )


def _parse(text: bytes, path: Path) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(
            f"{path} is damaged ({error}). Restore it, or give another folder."
        ) from error
