"""Studies that are analysed in blocks. The width at which that starts is lowered here."""

import tracemalloc
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from lowering import assert_lowers_for_cuda
from scipy.signal import lfilter
from studies import N, assert_fdr_held, scores

import gkms_jax as gkms
from gkms_jax.backend import memory
from gkms_jax.backend.runtime import numerics, shared_devices
from gkms_jax.knockoffs import model_x
from gkms_jax.selection import plan, wide
from gkms_jax.selection.options import Options
from gkms_jax.statistics import screen
from gkms_jax.study.prepare import prepare

WIDTH = 2500  # two whole runs of the scan and a part of one
RULES = ["knockoffs", "conditional"]
CONSTANT = np.ones((1, N), np.float32)

pytestmark = pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")


@pytest.fixture(autouse=True)
def _narrow_blocks(monkeypatch):
    sizes = {"BLOCKS_ABOVE": 2000, "SCANNED": 1000, "TESTED": 200, "LEADERS": 24, "CONTEXT": 120}
    for name, size in sizes.items():
        monkeypatch.setattr(wide, name, size)
    monkeypatch.setattr(model_x, "SPARSE_WHEN_WIDE", N)  # so that blocks get the sparse model
    monkeypatch.setattr(screen, "KEPT", 200)


def on_one_device(**arguments):
    """Each device compiles its own programs."""
    with jax.default_device(jax.devices()[0]):
        return gkms.select(**{"statistic": "lasso", **arguments})


def scattered(seed):
    """A chain in shuffled columns, so the null neighbours that have path a lie far away.

    With the true mediators' columns, and each column's place in the chain.
    """
    rng = np.random.default_rng(seed)
    x = rng.normal(size=N)
    m = lfilter([0.8], [1, -0.6], rng.normal(size=(N, WIDTH)))
    true = np.arange(100, 1100, 100)
    m[:, (true[:, None] + np.arange(-2, 3)).ravel()] += 0.7 * x[:, None]
    y = x + m[:, true] @ np.resize([1, -1], 10) + rng.normal(size=N)
    order = rng.permutation(WIDTH)
    study = {"exposure": x, "mediators": m[:, order].astype(np.float32), "outcome": y}
    return study, np.argsort(order)[true], order


@pytest.mark.parametrize("rule", RULES)
def test_the_fdr_holds_with_power_and_four_devices_agree_with_one(rule, monkeypatch):
    found = []
    for seed in range(12):
        study, truth, _ = scattered(seed)
        one = on_one_device(**study, rule=rule)
        found.append(scores(one.selected, truth))
    power, fdp = np.transpose(found)
    assert one.settings["in_blocks"] and power.mean() > 0.9
    assert_fdr_held(fdp)

    used = set()
    on_device = plan.on_device

    def watched(*arguments):
        found = on_device(*arguments)
        used.add(found[0].mediators.device)
        return found

    monkeypatch.setattr(plan, "on_device", watched)
    four = gkms.select(**study, statistic="lasso", rule=rule)
    assert len(used) >= 3  # one for each block
    pd.testing.assert_frame_equal(four.table, one.table)


@pytest.mark.parametrize("rule", RULES)
def test_another_statistic_finds_a_curve_in_blocks(rule):
    study, truth, _ = scattered(0)
    rng = np.random.default_rng(1)
    x, m = study["exposure"], study["mediators"]
    bent = np.setdiff1d(np.arange(WIDTH), truth)[0]
    own = rng.normal(size=N)
    m[:, bent] = own + 0.5 * x
    study["outcome"] += 3 * np.cos(1.5 * m[:, bent])
    result = on_one_device(**study, statistic="basis", rule=rule)
    power, fdp = scores(result.selected, [*truth, bent])
    assert result.settings["in_blocks"] and result.settings["statistic"] == "basis"
    assert bent in result.selected
    assert power > 0.8 and fdp < 0.5


def test_an_empty_filter_is_followed_in_blocks_and_the_unscanned_keep_their_path_a():
    study, truth, _ = scattered(0)
    study["outcome"] = study["mediators"][:, truth[0]] + np.random.default_rng(1).normal(size=N)
    result = on_one_device(**study, fdr=0.05)
    assert result.settings["rule"] == "conditional"
    assert result.selected == [truth[0]]
    table = result.table
    assert np.isfinite(table.drop(columns=["least_fdr", "note"]).to_numpy(float)).all()
    assert np.sum((table["w"] == 0) & (table["p_b"] == 1)) >= WIDTH - result.settings["screened_to"]
    assert np.mean(table["p_a"] < 0.5) == pytest.approx(0.5, abs=0.05)


