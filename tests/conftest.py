import gc
import os
import time
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

import gkms_jax as gkms
from gkms_jax.backend import cache, runtime
from gkms_jax.simulation import scheduling
from gkms_jax.study import adjustment

# Workers and subprocesses that meet a GPU must not each claim three quarters of it.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

# xgboost's idle threads would spin on the core that the other worker needs.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

# Each of pytest's workers keeps to cores of its own, since XLA's threads would spin on the others'.
if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
    allowed = sorted(os.sched_getaffinity(0))
    worker = int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw"))
    workers = int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    os.sched_setaffinity(0, allowed[worker::workers] or allowed)
    runtime.process_cores = lambda: len(allowed)  # so that the library's threaded paths still run

# Four devices, so that sharded code really is sharded. This must come before any backend starts.
jax.config.update("jax_num_cpu_devices", 4)

# The tests' time is mostly compilation. So do not optimise, and use XLA's older and quicker CPU
# code generator where it still exists.
xla_flags = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
xla_flags += " --xla_llvm_disable_expensive_passes=true"
if jax.__version_info__ < (0, 11):
    xla_flags += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", xla_flags)

# Tracing makes many objects that live long, and each full collection would visit them all.
gc.set_threshold(50_000, 20, 100)

# No test, and no process that one starts, may write to the user's own cache.
os.environ["GKMS_CACHE"] = "off"

# pytest's workers, the processes that they start and later runs share one compilation cache. JAX
# finds an entry by the program itself, so none goes stale.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    folder = Path(__file__).resolve().parents[1] / ".test_cache"
    cache.prune(folder, cache.MOST_BYTES)
    options = {"compilation_cache_dir": str(folder), "persistent_cache_min_compile_time_secs": 0.2}
    for name, value in options.items():
        os.environ[f"JAX_{name.upper()}"] = str(value)
        jax.config.update(f"jax_{name}", value)

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run the GPU tests, and only those")


def pytest_configure(config):
    """Every other test runs on the CPU, whatever the machine has."""
    config.addinivalue_line("markers", "gpu: needs a GPU, and runs only with --gpu")
    platforms = "cuda,cpu" if config.getoption("--gpu") else "cpu"
    os.environ["JAX_PLATFORMS"] = platforms
    jax.config.update("jax_platforms", platforms)


def pytest_collection_modifyitems(config, items):
    marked = [item for item in items if item.get_closest_marker("gpu")]
    if config.getoption("--gpu"):
        items[:] = marked
        return
    for item in marked:
        item.add_marker(pytest.mark.skip(reason="needs a GPU: run make gpu-check"))


@pytest.fixture(autouse=True)
def _few_memory_maps():
    """Each compiled program holds some, and XLA crashes at Linux's limit of 65,530 a process."""
    start = time.perf_counter()
    yield
    could_compile = time.perf_counter() - start > 0.2  # the list takes 0.05 s to read
    maps = Path("/proc/self/maps")
    if could_compile and maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()


@pytest.fixture
def one_device(monkeypatch):
    """For sweeps that are not about devices, since each device compiles for itself."""
    monkeypatch.setattr(scheduling, "find_devices", lambda kind: jax.devices("cpu")[:1])


@pytest.fixture
def no_chance_terms(monkeypatch):
    """For replicates whose confounder does nothing. A term that one of them gains by chance makes
    a new shape, which takes longer to compile than all the others take to run."""
    monkeypatch.setattr(adjustment, "LEVEL", 0)


@pytest.fixture
def straight_confounders(monkeypatch):
    """For tests whose peers are given each confounder as a line."""
    monkeypatch.setattr(adjustment, "SUBJECTS_A_CURVE", 10**6)


@pytest.fixture(scope="session")
def shared_data():
    """Other people's data sets, which are kept beside the checkout and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data sets are not beside this checkout")
    return folder


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return gkms.read_table(tmp_path / name, **options)

    return write_and_read
