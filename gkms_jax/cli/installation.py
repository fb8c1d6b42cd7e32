"""Whether JAX and xgboost can use this machine's GPU, and what to install if not."""

import shutil
import subprocess
import sys
from typing import NamedTuple

import jax

from gkms_jax.backend import trees

CUDA_12_DRIVER = 525
CUDA_13_DRIVER = 580
CUDA_13_CAPABILITY = 7.5  # so not the V100 or P100


class Driver(NamedTuple):
    """NVIDIA's driver, as `nvidia-smi` reports it."""

    version: str
    capability: float | None  # the lowest compute capability among the GPUs; old drivers omit it

    @property
    def major(self) -> int:
        return int(self.version.split(".")[0])


def gpu_driver() -> Driver | None:
    """The driver, if there is one that answers."""
    versions = _query("driver_version")
    if not versions or not versions[0][0].isdigit():
        return None
    try:
        capability = min(map(float, _query("compute_cap")))
    except ValueError:
        capability = None
    return Driver(versions[0], capability)


def _query(field: str) -> list[str]:
    """The field's value for each GPU."""
    program = shutil.which("nvidia-smi")
    if program is None:
        return []
    command = [program, f"--query-gpu={field}", "--format=csv,noheader"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=20, check=True)
    except (subprocess.SubprocessError, OSError):
        return []
    return answer.stdout.split()


def xgboost_uses(device: jax.Device) -> str:
    """Where xgboost trains when it is asked to follow JAX onto `device`."""
    try:
        return trees.probe(trees.requested_name(device))
    except ValueError as error:  # xgboost's own error
        return f"no device ({str(error).splitlines()[0]})"


def faults(
    jax_platform: str, xgboost_device: str, driver: Driver | None, want_gpu: bool
) -> list[str]:
    """What is wrong with the installation, each with its fix."""
    if jax_platform == "gpu":
        if xgboost_device.startswith("cuda"):
            return []
        return [
            "JAX uses the GPU but xgboost does not: its wheel is for the CPU, another CUDA version "
            "or newer GPUs, or JAX has taken the memory (set XLA_PYTHON_CLIENT_PREALLOCATE=false). "
            f"{remedy(driver)}"
        ]
    if driver:
        return [
            f"There is an NVIDIA driver ({driver.version}), but JAX does not use the GPU. "
            f"Check that JAX_PLATFORMS and CUDA_VISIBLE_DEVICES do not hide it. {remedy(driver)}"
        ]
    if want_gpu:
        return ["No NVIDIA driver answers here. Run on a GPU node (with Slurm, ask for --gpus=1)."]
    return []


def remedy(driver: Driver | None) -> str:
    if driver and driver.major < CUDA_12_DRIVER:
        return f"JAX needs driver {CUDA_12_DRIVER} or later, so the driver must be updated."
    extra = "cuda13" if driver and _suits_cuda_13(driver) else "cuda12"
    # pip leaves the other CUDA version's plugin in place, so the old environment will not do.
    return f'In a new environment, in the gkms_jax checkout, run: pip install ".[{extra}]"'


def _suits_cuda_13(driver: Driver) -> bool:
    """When in doubt it is CUDA 12, which newer drivers and GPUs run as well."""
    has_xgboost = sys.version_info >= (3, 12)
    is_new_gpu = driver.capability is not None and driver.capability >= CUDA_13_CAPABILITY
    return has_xgboost and is_new_gpu and driver.major >= CUDA_13_DRIVER
