"""Compiled programs kept between runs, in a folder that is the user's alone."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import cast

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from gkms_jax.backend import traces
from gkms_jax.errors import GkmsWarning

MOST_BYTES = 500_000_000
ENTRIES = "*-cache"  # how JAX names them
STAMP = "tidied"  # its time is that of the folder's last change before it was tidied
ZLIB = b"\x78"  # how such a stream starts


@contextmanager
def opened() -> Iterator[Path | None]:
    """Where the whole process keeps what it compiles meanwhile. A caller's own set-up is left."""
    before = dict(jax.config.values)
    is_set_up = "JAX_ENABLE_COMPILATION_CACHE" in os.environ or before["jax_compilation_cache_dir"]
    folder = private_folder() if before["jax_enable_compilation_cache"] and not is_set_up else None
    if folder is None:
        yield None
        return
    settings: dict[str, object] = {
        "jax_compilation_cache_dir": str(folder),
        # JAX's own limit lists the whole folder for each program, and needs files that ours lacks.
        "jax_compilation_cache_max_size": -1,
        # XLA would keep its GPU tuning here too, and a failed write of that is fatal.
        "jax_persistent_cache_enable_xla_caches": "none",
    }
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        # Most programs take under JAX's one second, and together they are most of the wait.
        settings["jax_persistent_cache_min_compile_time_secs"] = 0.0
    _configure(settings)
    try:
        with _failures_silenced():
            yield folder
    finally:
        _configure({name: before[name] for name in settings})
        limit = before["jax_compilation_cache_max_size"]
        with suppress(OSError):  # another run may be tidying too
            _tidy(folder, MOST_BYTES if limit < 0 else limit)


def _configure(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()  # JAX holds on to the first folder that it opens, or to its lack of one


@contextmanager
def _failures_silenced() -> Iterator[None]:
    """JAX compiles afresh when the cache fails, so the user has nothing to act on.

    `catch_warnings` will not do: it would also undo what other threads have changed meanwhile.
    """
    filters = cast(list[object], warnings.filters)
    earlier = list(filters)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    added = [entry for entry in filters[:1] if entry not in earlier]
    try:
        yield
    finally:
        filters[:] = [entry for entry in filters if entry not in added]


def private_folder() -> Path | None:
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
    _warn_once(folder)
    return None


@cache
def _warn_once(folder: Path) -> None:
    warnings.warn(
        f"Other users could change {folder}, so compiled programs are not kept. "
        "Make it and its parent yours alone (chmod 700), "
        "or set GKMS_CACHE to another folder or to off.",
        GkmsWarning,
        stacklevel=1,
    )


def _tidy(folder: Path, most_bytes: int) -> None:
    """Whatever changed since the last tidying, since a run that was killed did none."""
    stamp = folder / STAMP
    tidied = stamp.stat().st_mtime_ns if stamp.exists() else 0
    changed = folder.stat().st_mtime_ns
    if changed == tidied:
        return
    for entry in folder.glob(ENTRIES):
        # A full disk or an interrupt cuts an entry short, and JAX never replaces one.
        if entry.stat().st_mtime_ns >= tidied and not _is_whole(entry.read_bytes()):
            entry.unlink()
    prune(folder, most_bytes)
    stamp.touch()
    os.utime(stamp, ns=(changed, changed))


def _is_whole(content: bytes) -> bool:
    """JAX compresses with Zstandard where Python has it, and otherwise with zlib."""
    for name in ("zlib",) if content.startswith(ZLIB) else ("compression.zstd", "zstandard"):
        with suppress(Exception):  # a missing module, or each compressor's own error
            return bool(import_module(name).decompress(content))
    return False


def prune(folder: Path, most_bytes: int) -> None:
    """Delete the entries that were used longest ago, beyond the limit, and any that are empty."""
    entries = [*folder.glob(ENTRIES), *folder.glob(traces.ENTRIES)]
    stats = {entry: entry.stat() for entry in entries}
    last_used = {entry: max(stat.st_atime, stat.st_mtime) for entry, stat in stats.items()}
    total = 0
    for entry in sorted(stats, key=last_used.__getitem__, reverse=True):
        size = stats[entry].st_size
        total += size
        if total > most_bytes or size == 0:
            entry.unlink()
