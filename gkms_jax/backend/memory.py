"""What an analysis will need, estimated before anything is allocated, and what is free."""

import ctypes
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import jax
import psutil

from gkms_jax.errors import InputError

GIB = 2**30
ROOT = Path("/")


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
    if device is None or device.platform == "cpu":
        return _free_host_bytes()
    return _free_gpu_bytes(device)


def _free_gpu_bytes(device: jax.Device) -> int:
    """JAX's allowance is a share of the whole card, whatever other processes have taken."""
    stats = device.memory_stats() or {}
    in_use = stats.get("bytes_in_use", 0)
    free = []
    if "bytes_limit" in stats:
        free.append(stats["bytes_limit"] - in_use)
    unused = unused_gpu_bytes(device.local_hardware_id)
    if unused is not None:
        # An allocator that does not report its pool may hold its whole allowance.
        pool = stats.get("pool_bytes", stats.get("bytes_limit", in_use))
        free.append(unused + pool - in_use)
    return int(min(free)) if free else _free_host_bytes()


def _free_host_bytes() -> int:
    """A job's limits count as well as the machine's memory."""
    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available]
    with suppress(AttributeError):  # rlimit exists on Linux only
        address_space, _ = process.rlimit(psutil.RLIMIT_AS)
        if address_space >= 0:
            free.append(address_space - used.vms)
    free += [limit.most - max(limit.held, used.rss) for limit in memory_limits()]
    return int(min(free))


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
    """Those that Slurm and containers set on this process's control group, or on one above it."""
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


def unused_gpu_bytes(ordinal: int) -> int | None:
    """The GPU's memory that no process holds, or None if the driver cannot say.

    The driver numbers GPUs as JAX does. `nvidia-smi` does not: it ignores CUDA_VISIBLE_DEVICES.
    """
    device = ctypes.c_int()
    context = ctypes.c_void_p()
    unused = ctypes.c_size_t()
    total = ctypes.c_size_t()
    try:
        driver = _driver()
        with ExitStack() as undo:
            _check(driver.cuDeviceGet(ctypes.pointer(device), ordinal))
            # The primary context is the one that JAX has already made, so this allocates nothing.
            _check(driver.cuDevicePrimaryCtxRetain(ctypes.pointer(context), device))
            undo.callback(driver.cuDevicePrimaryCtxRelease_v2, device)
            _check(driver.cuCtxPushCurrent_v2(context))
            undo.callback(driver.cuCtxPopCurrent_v2, ctypes.pointer(context))
            _check(driver.cuMemGetInfo_v2(ctypes.pointer(unused), ctypes.pointer(total)))
    except OSError:
        return None
    return unused.value


def _driver() -> ctypes.CDLL:
    return ctypes.CDLL("libcuda.so.1")


def _check(status: int) -> None:
    if status != 0:
        raise OSError(f"CUDA error {status}")
