"""JAX settings for a process that is ours alone. The library sets none; the user's own win."""

import os
import sys


def share_the_gpu() -> None:
    """Leave GPU memory for xgboost."""
    if "jax" not in sys.modules:  # or we were called from a program that has made its own choices
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def release_the_cpu() -> bool:
    """Lift a JAX_PLATFORMS that leaves out the CPU. Returns whether there was one."""
    allowed = os.environ.get("JAX_PLATFORMS", "")
    if not allowed or "cpu" in allowed.split(",") or "jax" in sys.modules:
        return False
    del os.environ["JAX_PLATFORMS"]
    return True
