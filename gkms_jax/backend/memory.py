"""What an analysis will need, estimated before anything is allocated, and what is free."""

import ctypes
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import jax
import psutil

from gkms_jax.errors import InputError

GIB = 2**30
MOST_CURVED = 1500  # mediators; more are screened before any spline is fitted
ROOT = Path("/")
# The mount, the limit's file, and the field for what the whole group holds. That leaves out cached
# files, which the kernel can drop.
CGROUP_V1 = ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss")
CGROUP_V2 = ("sys/fs/cgroup", "memory.max", "anon")


def draw_bytes(p: int, n: int, linear: bool = False) -> int:
    """One draw's peak, in float32. `make gpu-compile` holds these figures against the compiler."""
    fits = 1500 * p + 800 * n  # of a cross-validated lasso
    splines = 0 if linear else 22 * min(p, MOST_CURVED) * n
    return 4 * (8 * p * n + fits + splines)


def analysis_bytes(p: int, n: int, dense: bool, linear: bool = False) -> int:
    """The sampler's copies of the mediators, and the more of its solving and one draw."""
    model = 4 * 2 * p * p if dense else 0
    solving = 8 * 10 * p * p if dense else 0  # it may need float64
    return 4 * 4 * p * n + max(solving, model + draw_bytes(p, n, linear))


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
    unused = _unused_gpu_bytes(device.local_hardware_id)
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
    return int(min([*free, *_left_in_control_groups(used.rss)]))


def check_fits(need: int, purpose: str, remedy: str, device: jax.Device | None = None) -> None:
    free = free_bytes(device)
    if need > free:
        place = "" if device is None else f" on the {device.platform.upper()}"
        raise InputError(
            f"{purpose} needs about {need / GIB:.1f} GiB of memory, "
            f"and {max(free, 0) / GIB:.1f} GiB is free{place}. {remedy}"
        )


def takes_batches(device: jax.Device) -> bool:
    """A CPU is fastest with one analysis at a time, since a batch waits for its slowest member."""
    return device.platform != "cpu"


def batch_size(device: jax.Device, bytes_each: int, count: int) -> int:
    """How many analyses to vmap at once."""
    if not takes_batches(device):
        return 1
    return min(count, fitting(free_bytes(device) // 2, bytes_each))


def fitting(budget: int, bytes_each: int) -> int:
    """How many fit, at least 1.

    It is a power of two, so that a little less free memory needs no new compilation.
    """
    most = max(budget // bytes_each, 1)
    return 2 ** (most.bit_length() - 1)


def _left_in_control_groups(own_bytes: int) -> Iterator[int]:
    """Under each limit that Slurm or a container sets on this process's group, or on one above."""
    for line in _lines(ROOT / "proc/self/cgroup"):
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit_file, held_field = CGROUP_V1 if controllers else CGROUP_V2
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):  # a container sees its own group at the top
            folder = ROOT / mount / level
            for limit in filter(str.isdecimal, _lines(folder / limit_file)):  # not "max"
                held = dict(map(str.split, _lines(folder / "memory.stat"))).get(held_field, 0)
                yield int(limit) - max(int(held), own_bytes)


def _lines(file: Path) -> list[str]:
    try:
        return file.read_text().splitlines()
    except OSError:
        return []


def _unused_gpu_bytes(ordinal: int) -> int | None:
    """The GPU's memory that no process holds, or None if the driver cannot say.

    The driver numbers GPUs as JAX does. `nvidia-smi` does not: it ignores CUDA_VISIBLE_DEVICES.
    """
    device = ctypes.c_int()
    context = ctypes.c_void_p()
    unused = ctypes.c_size_t()
    total = ctypes.c_size_t()
    try:
        driver = ctypes.CDLL("libcuda.so.1")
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


def _check(status: int) -> None:
    if status != 0:
        raise OSError(f"CUDA error {status}")
