"""`gkms doctor`: the devices in use, and each kernel checked and timed on them."""

import argparse

from gkms_jax.cli.flags.devices import DEVICES
from gkms_jax.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        default="auto",
        choices=DEVICES,
        help="the kind that you mean to run on",
    )


def run(arguments: argparse.Namespace) -> int:
    from gkms_jax.backend.memory import GIB, free_bytes
    from gkms_jax.backend.runtime import device_name, find_devices, versions
    from gkms_jax.cli import machine

    print(", ".join(f"{name} {version}" for name, version in versions().items()))
    devices = find_devices("cpu" if arguments.device == "cpu" else "auto")
    driver = None if arguments.device == "cpu" else machine.gpu_driver()
    faults: list[str] = []
    for device in devices:
        used = machine.xgboost_uses(device)
        free = free_bytes(device) / GIB
        print(f"JAX uses {device_name(device)}, with {free:.1f} GiB free; xgboost uses {used}.")
        faults += machine.faults(device.platform, used, driver, arguments.device == "gpu")
    if arguments.device == "gpu" and devices[0].platform != "gpu":
        raise InputError(faults[0])

    print(f"\nKernels on {device_name(devices[0])} against float64 on the CPU:")
    print(f"{'':28}{'error':>9}{'allowed':>9}{'first call':>12}{'warm':>11}")
    for check in machine.check_kernels(devices[0]):
        print(
            f"{check.name:28}{check.error:9.1e}{check.tolerance:9.0e}"
            f"{check.first_seconds:10.2f} s{check.warm_seconds * 1000:8.2f} ms  "
            f"{'ok' if check.passed else 'WRONG'}",
            flush=True,
        )
        if not check.passed:
            faults.append(
                f"The {check.name} kernel is wrong on this device. "
                "Unset XLA_FLAGS and NVIDIA_TF32_OVERRIDE, "
                "reinstall jax and jaxlib at one version, and use --device cpu until this passes."
            )
    print()
    print("\n".join(dict.fromkeys(faults)) if faults else "No fault found.")
    return 1 if faults else 0
