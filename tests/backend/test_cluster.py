"""Tasks on a Dask cluster that is short of workers, loses them, or differs from the driver."""

import os
import threading
import warnings

import pytest
import xgboost
from clusters import local_cluster
from distributed import Client

from gkms_jax import InputError
from gkms_jax.backend import cluster, runtime, threads


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as local, Client(local, set_as_default=False) as connected:
        yield connected


def when_warned(monkeypatch, action):
    """Collect warnings, and act at each."""
    messages = []

    def show(message, *_):
        messages.append(str(message))
        action()

    monkeypatch.setattr(cluster, "QUIET_SECONDS", 0.05)
    warnings.filterwarnings("always", "The Dask scheduler")
    monkeypatch.setattr(warnings, "showwarning", show)
    return messages


def test_waiting_for_workers_is_announced_once_and_ends_when_one_comes(monkeypatch):
    with local_cluster(0) as local:
        messages = when_warned(monkeypatch, lambda: local.scale(1))
        assert dict(cluster.spread(abs, [-1, -2], local.scheduler_address)) == {0: 1, 1: 2}
        [message] = messages
        assert f"dask worker {local.scheduler_address}" in message


def test_a_lost_scheduler_is_a_connection_error(monkeypatch):
    with local_cluster(0) as local:
        when_warned(monkeypatch, local.close)
        with pytest.raises(ConnectionError, match="scheduler went away"):
            list(cluster.spread(abs, [-1, -2], local.scheduler_address))


def test_a_closed_client_is_refused(client):
    closed = Client(client.scheduler.address, set_as_default=False)
    closed.close()
    with pytest.raises(InputError, match="Make a new one"):
        list(cluster.spread(abs, [-1], closed))


def test_a_tasks_own_error_reaches_the_caller(client):
    with pytest.raises(ValueError, match="'two'"):
        list(cluster.spread(int, ["1", "two"], client))


def test_only_the_task_that_kills_workers_is_given_up():
    def fatal_at_zero(number):
        return number or os._exit(1)

    strict = {"allowed_failures": 0}
    with local_cluster(1, processes=True, scheduler_kwargs=strict) as local:
        address = local.scheduler_address
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The Dask scheduler has no workers")
            found = dict(cluster.spread(fatal_at_zero, [0, 1, 2], address, if_killed=str))
            assert found == {0: "0", 1: 1, 2: 2}
            with pytest.raises(ChildProcessError, match="lack of memory"):
                list(cluster.spread(fatal_at_zero, [0], address))


def workers_have(monkeypatch, **theirs):
    """The driver has xgboost's plain build."""
    common = {name: found for name, found in runtime.versions().items() if "xgboost" not in name}

    def versions():
        is_driver = threading.current_thread() is threading.main_thread()
        return common | ({"xgboost": "3.2.0"} if is_driver else theirs)

    monkeypatch.setattr(cluster, "versions", versions)


def test_a_worker_with_another_release_is_refused(client, monkeypatch):
    workers_have(monkeypatch, gkms_jax="0.0.1")
    with pytest.raises(InputError, match=r"has gkms_jax 0\.0\.1"):
        list(cluster.spread(abs, [-1], client))


def test_a_worker_with_another_jax_gets_one_warning(client, monkeypatch):
    workers_have(monkeypatch, jax="9.9")
    with pytest.warns(RuntimeWarning, match=r"has jax 9\.9") as caught:
        assert dict(cluster.spread(abs, [-1, -2], client)) == {0: 1, 1: 2}
    assert len(caught) == 1


@pytest.mark.parametrize("build", runtime.XGBOOST_BUILDS)
def test_every_build_of_xgboost_is_compared(client, monkeypatch, build):
    workers_have(monkeypatch, **{build: "3.2.0"})
    assert list(cluster.spread(abs, [-1], client)) == [(0, 1)]
    workers_have(monkeypatch, **{build: "9.9"})
    with pytest.warns(RuntimeWarning, match=r"has xgboost 9\.9, and this process has 3\.2\.0"):
        list(cluster.spread(abs, [-1], client))


@pytest.mark.parametrize(("variable", "expected"), [("", 1), ("1", 1), ("4", 4), ("64", 8)])
def test_a_task_keeps_to_its_cores_even_in_a_pool(client, monkeypatch, variable, expected):
    def xgboost_threads(*_):
        return xgboost.get_config()["nthread"]

    def directly_and_in_a_pool(_):
        with threads.started(xgboost_threads, [0], slots=[0]) as futures:
            return xgboost_threads(), futures[0].result()

    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    monkeypatch.setattr(cluster, "process_cores", lambda: 8)
    assert list(cluster.spread(directly_and_in_a_pool, [0], client)) == [(0, (expected, expected))]
