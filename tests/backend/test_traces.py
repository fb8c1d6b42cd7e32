"""Traces on disk: a new process finds them, and never one of other code or other arguments."""

from functools import cache, partial
from threading import Lock

import jax
import numpy as np
import pytest

import gkms_jax as gkms
from gkms_jax.backend import traces
from gkms_jax.kernels import threshold
from gkms_jax.kernels.program import Program, recall

W = np.array([[5, 4, 3, 2, -1, 0.5]], np.float32)


@pytest.fixture
def decide(tmp_path, monkeypatch):
    """Calls a kernel as a new process would, and counts how often Python runs it."""

    def counted(w, fdr, offset=1):
        call.traced += 1
        return threshold.decide.kernel(w, fdr, offset)

    def call(*arguments):
        return call.fresh()(*arguments)

    monkeypatch.setattr(traces, "KNOWN_CODE", {*traces.KNOWN_CODE, __name__})
    call.traced = 0
    call.fresh = partial(Program, counted, "offset")
    token = recall.set(partial(traces.recalled, tmp_path))
    yield call
    recall.reset(token)


def test_a_kernel_is_traced_once_and_gives_what_it_always_gave(decide):
    expected = jax.jit(threshold.decide.kernel)(W, 0.25)
    for found in (decide(W, 0.25), decide(W, 0.25)):
        assert isinstance(found, threshold.Decision) and not found.selected.committed
        jax.tree.map(np.testing.assert_array_equal, found, expected)
    assert not decide(W, 0.2).selected.any()
    assert decide.traced == 1


def test_whatever_a_trace_depends_on_makes_a_new_one(decide, monkeypatch):
    assert [decide(W, 0.1, offset).selected.sum() for offset in (0, 1)] == [4, 0]
    decide(W[:, :5], 0.1, 1)
    with jax.default_matmul_precision("bfloat16"):
        decide(W, 0.1, 1)
    monkeypatch.setattr(traces, "SOURCE", b"another release")
    decide(W, 0.1, 1)
    assert decide.traced == 5


def test_nothing_is_kept_once_the_source_has_changed(decide, monkeypatch, tmp_path):
    monkeypatch.setattr(traces, "source_digest", lambda: b"upgraded meanwhile")
    decide(W, 0.25)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("is_cut_short", [False, True])
def test_a_damaged_trace_is_replaced(decide, tmp_path, is_cut_short):
    decide(W, 0.25)
    [entry] = tmp_path.iterdir()
    content = entry.read_bytes()
    entry.write_bytes(content[:2000] + (b"" if is_cut_short else bytes(500) + content[2500:]))
    assert decide(W, 0.25).selected.sum() == decide(W, 0.25).selected.sum() == 4
    assert decide.traced == 2


def test_nothing_is_kept_without_jit_or_under_a_mesh(decide, tmp_path):
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("all",))
    for scope in (jax.disable_jit, partial(jax.set_mesh, mesh)):
        with scope():
            assert decide(W, 0.25).selected.sum() == 4
    assert not list(tmp_path.iterdir())


def test_a_weak_type_stays_weak(decide, tmp_path):
    assert Program(lambda x: 2 * x)(1.0).weak_type and list(tmp_path.iterdir())


class OwnLasso(gkms.Lasso):
    pass


@cache
def remembered():
    return 1


@pytest.mark.parametrize("static", [OwnLasso(), lambda: 0, partial(OwnLasso), remembered, Lock()])
def test_a_users_code_is_never_kept(static):
    name = partial(traces.entry_name, threshold.decide.kernel)
    assert name(static) is traces.entry_name(remembered) is None
    assert len({None, name(gkms.Lasso()), name(gkms.Lasso()), name(gkms.Lasso(folds=3))}) == 3


def for_cuda(program):
    return program._outermost.trace(W, 0.25).lower(lowering_platforms=("cuda",)).as_text()


def test_a_trace_is_made_for_the_device_in_use_and_not_the_default_backend(decide, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    device = jax.devices("cpu")[1]
    with jax.default_device(device):
        for found in (decide(W, 0.25), decide(W, 0.25)):
            assert found.selected.sum() == 4 and found.selected.devices() == {device}
    assert decide.traced == 1


def test_a_gpus_trace_is_kept_and_leaves_the_cpu_beside_it_working(decide, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert all("call_exported" in for_cuda(decide.fresh()) for _ in range(2))
    assert decide.traced == 1
    assert decide(W, 0.25).selected.sum() == 4


def test_a_cpus_trace_leaves_the_gpu_beside_it_working(decide):
    decide(W, 0.25)
    assert "call_exported" not in for_cuda(decide.fresh())


def test_inside_another_kernel_it_is_an_ordinary_function(decide, tmp_path):
    inner = decide.fresh()
    assert jax.vmap(inner, (None, 0))(W, np.array([0.2, 0.25])).selected.sum() == 4
    assert not list(tmp_path.iterdir())
