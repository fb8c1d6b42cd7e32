"""XLA's compiler for an A100, which needs no card. What it makes can be read, but not run."""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax._src.lib import xla_client
from jax.experimental import topologies
from jax.extend.backend import get_compile_options
from jax.interpreters import mlir

from gkms_jax.kernels.program import OPTIONS

MEMORY = 79 * 2**30
# The 80 GB model, in the terms of XLA's GpuTargetConfigProto. They steer what is fused.
HARDWARE = {
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "clock_rate_ghz": 1.41,
    "core_count": 108,
    "cuda_compute_capability": "{major: 8}",
    "device_memory_size": MEMORY,
    "fpus_per_core": 64,
    "l2_cache_size": 40 * 2**20,
    "memory_bandwidth": 2039 * 10**9,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "threads_per_warp": 32,
}


class Compiled(NamedTuple):
    text: str  # the optimised HLO, in the order in which it runs
    new_bytes: int  # its results and scratch space, on each card


@cache
def cards(count: int) -> tuple[jax.Device, ...]:
    jax.devices()  # JAX looks for its plugins when it starts a backend
    fields = " ".join(f"{name}: {value}" for name, value in HARDWARE.items())
    target = f'platform_name: "CUDA" gpu_device_info {{{fields}}}'
    node = topologies.get_topology_desc("", "cuda", target_config=target, topology=f"1x1x{count}")
    return tuple(node.devices)


def compiled(module: str, count: int) -> Compiled:
    """`module` is StableHLO that was lowered for CUDA, on so many devices."""
    devices = cards(count)
    client = devices[0].client
    options = get_compile_options(
        1, count, np.array([devices]), detailed_logging=False, backend=client
    )
    options.env_option_overrides = list((OPTIONS or {}).items())
    with mlir.make_ir_context():
        parsed = mlir.ir.Module.parse(module)
        executable = client.compile(parsed, xla_client.DeviceList(devices), options)
    memory = executable.get_compiled_memory_stats()
    new = memory.temp_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    return Compiled(executable.hlo_modules()[0].to_string(), new)
