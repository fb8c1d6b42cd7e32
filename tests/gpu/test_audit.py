"""Each check of `make gpu-compile` can fail, and its counts are right. That target runs these."""

import re
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

pytest.importorskip("jax_cuda12_plugin", reason="needs XLA's GPU compiler: run make gpu-compile")

from benchmarks.gpu import card
from benchmarks.gpu.audit import audits
from benchmarks.gpu.calls import Call

X = np.ones((256, 256), np.float32)


def audit(function, **options):
    [found] = audits([Call("test", lambda: jax.jit(function)(X), is_shown=True, **options)])
    return found


def on_four(function):
    mesh = Mesh(np.array(jax.devices()), ("cards",))
    split = PartitionSpec("cards")
    return jax.shard_map(function, mesh=mesh, in_specs=split, out_specs=split)


def product(precision):
    return lambda x: jnp.matmul(x, x, precision=precision)


def called_back(x):
    return jax.pure_callback(np.negative, jax.ShapeDtypeStruct(x.shape, x.dtype), x)


@pytest.mark.parametrize(
    ("function", "options", "fault"),
    [
        (jax.scipy.linalg.schur, {}, "does not compile.*schur"),
        (called_back, {}, "callback"),
        (product("default"), {}, "reduced precision"),
        (product("high"), {}, "reduced precision"),
        (jnp.sin, {"planned_bytes": 2 * X.nbytes - 1}, "the plan is"),
        (jnp.sin, {"planned_bytes": 4 * X.nbytes + 1}, "the plan is"),
        (lambda x: jnp.sin(x.sum(axis=0)).sum() * x, {"most_launches": 1}, "more than 1"),
    ],
)
def test_a_fault_is_found(function, options, fault):
    [found] = audit(function, **options).faults
    assert re.search(fault, found, re.DOTALL)


def test_a_refusal_by_the_compiler_itself_is_found(monkeypatch):
    monkeypatch.setattr(card, "OPTIONS", {"xla_gpu_no_such_option": True})
    [found] = audit(jnp.cos).faults
    assert "does not compile" in found and "xla_gpu_no_such_option" in found


def test_a_call_whose_programs_escape_the_recording_is_a_fault():
    [found] = audits([Call("test", lambda: None)])
    assert found.faults == ["no program was seen"]


def test_nothing_compiles_until_the_last_call_is_made(monkeypatch):
    """A call's import can set an environment variable, and ptxas then fails to start."""
    compiling = threading.Event()
    compiled = card.compiled
    overlaps = []

    def watched(*arguments):
        compiling.set()
        return compiled(*arguments)

    def run():
        jax.jit(jnp.tanh)(X)
        overlaps.append(compiling.wait(0.5))

    monkeypatch.setattr(card, "compiled", watched)
    first, last = audits([Call("first", run), Call("last", run)])
    assert overlaps == [False, False]
    assert compiling.is_set() and not first.faults and not last.faults


def test_a_collective_is_found():
    [found] = audit(on_four(lambda x: x + jax.lax.psum(x, "cards")), cards=4).faults
    assert "collective" in found


def test_sound_programs_pass():
    assert not audit(product("highest")).faults
    assert not audit(on_four(jnp.sin), cards=4).faults
    assert not audit(jnp.sin, planned_bytes=2 * X.nbytes, most_launches=1).faults


def test_a_loop_counts_as_often_as_the_gpus_branch_turns():
    def doubled(limit):
        def loop(x, limit):
            return jax.lax.while_loop(lambda x: x[0, 0] < limit, lambda x: 2 * x, x)

        ways = {"cpu": lambda x: loop(x, 2), "default": lambda x: loop(x, limit)}
        return audit(lambda x: jax.lax.platform_dependent(x, **ways)).figures

    short, long = doubled(2**3), doubled(2**13)
    assert (short["waits"], long["waits"]) == (4, 14)
    assert long["launches"] - short["launches"] == 10 * 2  # the test and the body


def test_a_loop_of_known_length_needs_no_wait():
    figures = audit(lambda x: jax.lax.fori_loop(0, 50, lambda _, x: jnp.sin(x), x)).figures
    assert figures["waits"] == 0 and figures["launches"] >= 50


def test_only_the_branch_that_is_taken_counts():
    def branching(limit):
        def long(x):
            return jax.lax.fori_loop(0, 50, lambda _, x: jnp.sin(x), x)

        return audit(lambda x: jax.lax.cond(x[0, 0] > limit, long, jnp.cos, x)).figures

    assert branching(2)["launches"] < 10 < 50 < branching(0)["launches"]
    assert branching(2)["waits"] == 1
