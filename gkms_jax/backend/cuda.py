"""What NVIDIA's driver knows about a GPU and JAX does not."""

import ctypes
from contextlib import ExitStack


def unused_bytes(ordinal: int) -> int | None:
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
