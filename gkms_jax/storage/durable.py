"""Writes that a full disk or a kill cannot leave looking finished."""

import os
from pathlib import Path


def write_synced(path: Path, content: bytes) -> None:
    """A full disk shows here, and not after the caller has moved on."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def write_whole(path: Path, content: bytes) -> None:
    """Readers see the old file or the new one, never part of one."""
    draft = draft_of(path)
    try:
        write_synced(draft, content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")
