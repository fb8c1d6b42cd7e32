"""JAX settings for a process that is ours alone. The library sets none, and the user's own always win."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

MOST_CACHE_BYTES = 500_000_000
ENTRIES = "*-cache"  # how JAX names them


@contextmanager
def jax_environment() -> Iterator[None]:
    """Share the GPU with xgboost, and keep compiled programs between runs."""
    if "jax" in sys.modules:  # called from a program that has made its own choices
        yield
        return
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    is_users = {"JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE"} & os.environ.keys()
    if is_users or (folder := private_cache()) is None:
        yield
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES", "-1")
    before = set(folder.glob(ENTRIES))
    with warnings.catch_warnings():
        # JAX compiles afresh when the cache fails, so the user has nothing to act on.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        try:
            yield
        except (KeyboardInterrupt, OSError):
            # JAX's writes are not atomic, and it never replaces an entry that was cut short.
            with suppress(OSError, ValueError):
                max(set(folder.glob(ENTRIES)) - before, key=os.path.getmtime).unlink()
            raise
        finally:
            prune(folder, MOST_CACHE_BYTES)


def private_cache() -> Path | None:
    """The cache folder, made if needed; None if it is off, or if anyone else could put programs in it."""
    chosen = os.environ.get("GKMS_CACHE", "")
    if chosen.lower() in ("off", "0") or not hasattr(os, "getuid"):
        return None
    try:
        shared = Path(os.environ.get("XDG_CACHE_HOME", ""))
        shared = shared if shared.is_absolute() else Path.home() / ".cache"
        base = Path(chosen).expanduser() if chosen else shared / "gkms_jax"
        base.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = base.resolve() / "compiled"
        folder.mkdir(mode=0o700, exist_ok=True)
        own, outer = folder.lstat(), base.stat()
    except (OSError, RuntimeError):  # a home that is missing or read-only
        return None
    if (
        {own.st_uid, outer.st_uid} == {os.getuid()}
        and not own.st_mode & 0o077
        and not outer.st_mode & 0o022
    ):
        return folder
    print(
        f"gkms: warning: other users could change {folder}, so compiled programs are not kept. Make it and "
        "its parent yours alone (chmod 700), or set GKMS_CACHE to another folder or to off.",
        file=sys.stderr,
    )
    return None


def prune(folder: Path, most_bytes: int) -> None:
    """Delete the entries that were used longest ago, beyond the limit, and any that are empty.

    JAX's own limit takes a lock and lists the whole folder for each program that it writes.
    """
    with suppress(OSError):  # another run may be pruning too
        entries = [(entry.stat(), entry) for entry in folder.glob(ENTRIES)]
        total = 0
        for about, entry in sorted(
            entries, key=lambda pair: -max(pair[0].st_atime, pair[0].st_mtime)
        ):
            total += about.st_size
            if total > most_bytes or not about.st_size:
                entry.unlink()
