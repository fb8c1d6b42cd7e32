"""Free memory under a job's limits, and on a GPU that others use. Both are mocked."""

from types import SimpleNamespace

import pytest

from gkms_jax.backend import memory
from gkms_jax.backend.memory import GIB

V1 = "sys/fs/cgroup/memory"
V2 = "sys/fs/cgroup"


@pytest.fixture
def free_with(tmp_path, monkeypatch):
    """The free GiB of a 100 GiB machine with these files, to a process that holds 1 GiB."""
    process = SimpleNamespace(memory_info=lambda: SimpleNamespace(rss=GIB))
    monkeypatch.setattr(memory.psutil, "Process", lambda: process)
    machine = SimpleNamespace(available=100 * GIB)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: machine)
    monkeypatch.setattr(memory, "ROOT", tmp_path)

    def free(groups, files):
        for name, content in {"proc/self/cgroup": groups, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        return memory.free_bytes() / GIB

    return free


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("4:memory:/job\n1:name=systemd:/other", {f"{V1}/job/memory.limit_in_bytes": 8 * GIB}),
        ("3:cpu,memory:/job/step\n0::/other", {f"{V1}/job/memory.limit_in_bytes": 8 * GIB}),
        ("4:memory:/docker/unseen", {f"{V1}/memory.limit_in_bytes": 8 * GIB}),
        ("0::/job/a:b", {f"{V2}/job/memory.max": 8 * GIB, f"{V2}/job/a:b/memory.max": "max"}),
        ("0::/", {f"{V2}/memory.max": 8 * GIB}),
    ],
)
def test_a_jobs_limit_is_found(free_with, groups, files):
    assert free_with(groups, files) == 7


def test_no_limit_leaves_the_machines_memory(free_with):
    files = {f"{V1}/memory.limit_in_bytes": 2**63 - 4096, f"{V1}/other/memory.limit_in_bytes": GIB}
    assert free_with("4:memory:/\n2:cpu:/other", files) == 100


def test_other_processes_of_the_job_count_and_cached_files_do_not(free_with):
    files = {f"{V2}/memory.max": 8 * GIB, f"{V2}/memory.stat": f"anon {3 * GIB}\nfile {4 * GIB}"}
    assert free_with("0::/", files) == 5


def driver_with(unused, calls):
    """A CUDA driver with one GPU, numbered 1."""

    def recorded(name):
        return lambda *_: calls.append(name) or 0

    def information(free, _):
        free.contents.value = unused
        return 0

    return SimpleNamespace(
        cuDeviceGet=lambda _, ordinal: 0 if ordinal == 1 else 101,
        cuDevicePrimaryCtxRetain=recorded("retain"),
        cuCtxPushCurrent_v2=recorded("push"),
        cuMemGetInfo_v2=information,
        cuCtxPopCurrent_v2=recorded("pop"),
        cuDevicePrimaryCtxRelease_v2=recorded("release"),
    )


def gpu(ordinal, **gib):
    stats = {name: size * GIB for name, size in gib.items()} or None
    return SimpleNamespace(platform="gpu", local_hardware_id=ordinal, memory_stats=lambda: stats)


@pytest.mark.parametrize(
    ("stats", "unused", "expected"),
    [
        ({"bytes_limit": 30, "bytes_in_use": 1, "pool_bytes": 2}, 38, 29),  # alone on the card
        ({"bytes_limit": 30, "bytes_in_use": 1, "pool_bytes": 2}, 5, 6),  # another holds most
        ({"bytes_limit": 30, "bytes_in_use": 1, "pool_bytes": 30}, 0, 29),  # preallocated
        ({}, 5, 5),  # an allocator that keeps no figures
    ],
)
def test_free_gpu_memory_allows_for_other_processes(monkeypatch, stats, unused, expected):
    calls = []
    monkeypatch.setattr(memory.ctypes, "CDLL", lambda _: driver_with(unused * GIB, calls))
    assert memory.free_bytes(gpu(1, **stats)) == expected * GIB
    assert calls == ["retain", "push", "pop", "release"]


def test_a_driver_that_cannot_say_leaves_jaxs_own_figure(monkeypatch):
    monkeypatch.setattr(memory.ctypes, "CDLL", lambda _: driver_with(0, []))
    assert memory.free_bytes(gpu(7, bytes_limit=30, bytes_in_use=1)) == 29 * GIB
