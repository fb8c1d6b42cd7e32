import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

# Four devices, so that sharded code really is sharded. This must come before any backend starts.
jax.config.update("jax_num_cpu_devices", 4)

# The tests' time is mostly compilation, which XLA's older CPU code generator halves. Later releases lack it.
if jax.__version_info__ < (0, 11):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared_data():
    """Other people's data sets, which are kept beside the checkout and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data sets are not beside this checkout")
    return folder
