"""The compilation cache: what it keeps, what it leaves alone, and who may write to it."""

import itertools
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from gkms_jax import GkmsWarning
from gkms_jax.backend import cache, traces
from gkms_jax.backend.runtime import numerics

NUMBERS = itertools.count(1)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The cache of a user who has set nothing. The suite's own is put aside."""
    for name in [name for name in os.environ if "CACHE" in name]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    names = ["jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"]
    names += ["jax_enable_compilation_cache", "jax_compilation_cache_max_size"]
    suites = {name: jax.config.values[name] for name in names}
    jax.config.update("jax_compilation_cache_dir", None)
    reset_cache()
    yield tmp_path / "gkms_jax" / "compiled"
    for name, value in suites.items():
        jax.config.update(name, value)
    reset_cache()


def compile_one(number=None):
    """Each number gives another program, and no call finds its program in memory."""
    number = number or next(NUMBERS)
    assert float(jax.jit(lambda x: x + number)(np.float32(0))) == number


def analyse(number=None):
    with numerics():
        compile_one(number)


def entries(folder):
    return sorted(folder.glob(cache.ENTRIES))


def test_a_program_is_kept_privately_and_not_compiled_again(folder):
    analyse(-1)
    assert len(entries(folder)) == 1 and folder.stat().st_mode & 0o777 == 0o700
    events = []

    def listen(event, **_):
        events.append(event)

    jax.monitoring.register_event_listener(listen)
    analyse(-1)
    jax.monitoring.unregister_event_listener(listen)
    assert "/jax/compilation_cache/cache_hits" in events


def test_the_callers_settings_and_programs_are_left_alone(folder, tmp_path):
    def state():
        return dict(jax.config.values), dict(os.environ), list(warnings.filters)

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.resetwarnings()
    before = state()
    with numerics(), ThreadPoolExecutor(1) as elsewhere:
        compile_one()
        seen = elsewhere.submit(lambda: dict(jax.config.values)).result()
        # JAX has no public way to set its cache for one thread.
        assert all("cache" in name for name in seen if seen[name] != before[0][name])
    assert state() == before
    compile_one()
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "own"))
    analyse()
    assert len(entries(folder)) == len(entries(tmp_path / "own")) == 1


def test_a_thread_that_leaves_does_not_close_it_for_the_others(folder):
    with numerics(), ThreadPoolExecutor(2) as pool:
        list(pool.map(analyse, [None, None]))
        compile_one()
    assert len(entries(folder)) == 3


def test_threads_that_start_together_each_keep_their_program(folder):
    start = threading.Barrier(4)

    def together(_):
        start.wait()
        analyse()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(together, range(4)))
    assert len(entries(folder)) == 4


ANALYSIS = """
import sys, jax, numpy as np, gkms_jax as gkms
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
random = np.random.default_rng(0)
x = random.normal(size=100)
m = x[:, None] + random.normal(size=(100, 8))
y = m[:, :3].sum(axis=1) + random.normal(size=100)
found = gkms.select(exposure=x, mediators=m, outcome=y, statistic="lasso", rule="conditional")
print(events.count("/jax/compilation_cache/cache_misses"), *found.selected)
"""


def in_a_new_process(**variables):
    """How many programs an analysis compiled, and what it selected."""
    command = [sys.executable, "-c", ANALYSIS]
    printed = subprocess.check_output(command, env=os.environ | variables, text=True)
    compiled, *selected = printed.split()
    return int(compiled), selected


def test_a_later_process_traces_and_compiles_only_what_is_missing_even_under_jaxs_limit(folder):
    def written():
        kept = [*entries(folder), *folder.glob(traces.ENTRIES)]
        return {entry: entry.stat().st_mtime_ns for entry in kept}

    compiled, selected = in_a_new_process()
    assert compiled == len(entries(folder)) > 1 and {"0", "1", "2"} <= set(selected)
    lost = {entries(folder)[0], next(folder.glob(traces.ENTRIES))}
    first = written()
    for entry in lost:
        entry.unlink()
    assert in_a_new_process(JAX_COMPILATION_CACHE_MAX_SIZE="1000000000") == (1, selected)
    assert {entry for entry, _ in written().items() - first.items()} == lost


def test_it_can_be_turned_off(folder, monkeypatch):
    monkeypatch.setenv("GKMS_CACHE", "off")
    analyse()
    monkeypatch.delenv("GKMS_CACHE")
    jax.config.update("jax_enable_compilation_cache", False)
    analyse()
    assert not folder.parent.exists()


@pytest.mark.parametrize(("level", "mode"), [(".", 0o750), ("..", 0o777)])
def test_a_folder_that_is_open_to_others_is_not_used(folder, level, mode):
    assert cache.private_folder() == folder
    (folder / level).chmod(mode)
    with pytest.warns(GkmsWarning, match="chmod 700") as caught:
        analyse()
        analyse()
    assert len(caught) == 1 and not entries(folder)


def test_an_entry_cut_short_is_harmless_and_is_replaced(folder):
    warnings.simplefilter("error")
    with numerics():
        compile_one(-2)
        [entry] = entries(folder)
        entry.write_bytes(entry.read_bytes()[:100])
        compile_one(-2)
    analyse(-2)
    assert entry.stat().st_size > 100


def test_an_entry_that_a_killed_run_cut_short_is_discarded(folder):
    analyse()
    stamp = folder / cache.STAMP
    short = folder / "killed-cache"
    short.write_bytes(entries(folder)[0].read_bytes()[:100])
    for seconds, path in enumerate([stamp, short, folder], start=1):
        os.utime(path, (seconds, seconds))
    with numerics():
        pass
    assert len(entries(folder)) == 1 and not short.exists()


def test_a_folder_that_the_caller_has_given_up_gets_none_of_our_programs(folder, tmp_path):
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "own"))
    compile_one()
    theirs = entries(tmp_path / "own")
    jax.config.update("jax_compilation_cache_dir", None)
    analyse()
    assert len(entries(folder)) == 1 and entries(tmp_path / "own") == theirs


def test_a_cache_that_grows_is_trimmed(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 1)
    analyse()
    assert folder.is_dir() and not entries(folder)


def test_jaxs_size_limit_is_kept_to(folder):
    jax.config.update("jax_compilation_cache_max_size", 1)
    analyse()
    assert folder.is_dir() and not entries(folder)


def test_the_newest_entries_are_kept(tmp_path):
    for age, name in enumerate(["a-cache", "b-cache", "c-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(b"12345")
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    cache.prune(tmp_path, most_bytes=10)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-cache", "b-cache", "notes.txt"]
