"""What an analysis will need, estimated before anything is allocated."""

from contextlib import suppress
from pathlib import Path

import jax
import psutil

from gkms_jax.errors import InputError

GIB = 2**30


def draw_bytes(p: int, n: int) -> int:
    """One draw's peak: about eight float32 copies of the mediators, and the lasso's fits."""
    return 4 * (8 * p * n + 1500 * p + 3000 * n)


def analysis_bytes(p: int, n: int, dense: bool) -> int:
    """One draw's peak, with what the knockoff sampler needs."""
    sampler = 4 * 3 * p * n  # three float32 copies of the mediators
    covariance = 8 * 10 * p * p if dense else 0  # about ten p × p arrays while it is solved
    return draw_bytes(p, n) + sampler + covariance


def free_bytes(device: jax.Device | None = None) -> int:
    """What the device can still take."""
    if device is not None and device.platform != "cpu":
        stats = device.memory_stats()
        if stats and "bytes_limit" in stats:
            return int(stats["bytes_limit"] - stats["bytes_in_use"])
    return _free_host_bytes()


def _free_host_bytes() -> int:
    """A job's limits count as well as the machine's memory."""
    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available]
    with suppress(AttributeError):  # rlimit exists on Linux only
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space >= 0:
            free.append(address_space - used.vms)
    free += [limit - used.rss for limit in _control_group_limits()]
    return int(min(free))


def _control_group_limits() -> list[int]:
    """Slurm and containers set a limit on the process's control group, or on one above it."""
    try:
        name = Path("/proc/self/cgroup").read_text().split(":")[-1].strip()
    except OSError:
        return []
    group = Path("/sys/fs/cgroup" + name)
    limits = []
    for folder in (group, *group.parents):
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int((folder / "memory.max").read_text()))
    return limits


def check_fits(need: int, purpose: str, remedy: str, device: jax.Device | None = None) -> None:
    free = free_bytes(device)
    if need > free:
        place = "" if device is None else f" on the {device.platform.upper()}"
        raise InputError(
            f"{purpose} needs about {need / GIB:.1f} GiB of memory, "
            f"and {max(free, 0) / GIB:.1f} GiB is free{place}. {remedy}"
        )


def batch_size(device: jax.Device, bytes_each: int, count: int) -> int:
    """How many analyses to vmap at once."""
    if device.platform == "cpu":
        return 1  # fastest, since a batch waits for its slowest member
    return min(count, fitting(free_bytes(device) // 2, bytes_each))


def fitting(budget: int, bytes_each: int) -> int:
    """How many fit, at least 1.

    It is a power of two, so that a little less free memory needs no new compilation.
    """
    most = max(budget // bytes_each, 1)
    return 2 ** (most.bit_length() - 1)