def test_near_copies_far_apart_are_one_set():
    study, truth, _ = scattered(0)
    m = study["mediators"]
    twin = (truth[0] + WIDTH // 2) % WIDTH
    m[:, twin] = m[:, truth[0]] + 0.02 * np.random.default_rng(1).normal(size=N)
    table = on_one_device(**study, groups="finest", fdr=0.02).table
    assert table["selected"][[*truth, twin]].all()
    assert table.index[table["group"] == table["group"][twin]].tolist() == sorted([truth[0], twin])
    assert table["group"][truth].nunique() == len(truth)


def test_clusters_work_in_blocks():
    study, truth, _ = scattered(0)
    result = on_one_device(**study, clusters=np.arange(N) // 2, rule="knockoffs")
    power, fdp = scores(result.selected, truth)
    assert result.settings["in_blocks"] and result.settings["clusters"] == N // 2
    assert power >= 0.8 and fdp < 0.5


def test_positions_keep_neighbours_in_one_block(monkeypatch):
    study, truth, place = scattered(0)
    pool, parted = wide.pool, []

    def watched(*arguments):
        found = pool(*arguments)
        block_at = np.full(WIDTH, np.nan)
        for index, (columns, tested) in enumerate(found.blocks()):
            block_at[place[columns[:tested]]] = index
        steps = np.diff(block_at)
        parted.append(np.count_nonzero(steps[~np.isnan(steps)]))
        return found

    monkeypatch.setattr(wide, "pool", watched)
    on_one_device(**study)
    result = on_one_device(**study, positions=place)
    assert parted[0] > 60 and parted[1] <= 2  # three blocks have two borders
    assert set(truth) <= set(result.selected)


@pytest.mark.gpu
@pytest.mark.parametrize("rule", RULES)
def test_all_gpus_agree_with_the_cpu(rule):
    study, *_ = scattered(0)
    gpu, cpu = (
        gkms.select(**study, statistic="lasso", rule=rule, device=kind) for kind in ("gpu", "cpu")
    )
    assert gpu.devices["jax"].count("cuda:") == len(jax.devices("gpu"))
    assert len(cpu.selected) >= 8 and len(set(gpu.selected) ^ set(cpu.selected)) <= 1


def test_a_chosen_device_is_not_shared():
    with jax.default_device(jax.devices()[2]):
        assert shared_devices() == [jax.devices()[2]]
    assert shared_devices() == jax.devices()


def test_a_busy_gpu_is_named(monkeypatch):
    gpus = [SimpleNamespace(platform="gpu", local_hardware_id=i, device_kind="A") for i in (0, 1)]
    monkeypatch.setattr(memory, "_free_gpu_bytes", lambda gpu: 2**20 if gpu is gpus[1] else 2**35)
    with pytest.raises(gkms.InputError, match=r"free on the GPU.*cuda:1"):
        plan._check_memory(Options(), WIDTH, N, gpus)


def test_a_memory_map_is_never_copied(tmp_path):
    values = np.random.default_rng(0).standard_normal((N, 40_000), np.float32)
    np.save(tmp_path / "wide.npy", values)
    mapped = np.load(tmp_path / "wide.npy", mmap_mode="r")
    tracemalloc.start()
    study = prepare(exposure=values[:, :9].sum(axis=1), mediators=mapped, outcome=values[:, 9] ** 3)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.shares_memory(study.mediators, mapped)
    assert peak < values.nbytes


def test_the_search_finds_the_closest_of_all_columns(monkeypatch):
    monkeypatch.setattr(wide, "chance_correlation", lambda p, n: 0)
    values = scattered(0)[0]["mediators"]
    asked = np.array([0, 1500, WIDTH - 1])
    with numerics():
        reader = wide.Reader(values, np.arange(N), jax.devices()[:1])
        found = wide.most_correlated(reader, CONSTANT, asked)
    closeness = np.abs(np.corrcoef(values.T)[asked])
    np.testing.assert_array_equal(found, np.argsort(-closeness)[:, 1 : 1 + wide.NEIGHBOURS].ravel())


def test_knockoffs_keep_a_leaders_correlation_with_a_far_column():
    study, truth, _ = scattered(0)
    options = Options(statistic="lasso")
    with numerics(jax.devices()[0]):
        made = plan.make_plan(prepare(**study), options, jax.devices()[:1])
        block = made.blocks[0]()
        drawn = options.knockoffs.fit(made.keys.model, block.candidates).sampler(made.keys.draws)
    assert set(truth) <= set(made.pool.context[: wide.LEADERS])
    closest = np.argsort(-np.corrcoef(study["mediators"].T)[truth])[:, 1]
    place = pd.Series(np.arange(len(drawn)), block.numbers)
    own, other = place[truth].to_numpy(), place[closest].to_numpy()
    correlation = np.corrcoef(block.candidates.data.mediators, drawn)
    expected = correlation[own, other].mean()
    for first, second in [(len(drawn), 0), (0, len(drawn)), (len(drawn), len(drawn))]:
        swapped = correlation[own + first, other + second].mean()
        assert swapped == pytest.approx(expected, abs=0.05)
    assert correlation[own, own + len(drawn)].mean() < 0.85


def test_what_cannot_work_in_blocks_is_named_when_memory_is_short(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda device=None: 2**20)
    study, *_ = scattered(0)
    with pytest.raises(gkms.InputError, match=r"With groups, .* cannot work in blocks"):
        gkms.select(**study, groups=np.arange(WIDTH) // 2)
    with pytest.raises(gkms.InputError, match=r"^An analysis of 300 subjects .* needs about"):
        gkms.select(**study)


def test_the_block_kernels_lower_for_cuda():
    rows = np.ones((64, N), np.float32)
    places = np.arange(64)
    assert_lowers_for_cuda(wide._standardised, rows)
    assert_lowers_for_cuda(wide._closest, rows, places, CONSTANT, rows, places)
