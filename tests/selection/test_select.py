from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter
from studies import N, P, assert_fdr_held, exposed, linear, roles, scores

import gkms_jax as gkms
from gkms_jax.backend import memory
from gkms_jax.statistics import auto, screen

filtered = partial(gkms.select, rule="knockoffs")
lasso = partial(filtered, statistic="lasso")
NAMES = [f"region {j}" for j in range(P)]


def test_the_fdr_is_held_with_mediators_and_without(one_device):
    table = gkms.sweep("linear", methods="lasso", n=N, p=P, a=[0.8, 0], replicates=200)
    assert table["power"][0] >= 0.97
    assert (table["fdr"] <= 0.2 + 2 * table["fdr_se"]).all()


@pytest.mark.parametrize(
    ("options", "settings", "least_power"),
    [
        ({"split": True}, {}, 0.7),
        ({"knockoffs": "fixed-x"}, {"rho": 0}, 0.5),
    ],
)
@pytest.mark.usefixtures("no_chance_terms")
def test_the_fdr_is_held_with_other_options(options, settings, least_power):
    studies = [linear(seed, **settings) for seed in range(100)]
    power, fdp = np.transpose(
        [
            scores(lasso(**roles(s), **options, seed=i).selected, s.truth)
            for i, s in enumerate(studies)
        ]
    )
    assert power.mean() >= least_power
    assert_fdr_held(fdp)


def curved_confounding_of_path_a(rng, v, m):
    m += 0.6 * v[:, None] ** 2
    return 0.6 * v**2 + rng.normal(size=N), m, 0.3 * m[:, :25].sum(axis=1)


def curved_confounding_of_path_b(rng, v, m):
    x = rng.normal(size=N)
    return x, m + 0.6 * (x + v**2)[:, None], 2 * v**2


def more_spread_among_a_few_exposed(rng, v, m):
    x = 1.0 * (rng.random(N) < 0.1) + 1e-3 * rng.normal(size=N)
    m *= 1 + x[:, None]
    return x, m, 0.3 * m[:, :25].sum(axis=1)


@pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")
@pytest.mark.parametrize(
    "trap",
    [curved_confounding_of_path_a, curved_confounding_of_path_b, more_spread_among_a_few_exposed],
)
def test_traps_without_any_mediator_select_nothing(trap):
    wrong = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        v = rng.normal(size=N)
        x, m, signal = trap(rng, v, rng.normal(size=(N, P)))
        wrong.append(
            bool(
                lasso(
                    exposure=x,
                    mediators=m,
                    outcome=signal + rng.normal(size=N),
                    confounders=v,
                    seed=seed,
                ).selected
            )
        )
    assert_fdr_held(wrong)


def test_a_selected_mediator_with_a_twin_is_flagged():
    study = linear()
    study.mediators[:, 0] = study.mediators[:, 12] + 0.2 * np.random.default_rng(0).normal(size=N)
    result = lasso(**roles(study))
    assert result.table.loc[12, "note"] == "Nearly a duplicate of 0."
    assert not result.warnings  # one among so many cannot break the target
    noise = 0.2 * np.random.default_rng(1).normal(size=(N, 8))
    study.mediators[:, :8] = study.mediators[:, 12:20] + noise
    with pytest.warns(gkms.GkmsWarning, match="may have been selected for the other's effect"):
        lasso(**roles(study))


def test_the_seed_alone_fixes_the_result():
    study = roles(linear())
    first = lasso(**study, seed=1)
    with jax.enable_x64(True), jax.default_prng_impl("rbg"):
        again = lasso(**{role: jnp.asarray(value) for role, value in study.items()}, seed=1)
    pd.testing.assert_frame_equal(again.table, first.table, check_exact=True)
    assert not lasso(**study, seed=2).table.equals(first.table)


def test_the_table_explains_the_selection():
    result = lasso(**roles(linear()))
    table = result.table
    np.testing.assert_allclose(
        table["w"], (table["z_a"] - table["z_a_knockoff"]) * (table["z_b"] - table["z_b_knockoff"])
    )
    assert result.selected == table.index[table["w"] >= result.threshold].tolist()
    assert result.selected == table.index[table["least_fdr"] <= 0.2].tolist()
    assert set(lasso(**roles(linear()), threshold="knockoff").selected) >= set(result.selected)


