"""What `prepare` makes of clusters, weights, dates, gaps and confounders that interact."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from studies import N, P, exposed

import gkms_jax as gkms
from gkms_jax.study.least_squares import residuals
from gkms_jax.study.prepare import prepare

PAIRS = np.arange(N) // 2


def study(seed=0, **changes):
    return exposed(seed, lambda x, m: m[:, 0]) | changes


def binary(**changes):
    return study(outcome=np.arange(N) % 2, **changes)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (study(clusters=np.arange(N) % 2), "only 2 labels.*as a confounder"),
        (study(clusters=PAIRS[1:]), "clusters has 299 rows"),
        (study(weights=np.arange(N) - 1), "must be 0 or more"),
        (study(prevalence=0.1), "describes a binary outcome"),
        (binary(prevalence=5), "prevalence=5"),
        (binary(confounders=pd.Series(PAIRS, name="pair").map("p{}".format)), "clusters='pair'"),
        (study(exposure=pd.Series(np.arange(N), PAIRS)), "index repeats.*clusters="),
    ],
)
def test_bad_designs_are_refused_with_a_remedy(inputs, message):
    with pytest.raises(gkms.InputError, match=message):
        prepare(**inputs)


def test_a_repeated_index_is_accepted_with_clusters():
    inputs = study()
    mediators = pd.DataFrame(inputs["mediators"], PAIRS)
    prepared = prepare(**inputs | {"mediators": mediators}, clusters=mediators.index)
    np.testing.assert_array_equal(prepared.clusters, PAIRS)
    assert prepared.warnings == ()


def test_few_clusters_and_wild_weights_warn():
    assert "only 15 clusters" in prepare(**study(), clusters=np.arange(N) % 15).warnings[0]
    assert "so unequal" in prepare(**study(), weights=1.1 ** np.arange(N)).warnings[0]


def test_weights_restore_the_prevalence_and_zero_drops_a_row():
    prepared = prepare(**binary(), weights=np.arange(N), prevalence=0.01)
    assert prepared.rows == tuple(range(1, N))
    assert np.average(prepared.outcome, weights=prepared.population_weights) == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("name", "warned"),
    [("Family_ID", True), ("subject", True), ("rel_family_id", True), ("age", False)],
)
def test_an_unused_column_that_repeats_like_an_id_warns(name, warned):
    data = pd.DataFrame({name: PAIRS, "participant_id": np.arange(N)})
    warnings = prepare(**study(), data=data).warnings
    assert any(f"clusters={name!r}" in warning for warning in warnings) == warned


def test_rows_that_are_alike_warn_and_independent_ones_do_not():
    for seed in range(10):
        inputs = study(seed)
        assert prepare(**inputs).warnings == ()
        assert prepare(**inputs | {"mediators": np.exp(2 * inputs["mediators"])}).warnings == ()
        sparse = np.maximum(inputs["mediators"] - 1.5, 0)
        assert prepare(**inputs | {"mediators": sparse}).warnings == ()
        inputs["mediators"] += 1.6 * np.random.default_rng(99).normal(size=(N, P))[PAIRS]
        assert "far more alike than chance" in prepare(**inputs).warnings[0]


def test_shifted_zeros_do_not_make_rows_alike():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x, y, depth = rng.normal(size=(3, N))
        rare = rng.exponential(size=(N, 24)) * (rng.random((N, 24)) < 0.2)
        for shift in (x, depth):
            mediators = rare + 0.3 * shift[:, None]
            assert prepare(exposure=x, mediators=mediators, outcome=y).warnings == ()


def confounded(seed, shape):
    rng = np.random.default_rng(seed)
    v = pd.DataFrame({"age": rng.normal(size=N), "site": rng.choice(list("abc"), N)})
    effect = shape(v["age"].to_numpy(), (v["site"] == "b").to_numpy())
    x, y = effect + rng.normal(size=(2, N))
    m = effect[:, None] + rng.normal(size=(N, P))
    return {"exposure": x, "mediators": m, "outcome": y, "confounders": v}, effect


@pytest.mark.parametrize(
    ("shape", "term"),
    [
        (lambda age, b: age * b, "age × site"),
        (lambda age, b: age**2 * b, "the curve in age × site"),
        (lambda age, b: np.sin(3 * age), "finer curve in age"),
    ],
)
def test_confounders_that_interact_or_curve_are_adjusted_for(shape, term):
    inputs, effect = confounded(0, shape)
    prepared = prepare(**inputs)
    assert any(name.endswith(term) for name in prepared.term_names)
    assert any(term in note.message for note in prepared.notes)
    assert residuals(effect, prepared.adjustment).var() < 0.02 * effect.var()


def test_terms_are_seldom_added_where_there_is_no_need():
    prepared = [prepare(**confounded(seed, lambda age, b: age + b)[0]) for seed in range(40)]
    assert sum(each.terms is not None for each in prepared) <= 4


@pytest.mark.parametrize(
    "spell", [lambda days: days, lambda days: days.dt.date, lambda days: days.astype(str)]
)
def test_a_date_is_a_quantity(spell):
    days = np.arange(N) % 120
    dates = pd.Series(pd.Timestamp("2020-02-01") + pd.to_timedelta(days, "D"), name="scanned")
    np.testing.assert_array_equal(
        prepare(**study(confounders=spell(dates))).confounders[:, 0], days
    )


def with_gaps(seed):
    inputs, _ = confounded(seed, lambda age, b: 0.6 * age + 0.5 * b)
    gaps = np.random.default_rng([seed, 1]).random((N, 2)) < 0.25
    return inputs | {"confounders": inputs["confounders"].mask(gaps)}


def test_losing_many_rows_to_a_confounder_warns_unless_accepted():
    assert "incomplete='impute'" in prepare(**with_gaps(0)).warnings[0]
    assert prepare(**with_gaps(0), incomplete="drop").warnings == ()


def test_filled_confounders_leave_no_path_between_exposure_and_mediators():
    t = []
    for seed in range(20):
        prepared = prepare(**with_gaps(seed), incomplete="impute")
        assert len(prepared.rows) == N
        design = sm.add_constant(np.hstack([prepared.exposure, prepared.confounders]))
        t += [sm.OLS(column, design).fit().tvalues[1] for column in prepared.mediators.T[:8]]
    assert abs(np.mean(t)) < 0.3  # filling in the mean gives about 1.5
    assert np.std(t) < 1.2


@pytest.mark.parametrize("labels", [("case", "control"), (2, 1), (1.0, 2.0)])
def test_prevalence_follows_the_level_that_is_named(labels):
    outcome = np.where(np.arange(N) % 2, *labels)
    with pytest.raises(gkms.InputError, match="which of the outcome's levels"):
        prepare(**study(outcome=outcome), prevalence=0.01)
    prepared = prepare(**study(outcome=outcome), prevalence={labels[0]: 0.01})
    assert prepared.population_weights[1::2].sum() / N == pytest.approx(0.01)
    # It is also the event, so that what raises its risk has a positive effect.
    assert (prepared.prevalence, prepared.outcome_levels[1]) == (0.01, labels[0])
    assert prepared.outcome.tolist() == (np.arange(N) % 2).tolist()


def test_a_numbered_pair_among_the_confounders_is_pointed_out():
    prepared = prepare(**binary(confounders=pd.Series(PAIRS, name="pair_id")))
    assert "clusters='pair_id'" in " ".join(prepared.warnings)


def test_clusters_do_not_make_noise_look_like_a_term():
    who = np.repeat(np.arange(48), 6)
    found = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        values = rng.normal(size=(48, 46))[who] + 0.3 * rng.normal(size=(len(who), 46))
        x, y, v, m = np.split(values, [1, 2, 6], axis=1)
        prepared = prepare(exposure=x, outcome=y, confounders=v, mediators=m, clusters=who)
        found.append(len(prepared.term_names + prepared.warnings))
    assert np.mean(found) < 0.6  # 30 terms are tried, each at about 0.008


def test_half_of_a_study_keeps_its_curves():
    x, y, v, m = np.split(np.random.default_rng(0).normal(size=(160, 12)), [1, 2, 8], axis=1)
    whole = prepare(exposure=x, outcome=y, confounders=v, mediators=m)
    assert whole.with_rows(np.arange(80)).adjustment.shape[1] == whole.adjustment.shape[1] >= 18
