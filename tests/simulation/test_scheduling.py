"""How a sweep is divided among devices and workers. GPUs and their batches are mocked."""

import threading
from types import SimpleNamespace

import jax
import pytest
from clusters import local_cluster
from studies import N, P

import gkms_jax as gkms
from gkms_jax.backend import cluster, memory
from gkms_jax.backend.runtime import find_devices
from gkms_jax.simulation import scheduling
from gkms_jax.simulation.replicates import Task

CELL = {"n": N, "p": P}
ROW = {"selected": 0, "correct": 0, "true": 1, "statistic": "lasso", "error": ""}


@pytest.fixture
def batches(monkeypatch):
    """The replicates and the width of each batched task. Every thread but this one has a GPU."""
    seen = []

    def devices(_):
        is_driver = threading.current_thread() is threading.main_thread()
        return jax.devices("cpu")[:1] if is_driver else [SimpleNamespace(platform="gpu")]

    def run_batched(source, method, task, devices, chunk):
        seen.append((len(task.seeds), chunk))
        return [ROW] * len(task.seeds)

    monkeypatch.setattr(scheduling, "find_devices", devices)
    monkeypatch.setattr(scheduling, "run_batched", run_batched)
    monkeypatch.setattr(memory, "free_bytes", lambda _: 30 * memory.GIB)
    return seen


@pytest.mark.parametrize(
    ("replicates", "expected"),
    [(600, [(88, 256), (256, 256), (256, 256)]), (100, [(50, 50), (50, 50)])],
)
def test_tasks_fill_the_workers_gpus_and_leave_no_worker_idle(batches, replicates, expected):
    with local_cluster(2) as local:
        gkms.sweep(**CELL, methods="lasso", replicates=replicates, client=local.scheduler_address)
    assert sorted(batches) == expected


def test_a_task_cut_for_a_cpu_is_not_padded_on_a_gpu(batches):
    work = scheduling.Work("linear", {"lasso": "lasso"}, "auto", None, replicates=1000)
    eight = tuple(range(work.batched_task_size(CELL)))
    work.run(Task(CELL, 0.2, "lasso", eight, eight, True, 8), [SimpleNamespace(platform="gpu")])
    assert batches == [(8, 8)]


def test_a_task_that_kills_workers_fails_alone_and_is_tried_again(tmp_path, monkeypatch):
    def first_is_fatal(function, tasks, client, if_killed):
        return enumerate([if_killed(tasks[0]), *map(function, tasks[1:])])

    def nothing(**_):
        return SimpleNamespace(selected=[])

    monkeypatch.setattr(cluster, "spread", first_is_fatal)
    arguments = {**CELL, "methods": nothing, "replicates": 3, "checkpoint": tmp_path}
    with pytest.warns(gkms.GkmsWarning, match="1 of 3 replicates failed.*lack of memory"):
        assert gkms.sweep(**arguments, client="a mock")["replicates"].tolist() == [2]
    assert gkms.sweep(**arguments)["replicates"].tolist() == [3]


def test_function_methods_run_on_every_device():
    together = threading.Barrier(4, timeout=60)
    used = set()

    def method(**_):
        used.add(find_devices()[0])  # as `select` chooses
        together.wait()
        return SimpleNamespace(selected=[])

    gkms.sweep(**CELL, methods=method, replicates=4)
    assert used == set(jax.devices())