def test_names_units_and_dropped_columns():
    study = linear()
    frame = pd.DataFrame(study.mediators.astype(float) * 1e-4 + 1e4, columns=NAMES)
    frame.insert(3, "empty", 0.0)
    frame = frame.assign(x=study.exposure, y=study.outcome, age=study.confounders[:, 0])
    result = lasso(
        data=frame, exposure="x", mediators=frame.columns[:-3], outcome="y", confounders=["age"]
    )
    assert result.selected == [NAMES[j] for j in lasso(**roles(study)).selected]
    assert result.table.index.tolist() == frame.columns[:-3].tolist()
    assert (
        not result.table.loc["empty", "selected"]
        and "constant" in result.table.loc["empty", "note"]
    )
    assert "region 12" in repr(result) and "region 12" in result._repr_html_()


def test_an_empty_selection_says_why_and_shows_candidates():
    result = lasso(**exposed(0, lambda x, m: m[:, :3].sum(axis=1)), fdr=0.05)
    assert result.selected == [] and result.threshold == np.inf
    assert "fewer than 1/q = 20" in " ".join(repr(result).split()) and "least_fdr" in repr(result)
    assert (result.table["least_fdr"][:3] <= 1 / 3).all()


@pytest.mark.parametrize("p", [1, 2])
def test_one_or_two_mediators_and_several_exposure_levels(p):
    rng = np.random.default_rng(0)
    dose = rng.choice(["low", "mid", "high"], 80)
    mediators = 2 * (dose == "mid")[:, None] + rng.normal(size=(80, p))
    result = lasso(
        exposure=dose,
        mediators=mediators,
        outcome=mediators[:, 0] + rng.normal(size=80),
        threshold="knockoff",
    )
    assert 0 in result.selected


def test_draws_run_as_a_batch_and_agree_with_running_them_one_by_one():
    class OneByOne:
        measure = staticmethod(gkms.Lasso().measure)

    study = linear()
    batch, loop = (filtered(**roles(study), statistic=s, draws=6) for s in ("lasso", OneByOne()))
    pd.testing.assert_frame_equal(
        batch.table[["selected", "frequency"]], loop.table[["selected", "frequency"]]
    )
    assert set(study.truth) <= set(batch.selected)
    assert batch.table["frequency"].between(0.1, 0.9).any()
    assert batch.selected == batch.table.index[batch.table["e_value"] >= batch.threshold].tolist()


@pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")
@pytest.mark.usefixtures("no_chance_terms")
def test_groups_restore_power_on_near_duplicates():
    found = {None: [], "auto": []}
    for seed in range(30):
        study = exposed(seed, lambda x, m: 0.25 * m[:, :16:2].sum(axis=1))
        study["mediators"][:, 1::2] = study["mediators"][:, ::2] + 0.03 * np.random.default_rng(
            seed
        ).normal(size=(N, P // 2))
        for groups, unit in ((None, 1), ("auto", 2)):
            result = lasso(**study, groups=groups, seed=seed)
            found[groups].append(
                scores([j // unit for j in result.selected], [j // unit for j in range(0, 16, 2)])
            )
    assert result.table["group"].tolist() == [1 + j // 2 for j in range(P)]
    assert np.mean(found["auto"], axis=0)[0] > max(0.9, np.mean(found[None], axis=0)[0] + 0.2)
    assert_fdr_held(np.transpose(found["auto"])[1])
    by_name = pd.Series([f"pair {j // 2}" for j in range(P)])[::-1]
    assert lasso(**study, groups=by_name, seed=seed).selected == result.selected


def test_bad_knockoffs_warn_with_a_remedy():
    study = roles(linear())
    with pytest.warns(gkms.GkmsWarning, match="nearly copies.*groups='auto'"):
        lasso(
            **study,
            knockoffs=study["mediators"] + 0.01 * np.random.default_rng(0).normal(size=(N, P)),
        )
    with pytest.warns(gkms.GkmsWarning) as caught:
        result = lasso(**study, knockoffs=np.random.default_rng(0).exponential(size=(N, P)))
    assert result.warnings == tuple(str(warning.message) for warning in caught)
    assert "distributions differ" in result.warnings[0] and "correlations" in result.warnings[1]


@pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")
def test_supplied_knockoffs_follow_labels_and_dropped_rows():
    study = linear(n=N + 1)
    study.outcome[0] = np.nan
    knockoffs = np.random.default_rng(0).normal(size=(N + 1, P))
    by_position = lasso(**roles(study), knockoffs=knockoffs)
    by_label = lasso(**roles(study), knockoffs=pd.DataFrame(knockoffs).iloc[::-1, ::-1])
    without = lasso(
        **{role: value[1:] for role, value in roles(study).items()}, knockoffs=knockoffs[1:]
    )
    pd.testing.assert_frame_equal(by_position.table, without.table)
    pd.testing.assert_frame_equal(by_label.table, without.table)


def test_a_known_covariance_is_used_in_the_mediators_units():
    study, units = linear(), np.linspace(1, 50, P)
    known = gkms.ModelX(
        covariance=(0.7 * np.eye(P) + 0.3) * np.outer(units, units), s="equicorrelated"
    )
    result = lasso(**roles(study, mediators=study.mediators * units), knockoffs=known)
    assert abs(result.diagnostics["similarity"]) < 0.05  # s = 1
    assert set(study.truth) <= set(result.selected)


def test_holdout_keeps_rows_from_selection():
    study = linear(n=N + 100)
    result = lasso(**roles(study), holdout=0.25)
    assert result.held_out.sum() == 100
    spoiled = np.where(result.held_out, 1e3, study.outcome)
    pd.testing.assert_frame_equal(
        lasso(**roles(study, outcome=spoiled), holdout=0.25).table, result.table
    )


def test_a_users_osff_is_used():
    def smaller(a, a_copy, b, b_copy):
        return np.sign((a - a_copy) * (b - b_copy)) * np.minimum(abs(a - a_copy), abs(b - b_copy))

    table = lasso(**roles(linear()), osff=smaller).table
    np.testing.assert_allclose(
        table["w"], smaller(*table[["z_a", "z_a_knockoff", "z_b", "z_b_knockoff"]].to_numpy().T)
    )


def test_a_fit_that_does_not_converge_warns():
    with pytest.warns(gkms.GkmsWarning, match="did not converge"):
        filtered(**roles(linear()), statistic=gkms.Lasso(max_rounds=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fdr": 20}, "fdr=20 must lie"),
        ({"statistic": "laso"}, "statistic='laso'"),
        ({"statistic": gkms.Lasso}, "Pass an instance"),
        ({"draws": 0}, "draws=0"),
        ({"draws": 2, "threshold": "knockoff"}, "need threshold='knockoff\\+'"),
        ({"groups": [1, 2]}, "one label for each of the 40"),
        ({"groups": {0: "a"}}, "no label for '1'"),
        ({"knockoffs": "fixed-x", "statistic": "forest"}, "Fixed-X knockoffs are valid only"),
        ({"knockoffs": np.zeros((N, 3))}, "40 columns"),
        ({"knockoffs": gkms.ModelX(covariance=np.ones((P, P)))}, "singular"),
        ({"osff": lambda a, a_copy, b, b_copy: a * b - a_copy * b_copy}, "osff must"),
        ({"holdout": 0.01}, "too few"),
        ({"seed": -1}, "seed=-1"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(gkms.InputError, match=message):
        lasso(**roles(linear()), **options)


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="needs a machine without a GPU")
def test_a_missing_gpu_is_an_error():
    with pytest.raises(gkms.InputError, match="gkms doctor"):
        lasso(**roles(linear()), device="gpu")


def test_a_job_that_cannot_fit_is_refused_with_its_need(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda device: 1000)
    with pytest.raises(gkms.InputError, match=r"needs about .* GiB.*fewer mediators"):
        lasso(**roles(linear()))


def test_images_use_the_sparse_model_groups_and_the_screen(monkeypatch):
    monkeypatch.setattr(auto, "SCREEN_ABOVE", 1000)
    monkeypatch.setattr(screen, "KEPT", P)
    rng, shape = np.random.default_rng(0), (12, 12, 8)
    coordinates = np.argwhere(np.ones(shape))
    region = (coordinates // 4) @ [6, 2, 1]
    x, v = rng.normal(size=(2, N))
    field = gaussian_filter(rng.normal(size=(N, *shape)), (0, 0.6, 0.6, 0.6)).reshape(N, -1)
    values = field / field.std() + 0.5 * x[:, None]
    centres = np.flatnonzero((coordinates % 4 == 1).all(axis=1))[:8]
    y = (
        values[:, centres].sum(axis=1)
        + 2 * np.cos(1.5 * values[:, centres[0]])
        + 0.3 * rng.normal(size=N)
    )
    voxels = gkms.Voxels(pd.DataFrame(values), gkms.Space(shape, np.eye(4), coordinates))
    statistic = gkms.Auto((gkms.Lasso(), gkms.Basis()))
    result = filtered(
        exposure=x, mediators=voxels, outcome=y, confounders=v, groups=region, statistic=statistic
    )
    assert (
        "spatial neighbours" in result.settings["knockoffs"] and result.settings["screened_to"] == P
    )
    power, fdp = scores(region[result.selected], region[centres])
    assert power == 1 and fdp < 0.5
