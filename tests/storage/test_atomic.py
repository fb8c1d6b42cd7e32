import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
from example_results import effects_of, image_selection, selection

import gkms_jax as gkms
from gkms_jax.storage import atomic, results


@pytest.fixture(scope="module")
def versions():
    """The files of two results. Each has some that the other lacks."""
    later = selection(chosen=3)
    return results._files(image_selection(), None, None), results._files(
        later, effects_of(later), None
    )


@pytest.fixture
def save(monkeypatch, versions):
    """Save version 0 or 1, without drawing it again."""
    monkeypatch.setattr(
        results, "_files", lambda result, effects, provenance: versions[provenance["version"]]
    )
    result = selection()
    return lambda folder, version: gkms.save(
        result, folder, overwrite=True, provenance={"version": version}
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def before_each_step(patch, action):
    for name in ("fsync", "replace"):
        real = getattr(os, name)
        patch.setattr(os, name, lambda *arguments, real=real: (action(), real(*arguments)))


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space left"), gkms.InputError),
    ],
)
def test_a_failure_at_any_step_leaves_the_earlier_result(tmp_path, save, versions, failure, raised):
    save(tmp_path, 0)
    (tmp_path / "notes.txt").write_bytes(b"mine")
    steps = 2 * len(versions[1]) + len(versions[0]) + 1

    for failing in range(steps + 1):

        def step(calls=count(), failing=failing):  # noqa: B008
            if next(calls) == failing:
                raise failure

        with pytest.MonkeyPatch.context() as patch:
            before_each_step(patch, step)
            if failing < steps:
                with pytest.raises(raised):
                    save(tmp_path, 1)
            else:
                save(tmp_path, 1)
        assert contents(tmp_path) == versions[failing == steps] | {"notes.txt": b"mine"}


def test_a_kill_at_any_step_leaves_a_folder_that_loads_and_saves(tmp_path, save, versions):
    folder, snapshots = tmp_path / "result", []
    save(folder, 0)
    with pytest.MonkeyPatch.context() as patch:
        # A kill runs no clean-up, so it leaves what a copy at that moment holds.
        before_each_step(
            patch, lambda: snapshots.append(shutil.copytree(folder, tmp_path / str(len(snapshots))))
        )
        save(folder, 1)
    assert any(not (snapshot / "run.json").exists() for snapshot in snapshots)
    for snapshot in snapshots:
        assert len(gkms.load(snapshot)[0].selected) == 7
        results.check_destination(snapshot, overwrite=True)
        assert contents(snapshot) == versions[0]


def test_a_failed_first_save_leaves_no_folder(tmp_path, save, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(atomic, "write_synced", full)
    with pytest.raises(gkms.InputError, match="No space left"):
        save(tmp_path / "new" / "result", 0)
    assert not contents(tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="folders are not locked on Windows")
def test_simultaneous_saves_do_not_mix(tmp_path, save, versions):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda turn: save(tmp_path, turn % 2), range(12)))
    assert contents(tmp_path) in versions
