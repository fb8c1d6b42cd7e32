"""`gkms doctor`: the devices in use, and each kernel checked and timed on them."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from gkms_jax.cli.environment import release_the_cpu
from gkms_jax.cli.flags.devices import DEVICES
from gkms_jax.cli.messages import fitted
from gkms_jax.errors import InputError
from gkms_jax.storage.durable import write_whole

if TYPE_CHECKING:
    import jax

    from gkms_jax.cli.installation import Driver
    from gkms_jax.cli.machine import Check


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--device", default="auto", choices=DEVICES, help="the kind that you mean to run on")
    add(
        "--benchmark",
        type=Path,
        metavar="FILE",
        help="also check and time whole analyses, beside the CPU, and write it all to this CSV",
    )


def run(arguments: argparse.Namespace) -> int:
    was_gpu_only = release_the_cpu()  # before JAX is imported
    from gkms_jax.backend.memory import GIB, free_bytes
    from gkms_jax.backend.runtime import device_name, versions
    from gkms_jax.cli import installation, machine, trials

    path = arguments.benchmark and _new_file(arguments.benchmark.expanduser())
    lines = [", ".join(f"{name} {version}" for name, version in versions().items())]
    want_gpu = arguments.device == "gpu" or (arguments.device == "auto" and was_gpu_only)
    driver = None if arguments.device == "cpu" else installation.gpu_driver()
    devices = _devices("cpu" if arguments.device == "cpu" else "auto", driver)
    faults: list[str] = []
    for device in devices:
        used = installation.xgboost_uses(device)
        free = free_bytes(device) / GIB
        name = device_name(device)
        lines.append(f"JAX uses {name}, with {free:.1f} GiB free; xgboost uses {used}.")
        faults += installation.faults(device.platform, used, driver, want_gpu)
    on_gpu = devices[0].platform == "gpu"
    if arguments.device == "gpu" and not on_gpu:
        raise InputError(faults[0])

    checks = list(machine.check_kernels(devices[0]))
    lines += _table(f"Kernels on {device_name(devices[0])} against float64 on the CPU", checks)
    if path:
        analyses = list(trials.check_analyses("gpu" if on_gpu else "cpu"))
        checks += analyses
        lines += _table("Whole analyses of simulated data", analyses)
        _write(path, checks, devices, driver)
        lines += ["", f"The table is in {path}."]
    faults += [_fault(check) for check in checks if not check.passed]
    print(fitted("\n".join([*dict.fromkeys(faults or ["No fault found."]), "", *lines])))
    return 1 if faults else 0


def _new_file(path: Path) -> Path:
    """Checked before the minutes of work that fill it."""
    if path.exists():
        raise InputError(f"{path} exists. Give --benchmark a new name, or remove it.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}. Give --benchmark one that exists.")
    return path


def _devices(kind: str, driver: "Driver | None") -> list["jax.Device"]:
    from gkms_jax.backend.runtime import find_devices
    from gkms_jax.cli.installation import remedy

    try:
        return find_devices(kind)
    except InputError as error:  # whose advice is to run this command
        raise InputError(f"JAX cannot start. {error.__cause__}\n{remedy(driver)}") from error


def _table(title: str, checks: list["Check"]) -> list[str]:
    header = f"{'':28}{'error':>9}{'allowed':>9}{'first call':>12}{'warm':>13}{'on the CPU':>13}"
    rows = [
        f"{check.name:28}{check.error:9.1e}{check.tolerance:9.0e}{check.first_seconds:10.2f} s"
        f"{check.warm_seconds * 1000:10.2f} ms{check.cpu_warm_seconds * 1000:10.2f} ms  "
        f"{'ok' if check.passed else 'WRONG'}"
        for check in checks
    ]
    return ["", f"{title}:", header, *rows]


def _fault(check: "Check") -> str:
    if check.failure:
        return f"The check {check.name!r} failed on this device: {check.failure}"
    return (
        f"The check {check.name!r} is wrong on this device. "
        "Unset XLA_FLAGS and NVIDIA_TF32_OVERRIDE, "
        "reinstall jax and jaxlib at one version, and use --device cpu until this passes."
    )


def _write(
    path: Path, checks: list["Check"], devices: list["jax.Device"], driver: "Driver | None"
) -> None:
    """Every row describes the machine, so that tables from several can be stacked."""
    import pandas as pd

    from gkms_jax.backend.runtime import cores, versions

    table = pd.DataFrame(checks)
    table.insert(1, "passed", [check.passed for check in checks])
    table = table.assign(
        speed_up=table["cpu_warm_seconds"] / table["warm_seconds"],
        device=devices[0].device_kind,
        devices=len(devices),
        cores=cores(),
        driver=driver and driver.version,
        capability=driver and driver.capability,
        **versions(),
    )
    write_whole(path, table.to_csv(index=False, float_format="%.4g", lineterminator="\n").encode())
