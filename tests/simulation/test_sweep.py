import json
import os
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path
from shutil import copytree
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from clusters import local_cluster
from studies import N, P, linear, roles

import gkms_jax as gkms
from gkms_jax.backend.runtime import numerics, root_key
from gkms_jax.cli import main
from gkms_jax.selection.options import Options
from gkms_jax.simulation import scheduling
from gkms_jax.simulation.replicates import replicate
from gkms_jax.simulation.settings import generate

GRID = {"n": N, "p": P, "rho": 0.3, "a": [0.2, 0.8], "methods": ["lasso"], "replicates": 6}
STORED = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module", autouse=True)
def two_devices():
    """Each device compiles for itself."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scheduling, "find_devices", lambda kind: jax.devices("cpu")[:2])
        yield


@pytest.fixture(scope="module")
def reference(two_devices):
    assert len(scheduling.find_devices("cpu")) == 2
    return gkms.sweep("linear", **GRID, device="cpu")


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.per_replicate, expected.per_replicate)
    pd.testing.assert_frame_equal(found, expected)


def test_a_replicate_is_what_select_gives(reference):
    for row in reference.per_replicate.itertuples():
        study = linear(row.seed, a=row.a)
        result = gkms.select(**roles(study), statistic="lasso", rule="knockoffs", seed=row.seed)
        selected = result.selected
        assert (row.selected, row.correct) == (len(selected), len(set(selected) & set(study.truth)))


def test_the_summary_averages_the_replicates(reference):
    weak = reference.per_replicate.query("a == 0.2")
    assert weak["selected"].nunique() > 1
    assert reference.loc[0, "power"] == pytest.approx(np.mean(weak["correct"] / 21))
    assert reference.loc[0, "fdr_se"] == pytest.approx(np.std(weak["fdp"], ddof=1) / np.sqrt(6))
    assert reference["replicates"].tolist() == [6, 6] and reference["failed"].tolist() == [0, 0]


def test_one_device_and_larger_chunks_change_nothing(reference, one_device):
    assert_same(gkms.sweep("linear", **GRID, chunk=4), reference)


def test_the_gpus_vmapped_batch_gives_the_same_counts(reference):
    def one(key):
        data = generate(key, 0.3, 0.2, 0.3, setting="linear", n=N, p=P)
        return replicate(key, data, Options(0.2, gkms.Lasso()))

    rows = reference.per_replicate[:3]
    with numerics():
        counts = jax.jit(jax.vmap(one))(jax.numpy.stack([root_key(seed) for seed in rows["seed"]]))
    assert counts[:, :2].all()
    np.testing.assert_array_equal(counts[:, 2:], rows[["selected", "correct", "true"]])


def test_a_batch_that_fails_runs_one_replicate_at_a_time(reference, monkeypatch):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED")

    monkeypatch.setattr("gkms_jax.simulation.replicates._analysed", exhausted)
    with pytest.warns(UserWarning, match="A batch failed"):
        assert_same(gkms.sweep("linear", **GRID), reference)


def test_a_larger_grid_extends_a_checkpoint(reference, tmp_path):
    gkms.sweep("linear", **GRID | {"a": 0.8, "replicates": 3}, checkpoint=tmp_path)
    with open(tmp_path / "replicates.jsonl", "a") as file:
        file.write('{"cell": {"n": 3')  # as a kill leaves it
    assert_same(gkms.sweep("linear", **GRID, checkpoint=tmp_path), reference)
    assert len((tmp_path / "replicates.jsonl").read_text().splitlines()) == 12


def toy(seed, size):
    mediators = np.random.default_rng(seed).normal(size=(20, size))
    return SimpleNamespace(
        exposure=None, mediators=mediators, outcome=None, confounders=None, truth=[0, 1]
    )


def positive(*, mediators, **_):
    return SimpleNamespace(selected=np.flatnonzero(mediators[0] > 0).tolist())


def test_a_stored_checkpoint_of_format_1_opens_whole(tmp_path):
    folder = copytree(STORED / "sweep-v1", tmp_path / "sweep")
    before = (folder / "replicates.jsonl").read_bytes()
    stored = gkms.sweep(toy, size=[4, 6], methods=positive, replicates=3, checkpoint=folder)
    assert (folder / "replicates.jsonl").read_bytes() == before
    assert_same(stored, gkms.sweep(toy, size=[4, 6], methods=positive, replicates=3))


@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"size": 5}, {"fdr": 0.1}, {"methods": {"positive": "lasso"}}]
)
def test_a_folder_from_other_settings_is_refused(tmp_path, change):
    settings = {"size": 4, "methods": positive, "replicates": 2, "checkpoint": tmp_path}
    gkms.sweep(toy, **settings)
    with pytest.raises(gkms.InputError, match="other settings"):
        gkms.sweep(toy, **settings | change)


def test_adding_to_a_checkpoint_of_earlier_results_warns_every_time(tmp_path):
    folder = copytree(STORED / "sweep-v1", tmp_path / "sweep")
    for replicates in (4, 5):
        with pytest.warns(gkms.GkmsWarning, match="gave other results"):
            gkms.sweep(toy, size=[4, 6], methods=positive, replicates=replicates, checkpoint=folder)
        gkms.sweep(
            toy, size=4, methods=positive, replicates=replicates, checkpoint=tmp_path / "new"
        )


def test_a_chunk_that_does_nothing_warns():
    with pytest.warns(gkms.GkmsWarning, match="chunk= has no effect"):
        gkms.sweep(toy, size=4, methods=positive, replicates=2, chunk=2)


def test_a_stored_checkpoint_of_lassos_opens_and_resumes(reference, one_device, tmp_path):
    folder = copytree(STORED / "sweep-v1-lasso", tmp_path / "sweep")
    before = (folder / "replicates.jsonl").read_text()
    methods = {"plain": gkms.Lasso(), "folds": gkms.Lasso(folds=3)}
    swept = partial(gkms.sweep, "linear", n=300, p=40, a=0.8, checkpoint=folder)
    assert swept(methods=methods, replicates=2).per_replicate["selected"].tolist() == [31, 21] * 2
    with pytest.warns(gkms.GkmsWarning, match="gave other results"):
        resumed = swept(methods=methods, replicates=3)
    assert (folder / "replicates.jsonl").read_text().startswith(before)
    assert resumed["replicates"].tolist() == [3, 3] and resumed["power"].min() > 0.9
    assert resumed.per_replicate["selected"][2] == reference.per_replicate["selected"][8]
    with pytest.raises(gkms.InputError, match=r"other settings \(folds"):
        swept(methods=methods | {"folds": gkms.Lasso(folds=4)})


def test_fits_that_did_not_converge_are_counted_and_kept(reference, one_device):
    assert reference["unconverged"].tolist() == [0, 0]
    hasty = gkms.Lasso(penalty=1e-4, max_rounds=1)
    with pytest.warns(gkms.GkmsWarning, match="In 2 of 2 replicates a fit did not converge"):
        table = gkms.sweep(n=N, p=P, methods=hasty, replicates=2)
    assert (table.loc[0, "unconverged"], table.loc[0, "replicates"]) == (2, 2)


def test_the_chances_of_finding_any_and_all():
    table = gkms.sweep(toy, size=4, methods=positive, replicates=20)
    correct = table.per_replicate["correct"]
    assert set(correct) == {0, 1, 2}
    assert table.loc[0, "found_any"] == pytest.approx(np.mean(correct > 0))
    assert table.loc[0, "found_all"] == pytest.approx(np.mean(correct == 2))


def test_all_rules_see_the_same_data_and_batches_agree_with_select(one_device, tmp_path):
    cell = {"n": N, "p": P, "a": 0.2, "b": 0.1, "replicates": 6}
    flags = [f"--{name}={value}" for name, value in cell.items()]
    flags += ["--methods", "lasso", "mcp", "--rule", "knockoffs", "conditional", "auto"]
    assert main(["sweep", *flags, "--out", str(tmp_path)]) == 0
    rows = dict(list(pd.read_csv(tmp_path / "replicates.csv").groupby("method", sort=False)))
    assert list(rows) == ["lasso, knockoffs", "lasso, conditional", "lasso, auto", "mcp"]
    one_by_one = {"own": partial(gkms.select, statistic="lasso")}
    counts = ["seed", "selected", "correct"]
    for rule in ("conditional", "auto"):
        expected = gkms.sweep(**cell, methods=one_by_one, rule=rule).per_replicate
        np.testing.assert_array_equal(rows[f"lasso, {rule}"][counts], expected[counts])

    filtered, auto = (rows[f"lasso, {rule}"]["selected"].values for rule in ("knockoffs", "auto"))
    assert filtered.any() and auto[filtered == 0].any()
    np.testing.assert_array_equal(auto[filtered > 0], filtered[filtered > 0])


def test_a_generators_own_rule_is_an_axis_of_its_grid():
    def ruled(seed, rule):
        return toy(seed, size=rule)

    assert gkms.sweep(ruled, rule=[4, 6], methods=positive, replicates=1)["rule"].tolist() == [4, 6]


def test_planted_clusters_reach_the_analysis_and_shape_the_exposure():
    seen = []

    def spy(*, exposure, mediators, clusters, weights, **_):
        seen.append(
            pd.DataFrame({"x": exposure, "m": mediators[:, 0], "c": clusters, "w": weights})
        )
        return SimpleNamespace(selected=[])

    matrix = np.random.default_rng(0).normal(size=(N, P))
    matrix[:, 0] = np.arange(N)
    labels = np.arange(N) // 2
    planted = gkms.Planted(matrix, clusters=labels.astype(str), weights=1 + np.arange(N))
    gkms.sweep(planted, a=0, methods=spy, replicates=1)
    rows = seen[0].sort_values("m")
    assert rows["c"].tolist() == labels.tolist()
    assert rows["w"].tolist() == list(range(1, N + 1))
    assert 0.3 < np.corrcoef(rows["x"][::2], rows["x"][1::2])[0, 1] < 0.7

    gkms.sweep(planted, a=0, n=N // 2, methods=spy, replicates=1)
    part = seen[1].sort_values("m")
    assert (part["c"].value_counts() == 2).all()  # whole clusters, as a real study would have
    assert part["w"].is_monotonic_increasing and part["c"].max() > N // 4


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(gkms.InputError, match="not a sweep's folder"):
        gkms.sweep(toy, size=4, methods=positive, checkpoint=tmp_path)


def test_failures_are_counted_and_left_out():
    def flaky(*, mediators, **_):
        if mediators[0, 0] > 0:
            raise RuntimeError("unlucky")
        return SimpleNamespace(selected=[0, 1])

    with pytest.warns(gkms.GkmsWarning, match="replicates failed.*unlucky"):
        table = gkms.sweep(toy, size=4, methods=flaky, replicates=20)
    assert 0 < table.loc[0, "failed"] == 20 - table.loc[0, "replicates"] < 20
    assert (table.loc[0, "power"], table.loc[0, "fdr"]) == (1, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rh": 0.1}, "no 'rh'"),
        ({"rho": 1}, "rho=1"),
        ({"methods": "hima3"}, "hima3"),
        ({"a": [1, 1]}, "repeats"),
    ],
)
def test_bad_grids_are_refused(arguments, message):
    with pytest.raises(gkms.InputError, match=message):
        gkms.sweep("linear", **arguments)


def test_planted_signals_are_found_when_strong(one_device):
    planted = gkms.Planted(
        np.random.default_rng(0).gamma(2, size=(N, P)), signals=10, exposure_only=10
    )
    table = gkms.sweep(
        planted,
        a=0.6,
        b=[0, 0.6],
        methods={"own": partial(gkms.select, statistic="lasso")},
        replicates=8,
    )
    assert np.isnan(table.loc[0, "power"]) and table.loc[1, "power"] > 0.95
    assert np.isnan(table.loc[0, "found_any"]) and table.loc[1, "found_any"] == 1
    assert table.per_replicate["true"].tolist() == [0] * 8 + [10] * 8


def test_the_command_writes_the_same_rows(reference, tmp_path, capsys):
    flags = f"sweep linear --n {N} --p {P} --a 0.2 0.8 --methods lasso mcp --replicates 6"
    assert main([*flags.split(), "--out", str(tmp_path)]) == 0
    summary = pd.read_csv(tmp_path / "summary.csv")
    np.testing.assert_allclose(summary.query("method == 'lasso'")["power"], reference["power"])
    assert summary.query("method == 'mcp'")["power"].iloc[1] > 0.9
    printed = capsys.readouterr().out
    assert "power_se" in printed and max(map(len, printed.splitlines())) <= 100


def wait_for_rows(folder, count):
    deadline = time.monotonic() + 200
    rows = folder / "replicates.jsonl"
    while not rows.exists() or rows.read_text().count("\n") < count:
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_killed_driver_resumes_with_nothing_lost_or_doubled(tmp_path):
    script = f"""
