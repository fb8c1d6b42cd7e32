"""The memory limits that Slurm and containers set, through Linux control groups."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ROOT = Path("/")


class Layout(NamedTuple):
    """Where one version of control groups keeps its figures."""

    mount: str
    limit_file: str
    held_field: str  # of memory.stat. It leaves out cached files, which the kernel can drop


VERSION_1 = Layout("sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss")
VERSION_2 = Layout("sys/fs/cgroup", "memory.max", "anon")


class Limit(NamedTuple):
    most: int
    held: int  # by all the processes that share the limit


def memory_limits() -> list[Limit]:
    """Those of this process's group, and of every group above it."""
    limits = []
    for folder, layout in _groups():
        with suppress(OSError, ValueError):  # no such file, or "max"
            most = int((folder / layout.limit_file).read_text())
            limits.append(Limit(most, _held(folder, layout)))
    return limits


def _groups() -> Iterator[tuple[Path, Layout]]:
    try:
        lines = (ROOT / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        layout = VERSION_1 if controllers else VERSION_2
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):  # a container sees its own group at the top
            yield ROOT / layout.mount / level, layout


def _held(folder: Path, layout: Layout) -> int:
    try:
        lines = (folder / "memory.stat").read_text().splitlines()
    except OSError:
        return 0
    fields = dict(line.split() for line in lines)
    return int(fields.get(layout.held_field, 0))
