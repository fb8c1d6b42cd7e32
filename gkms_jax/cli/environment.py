"""JAX settings for a process that is ours alone. The library sets none; the user's own win."""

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
    folder = None if is_users else private_cache()
    if folder is None:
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


def release_the_cpu() -> bool:
    """Lift a JAX_PLATFORMS that leaves out the CPU. Returns whether there was one."""
    allowed = os.environ.get("JAX_PLATFORMS", "")
    if not allowed or "cpu" in allowed.split(",") or "jax" in sys.modules:
        return False
    del os.environ["JAX_PLATFORMS"]
    return True


def private_cache() -> Path | None:
    """The cache folder, made if needed; None if it is off, or others could put programs in it."""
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
        own = folder.lstat()
        outer = base.stat()
    except (OSError, RuntimeError):  # a home that is missing or read-only
        return None
    is_ours = own.st_uid == outer.st_uid == os.getuid()
    others_can_enter = own.st_mode & 0o077
    others_can_replace = outer.st_mode & 0o022
    if is_ours and not others_can_enter and not others_can_replace:
        return folder
    print(
        f"gkms: warning: other users could change {folder}, so compiled programs are not kept. "
        "Make it and its parent yours alone (chmod 700), "
        "or set GKMS_CACHE to another folder or to off.",
        file=sys.stderr,
    )
    return None


def prune(folder: Path, most_bytes: int) -> None:
    """Delete the entries that were used longest ago, beyond the limit, and any that are empty.

    JAX's own limit takes a lock and lists the whole folder for each program that it writes.
    """
    with suppress(OSError):  # another run may be pruning too
        stats = {entry: entry.stat() for entry in folder.glob(ENTRIES)}
        last_used = {entry: max(stat.st_atime, stat.st_mtime) for entry, stat in stats.items()}
        total = 0
        for entry in sorted(stats, key=last_used.__getitem__, reverse=True):
            size = stats[entry].st_size
            total += size
            if total > most_bytes or size == 0:
                entry.unlink()
