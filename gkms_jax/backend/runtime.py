"""Where and how kernels run: device, precision, threads, keys and progress. All of it is scoped."""

import functools
import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from importlib.metadata import PackageNotFoundError, version
from platform import python_version
from threading import Lock
from typing import get_args

import jax
import scipy.linalg  # noqa: F401  (loads JAX's OpenBLAS, so that its threads can be limited)
from jax.typing import ArrayLike
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from gkms_jax.backend import cache, traces
from gkms_jax.choices import DeviceKind
from gkms_jax.errors import InputError, check_choice, check_count
from gkms_jax.kernels.program import is_traced, recall
from gkms_jax.version import __version__

XGBOOST_BUILDS = ("xgboost", "xgboost-cpu", "xgboost-cu12", "xgboost-cu13")
LIBRARIES = ("jax", "jaxlib", "numpy", "pandas", "optax", *XGBOOST_BUILDS)

core_share: ContextVar[int | None] = ContextVar("core_share", default=None)


def find_devices(device: str = "auto") -> list[jax.Device]:
    """This process's JAX devices of the kind asked for. A missing GPU is an error.

    JAX's default device comes first, and "auto" means its kind. So an analysis that is called
    inside `numerics(device)`, as a sweep calls a user's function, stays on that device.
    """
    check_choice("device", device, get_args(DeviceKind))
    default = jax.default_device.value  # a device, the name of a platform, or None
    platform = getattr(default, "platform", default) if device == "auto" else device
    try:
        devices = jax.local_devices(backend=platform)
    except (RuntimeError, AssertionError) as error:  # the second, if JAX has no backend at all
        allowed = jax.config.values["jax_platforms"]
        cause = f" JAX_PLATFORMS allows only {allowed!r}." if allowed else ""
        other = "" if device == "auto" else ", or use device='auto'"
        raise InputError(
            f"device={device!r} was asked for, but JAX finds none.{cause} "
            f"Run `gkms doctor` for the fix{other}."
        ) from error
    return sorted(devices, key=lambda found: found != default)


def shared_devices(device: str = "auto") -> list[jax.Device]:
    """Those that one analysis may use: all, unless the caller has made one the default."""
    devices = find_devices(device)
    return devices[:1] if devices[0] == jax.default_device.value else devices


def device_name(device: jax.Device) -> str:
    if device.platform == "cpu":
        return "cpu"
    return f"cuda:{device.local_hardware_id} ({device.device_kind})"


def root_key(seed: int) -> jax.Array:
    """The key of a seed, whatever generator and integer width the caller has configured."""
    check_count("seed", seed, least=0)
    if seed >= 2**64:
        raise InputError(f"seed={seed} is too large. Use a seed below 2**64.")
    return as_key(divmod(int(seed), 2**32))


def as_key(words: ArrayLike | Sequence[int], generator: str = "threefry2x32") -> jax.Array:
    """The key with these two 32-bit words. Keys travel as words, which NumPy can hold."""
    return jax.random.wrap_key_data(jax.numpy.asarray(words, "uint32"), impl=generator)


_first_process = functools.cache(os.getpid)  # a forked child inherits it
_thread_pools = functools.cache(ThreadpoolController)  # finding them takes milliseconds


class _ProcessSettings:
    """What cannot be set for one thread. The first to come sets it, and the last undoes it."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._holders = 0
        self._undo = ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._folder = self._undo.enter_context(cache.opened())
                # OpenBLAS's idle threads spin and starve XLA's.
                self._undo.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self._holders += 1
        folder = self._folder
        token = recall.set(None if folder is None else functools.partial(traces.recalled, folder))
        try:
            yield
        finally:
            recall.reset(token)
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._undo.close()


_process_settings = _ProcessSettings()


@contextmanager
def numerics(device: jax.Device | None = None, *, float64: bool = False) -> Iterator[None]:
    """The scope that every kernel call runs in. It is per thread: enter it in each worker."""
    if _first_process() != os.getpid():
        raise InputError(
            "This process was forked from one that had already used JAX, which would hang here. "
            "Start workers with multiprocessing.get_context('spawn'), or use gkms.sweep."
        )
    with (
        jax.default_matmul_precision("highest"),  # the GPU default keeps three digits
        jax.enable_x64(float64),
        jax.threefry_partitionable(True),  # the other setting draws other numbers from the same key
        jax.default_device(jax.default_device.value if device is None else device),
        _process_settings.held(),
    ):
        yield


def precisely(tree: object) -> AbstractContextManager[None]:
    """Float64 for the last steps on known values. A traced batch stays in float32."""
    return nullcontext() if is_traced(tree) else numerics(float64=True)


def cores() -> int:
    """Those that this thread may keep busy: its share, if it is one of a pool or of a worker."""
    return core_share.get() or process_cores()


def process_cores() -> int:
    """Those that this process may use, which under Slurm are fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def progress(total: int, description: str) -> tqdm:
    """A bar that appears only on a terminal, and only once the work has taken a second."""
    return tqdm(total=total, desc=description, disable=None, delay=1.0, leave=False)


def versions() -> dict[str, str]:
    return {"gkms_jax": __version__, "python": python_version(), **_library_versions()}


@functools.cache
def _library_versions() -> dict[str, str]:
    found = {}
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found
