"""The five comparators as users call them."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

from gkms_jax import comparators
from gkms_jax.backend.runtime import numerics
from gkms_jax.comparators import screened_knockoffs
from gkms_jax.comparators.methods import METHODS, run
from gkms_jax.comparators.regressions import standardised
from gkms_jax.errors import GkmsWarning, InputError
from gkms_jax.study.prepare import prepare

N, P = 203, 30  # the shapes of test_comparator_kernels.py, so that they compile once
TRUE = set(range(6))


def simulated(seed=0, binary=False, a=0.8):
    """Mediators 0 to 5 have both paths, 6 to 8 only path a, and 9 only path b."""
    rng = np.random.default_rng(seed)
    exposure, confounder = rng.normal(size=(2, N))
    mediators = (
        rng.normal(size=(N, P))
        + 0.3 * confounder[:, None]
        + a * np.outer(exposure, np.arange(P) < 9)
    )
    signal = mediators[:, [*TRUE, 9]] @ [1, -1, 1, -1, 1, -1, 1] + 0.5 * exposure + 0.5 * confounder
    outcome = rng.random(N) < expit(1.3 * signal) if binary else signal + rng.normal(size=N)
    return {
        "exposure": exposure,
        "mediators": mediators,
        "outcome": outcome,
        "confounders": confounder,
    }


def against_r(name, shared_data):
    folder = shared_data / "comparators"
    data = pd.read_csv(folder / "input.csv")
    roles = {
        "exposure": "x",
        "outcome": "y",
        "confounders": ["v"],
        "mediators": list(data.columns[3:]),
    }
    result = METHODS[name](data=data, **roles)
    reference = pd.read_csv(folder / f"{name}.csv", index_col=0)
    return (
        result,
        reference,
        result.table.loc[reference.index].assign(pmax=lambda t: np.maximum(t.p_a, t.p_b)),
    )


EFFECTS = {"alpha_hat": "alpha", "beta_hat": "beta", "IDE": "indirect", "rimp": "importance"}


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("hima", EFFECTS | {"pmax": "pmax"}),
        ("ehima", EFFECTS | {"alpha_se": "alpha_se", "beta_se": "beta_se", "pmax": "p_composite"}),
        ("mcp", {"adjusted": "p_adjusted"}),
    ],
)
def test_selections_and_estimates_match_r(name, columns, shared_data):
    result, reference, table = against_r(name, shared_data)
    assert set(result.selected) == set(reference.index)
    np.testing.assert_allclose(table[list(columns.values())], reference[list(columns)], rtol=1e-7)


def test_hima2_agrees_with_r_up_to_its_random_folds(shared_data):
    result, reference, table = against_r("hima2", shared_data)
    ours, theirs = set(result.selected), set(reference.index)
    assert len(ours & theirs) >= 0.85 * len(ours | theirs)
    np.testing.assert_allclose(table["beta_se"], reference["beta_se"], rtol=0.05)
    assert (np.abs(table["beta"] - reference["beta_hat"]) < 0.3 * reference["beta_se"]).all()


@pytest.mark.parametrize("name", METHODS)
def test_each_finds_strong_mediators_and_accounts_for_every_column(name):
    inputs = simulated()
    mediators = pd.DataFrame(inputs["mediators"]).assign(flat=1.0)
    result = METHODS[name](**inputs | {"mediators": mediators})
    assert len(TRUE & set(result.selected)) >= 5 and len(set(result.selected) - TRUE) <= 4
    assert result.table.index.tolist() == mediators.columns.tolist()
    assert "constant" in result.table.loc["flat", "note"]
    assert list(result.study.names) == result.selected
    assert json.loads(json.dumps(result.settings))["versions"]["jax"] == jax.__version__
    assert list(result.devices.values()) == ["cpu"] and f"method {name}" in repr(result)


@pytest.mark.parametrize("name", METHODS)
def test_units_do_not_change_the_selection(name):
    inputs = simulated()
    rescaled = {role: 1e4 * (values + 50) for role, values in inputs.items()}
    selected = METHODS[name](**inputs).selected
    assert selected
    assert METHODS[name](**rescaled).selected == selected


@pytest.mark.parametrize("name", ["hima", "mcp", "mediation_fdr"])
def test_binary_outcomes(name):
    result = METHODS[name](**simulated(binary=True))
    assert result.settings["family"] == "binomial"
    assert len(TRUE & set(result.selected)) >= 5 and len(set(result.selected) - TRUE) <= 2


def test_binary_hima_refits_as_statsmodels_does():
    inputs = simulated(binary=True)
    table = comparators.hima(**inputs).table
    tested = table.index[table["p_b"].notna()]
    assert len(tested) >= 5
    design = np.column_stack(
        [inputs["mediators"][:, tested], inputs["exposure"], inputs["confounders"]]
    )
    peer = sm.Logit(inputs["outcome"], sm.add_constant(design)).fit(disp=0)
    np.testing.assert_allclose(table.loc[tested, "p_b"], peer.pvalues[1:-2], rtol=1e-5)


def test_separated_classes_are_reported():
    inputs = simulated()
    with pytest.warns(GkmsWarning) as raised:
        result = comparators.hima(**inputs | {"outcome": inputs["mediators"][:, 0] > 0})
    assert tuple(str(warning.message) for warning in raised) == result.warnings
    assert "separates the two classes" in result.warnings[-1]


@pytest.mark.parametrize("name", METHODS)
def test_an_unrelated_outcome_and_exposure_select_nothing(name):
    noise = np.random.default_rng(1).normal(size=N)
    result = METHODS[name](**simulated(a=0) | {"outcome": noise}, fdr=0.01)
    assert result.selected == [] and result.study.mediators.shape == (N, 0)


def test_mediation_fdr_thresholds_without_an_offset_among_those_that_pass_path_a():
    result = comparators.mediation_fdr(**simulated())
    table, w = result.table, result.table["w"].to_numpy()
    assert (w[table["p_a_holm"] > 0.1] == 0).all() and w[9] == 0
    cuts = [t for t in np.abs(w[w != 0]) if np.sum(w <= -t) <= 0.1 * max(1, np.sum(w >= t))]
    assert result.selected == np.flatnonzero(w >= min(cuts)).tolist()
    assert 0 < len(result.selected) < 10  # knockoff+ at 0.1 cannot select so few


def test_fixed_x_knockoffs_keep_the_sample_moments():
    design = standardised(np.random.default_rng(0).normal(size=(N, P + 2)), ddof=0)
    with numerics():
        copies, kind = screened_knockoffs.knockoffs(jax.random.key(0), design, exact=True)
    gram, cross = design.T @ design / N, design.T @ copies / N
    assert kind == "fixed-X, SDP" and np.mean(np.diag(cross)) < 0.5
    np.testing.assert_allclose(copies.T @ copies / N, gram, atol=1e-4)
    np.testing.assert_allclose(cross - np.diag(np.diag(cross)), gram - np.eye(P + 2), atol=1e-4)


def test_threads_agree_with_one_thread_and_new_data_compiles_nothing(caplog):
    tasks = [(name, prepare(**simulated(seed)), 0.2, seed) for name in METHODS for seed in (1, 2)]
    for name in METHODS:
        run(name, prepare(**simulated()))
    with jax.log_compiles():
        alone = [run(*task) for task in tasks]
    assert "Compiling" not in caplog.text
    with jax.log_compiles():
        jax.jit(lambda x: x + 1)(1.0)
    assert "Compiling" in caplog.text  # so a compilation would have been seen
    with ThreadPoolExecutor(2) as pool:
        for one, other in zip(alone, pool.map(lambda task: run(*task), tasks), strict=True):
            pd.testing.assert_frame_equal(one.table, other.table)


@pytest.mark.parametrize("name", ["hima2", "mediation_fdr"])
def test_the_seed_matters(name):
    study = prepare(**simulated())
    tables = [run(name, study, seed=seed).table for seed in range(4)]
    assert not all(table.equals(tables[0]) for table in tables)


@pytest.mark.parametrize("name", METHODS)
def test_unsupported_inputs_are_refused_by_name(name):
    inputs, method = simulated(), METHODS[name]
    labels = np.array(["a", "b", "c"])[np.arange(N) % 3]
    with pytest.raises(InputError, match=f"{name} needs a numeric or two-level exposure"):
        method(**inputs | {"exposure": labels})
    with pytest.raises(InputError, match=f"{name} supports .* is 'multinomial'"):
        method(**inputs | {"outcome": labels})
    with pytest.raises(InputError, match=r"is 'poisson'. Use gkms.select"):
        run(name, replace(prepare(**inputs), family="poisson"))
    with pytest.raises(InputError, match="fdr=1"):
        method(**inputs, fdr=1)
    if name in ("hima2", "ehima"):
        with pytest.raises(InputError, match=r"is 'binomial'. Use hima or mcp or mediation_fdr"):
            method(**simulated(binary=True))
