"""Replace some files of a folder, all or none, and leave its other files alone.

Renaming the whole folder would be simpler, but it may be the working directory or hold the user's
own files. So the new files are written to `.gkms-saving/new`, the old ones move to
`.gkms-saving/old`, and the new ones move in. The manifest leaves first and arrives last: a folder
that has one is whole.
"""

import os
import shutil
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gkms_jax.storage.durable import write_synced

MANIFEST = "run.json"
WORKSPACE = ".gkms-saving"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for other readers and writers, where the file system can lock. A kill unlocks it."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def replace_files(folder: Path, files: dict[str, bytes], earlier: Collection[str]) -> None:
    """Put `files`, with their manifest, in place of the `earlier` ones. Lock and recover first."""
    new = folder / WORKSPACE / "new"
    old = folder / WORKSPACE / "old"
    try:
        new.mkdir(parents=True)
        for name, content in files.items():
            write_synced(new / name, content)
        write_synced(folder / WORKSPACE / "arriving", "\n".join(files).encode())
        old.mkdir()
        for name in reversed(_manifest_last(earlier)):
            os.replace(folder / name, old / name)
        for name in _manifest_last(files):
            os.replace(new / name, folder / name)
    finally:
        recover(folder)


def recover(folder: Path) -> None:
    """Undo a replacement that stopped short, and tidy up. This too can be stopped and repeated."""
    workspace = folder / WORKSPACE
    new = workspace / "new"
    old = workspace / "old"
    arriving = workspace / "arriving"
    if old.is_dir() and (new / MANIFEST).exists():
        for name in arriving.read_text().splitlines():
            if not (new / name).exists() and (folder / name).exists():
                os.replace(folder / name, new / name)
        for name in _manifest_last(os.listdir(old)):
            os.replace(old / name, folder / name)
        old.rmdir()
    shutil.rmtree(workspace, ignore_errors=True)


def _manifest_last(names: Collection[str]) -> list[str]:
    return sorted(names, key=lambda name: name == MANIFEST)
