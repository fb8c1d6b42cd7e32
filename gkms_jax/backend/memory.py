"""What an analysis will need, estimated before anything is allocated."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from gkms_jax.errors import InputError

GIB = 2**30


def draw_bytes(p: int, n: int) -> int:
    """One draw's peak: about eight float32 copies of the mediators, and the lasso's lanes."""
    return 4 * (8 * p * n + 1500 * p + 3000 * n)


def analysis_bytes(p: int, n: int, dense: bool) -> int:
    """The fitted sampler holds three copies; a dense covariance takes about ten p × p arrays to solve."""
    return draw_bytes(p, n) + 4 * 3 * p * n + (80 * p * p if dense else 0)


def free_bytes(device: Any = None) -> int:
    """What the device can still take. On the CPU, a job's limit counts as well as the machine's memory."""
    stats = None if device is None or device.platform == "cpu" else device.memory_stats()
    if stats and "bytes_limit" in stats:
        return int(stats["bytes_limit"] - stats["bytes_in_use"])
    process = psutil.Process()
    limits, used = [psutil.virtual_memory().available], process.memory_info()
    with suppress(AttributeError):  # rlimit exists on Linux only
        if (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
            limits.append(address_space - used.vms)
    with suppress(OSError):  # Slurm and containers set a limit on a control group above the process
        group = Path(
            "/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().split(":")[-1].strip()
        )
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                limits.append(int((folder / "memory.max").read_text()) - used.rss)
    return int(min(limits))


def check_fits(need: int, purpose: str, remedy: str, device: Any = None) -> None:
    if need > (free := free_bytes(device)):
        place = "" if device is None else f" on the {device.platform.upper()}"
        raise InputError(
            f"{purpose} needs about {need / GIB:.1f} GiB of memory, and {max(free, 0) / GIB:.1f} GiB is free{place}. "
            f"{remedy}"
        )


def batch_size(device: Any, bytes_each: int, count: int) -> int:
    """How many analyses to vmap at once. On the CPU one is fastest, since a batch waits for its slowest."""
    if device.platform == "cpu":
        return 1
    return min(count, fitting(free_bytes(device) // 2, bytes_each))


def fitting(budget: int, bytes_each: int) -> int:
    """How many fit, at least 1. A power of two, so that a little less free memory needs no new compilation."""
    return 1 << (max(budget // bytes_each, 1).bit_length() - 1)