import time, test_sweep as t, gkms_jax as gkms
def positive(**given):
    time.sleep(0.1)
    return t.positive(**given)
gkms.sweep(t.toy, size=6, methods=positive, replicates=200, checkpoint={str(tmp_path)!r})
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen([sys.executable, "-c", script], env=environment) as driver:
        try:
            wait_for_rows(tmp_path, 5)
            with pytest.raises(gkms.InputError, match="Another sweep"):
                gkms.sweep(toy, size=6, methods=positive, checkpoint=tmp_path)
        finally:
            driver.kill()
    survived = (tmp_path / "replicates.jsonl").read_text().rpartition("\n")[0]
    assert survived.count("\n") < 199
    resumed = gkms.sweep(toy, size=6, methods=positive, replicates=200, checkpoint=tmp_path)
    assert_same(resumed, gkms.sweep(toy, size=6, methods=positive, replicates=200))
    text = (tmp_path / "replicates.jsonl").read_text()
    assert text.startswith(survived)
    assert sorted(json.loads(line)["replicate"] for line in text.splitlines()) == list(range(200))


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_dask_cluster_agrees_even_when_a_worker_is_killed(tmp_path):
    import psutil
    from distributed import Client

    grid = GRID | {"replicates": 120}
    expected = gkms.sweep("linear", **grid)
    study = roles(linear())
    with local_cluster(2, processes=True) as cluster, Client(cluster) as client:
        victim = psutil.Process(cluster.workers[0].pid)
        rows_at_kill = []

        def kill_midway():
            wait_for_rows(tmp_path, 1)
            victim.kill()
            rows_at_kill.append((tmp_path / "replicates.jsonl").read_text().count("\n"))

        killer = threading.Thread(target=kill_midway)
        killer.start()
        found = gkms.sweep("linear", **grid, checkpoint=tmp_path, client=cluster.scheduler_address)
        killer.join()
        remote = gkms.select(**study, statistic="lasso", draws=6, client=client)
    assert 0 < rows_at_kill[0] < 240
    assert_same(found, expected)
    assert remote.selected == gkms.select(**study, statistic="lasso", draws=6).selected
    assert remote.devices["workers"] == "cpu"


def test_the_command_says_what_it_dropped_from_a_planted_table(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    ids = pd.Index(["", *(f"s{row}" for row in range(1, N))], name="id")
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(N, P)), ids)
    table.add_prefix("m").assign(flat=1).to_csv("own.csv")
    command = "sweep --plant own.csv --methods mcp --replicates 2 --out ~/study"
    assert main(command.split()) == 0
    printed = capsys.readouterr().out
    assert "having no ID" in printed and "'flat'" in printed
    assert pd.read_csv(tmp_path / "study" / "summary.csv")["n"].tolist() == [N - 1]


@pytest.mark.parametrize("flag", ["--signals=1", "--rate=0.1", "--exposure-only=2", "--id=x"])
def test_a_pilots_flag_needs_a_pilot(flag, tmp_path, capsys):
    assert main(["sweep", flag, "--out", str(tmp_path)]) == 2
    assert f"{flag.partition('=')[0]} needs --plant" in capsys.readouterr().err
