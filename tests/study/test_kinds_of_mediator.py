"""Categorical mediators, rare ones, counts and compositions."""

import numpy as np
import pandas as pd
import pytest
from studies import N, P, exposed

import gkms_jax as gkms
from gkms_jax.study.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")


def prepared(mediators, **options):
    x, y = np.random.default_rng(9).normal(size=(2, len(mediators)))
    return prepare(**{"exposure": x, "outcome": y} | options, mediators=mediators)


def said(study, words):
    return [item for note in study.notes if words in note.message for item in note.items]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def plain(rng):
    return pd.DataFrame(rng.normal(size=(N, 3)), columns=list("abc"))


@pytest.fixture
def amounts(rng):
    return pd.DataFrame(np.exp(rng.normal(size=(N, P)) + rng.normal(size=P))).add_prefix("t")


def test_labels_become_indicators(plain, rng):
    kind = rng.choice([1, 2, 7], N, p=[0.2, 0.5, 0.3])
    smokes = np.where(plain["a"] > 0, "yes", "no")
    study = prepared(plain.assign(b=smokes, c=pd.Categorical(kind)))
    assert study.names == ("a", "b", "c=1", "c=7") and study.candidates == tuple("abcc")
    assert study.categorical_columns == [[2, 3]]
    expected = np.column_stack([smokes == "yes", kind == 1, kind == 7])
    np.testing.assert_array_equal(study.mediators[:, 1:], expected)


def test_a_missing_label_is_filled_with_one_level(plain):
    kind = pd.cut(plain["a"], [-9, -0.5, 0.5, 9], labels=list("lmh"))
    gappy = plain.assign(c=kind.mask(plain.index < 30))
    assert len(prepared(gappy).rows) == N - 30
    filled = prepared(gappy, incomplete="impute").mediators[:, 2:]
    assert np.isin(filled, (0, 1)).all() and filled.sum(axis=1).max() == 1
    true = prepared(plain.assign(c=kind)).mediators[:, 2:]
    assert (filled == true).all(axis=1)[:30].mean() > 0.6


def test_numbers_that_look_like_labels_get_a_warning_and_counts_do_not(plain, rng):
    counts = np.repeat([0, 1, 2, 5], [200, 80, 19, 1])
    frame = plain.assign(a=rng.binomial(2, 0.3, N), b=counts, c=rng.choice([1, 2, 7], N))
    study = prepared(frame)
    [warning] = [text for text in study.warnings if "labels" in text]
    assert "of 'c' look" in warning and said(study, "as quantities") == ["a"]
    np.testing.assert_array_equal(study.mediators, frame)


def test_the_outcome_under_other_labels_is_refused(plain):
    is_high = plain["a"] > 0
    with pytest.raises(gkms.InputError, match="'c' is the same as"):
        prepared(plain.assign(c=is_high.map({True: "u", False: "v"})), outcome=is_high)


def with_a_category(seed=0):
    """The middle level alone raises the outcome, which one slope would miss."""
    roles = exposed(seed, lambda x, m: m[:, 1:9].sum(axis=1) + 3 * (abs(m[:, 0] - 0.5) < 0.5))
    frame = pd.DataFrame(roles["mediators"][:, : P - 1]).add_prefix("m")
    frame["m0"] = pd.cut(frame["m0"], [-9, 0, 1, 9], labels=["low", "mid", "high"])
    return roles | {"mediators": frame}


@pytest.mark.parametrize("rule", ["knockoffs", "conditional"])
def test_a_category_is_one_candidate(rule, tmp_path):
    roles = with_a_category()
    result = gkms.select(**roles, rule=rule, statistic="lasso")
    assert result.table.index.tolist() == roles["mediators"].columns.tolist()
    assert result.selected[0] == "m0" and "group" not in result.table
    if rule == "conditional":
        effects = gkms.estimate_effects(result, bootstrap=0)
        assert effects.table["beta"]["m0=mid"] == pytest.approx(3, abs=0.3)
        gkms.save(result, tmp_path, effects=effects)
        assert gkms.load(tmp_path)[0].study.candidates[:2] == ("m0", "m0")


def test_what_cannot_take_a_category_says_so():
    roles = with_a_category()
    for options in ({"parcels": 3}, {"knockoffs": np.zeros((N, P - 1))}):
        with pytest.raises(gkms.InputError, match="cannot take 'm0'"):
            gkms.select(**roles, **options)
    with pytest.raises(gkms.InputError, match="cannot take 'm0'"):
        gkms.comparators.hima(**roles)


def test_rare_mediators_and_levels_are_set_aside(plain):
    seen = {f"in {count}": (plain.index < count) * (plain["a"] + 9) for count in (1, 4, 5, 29, 30)}
    kind = np.repeat(["u", "v", "w"], [200, 98, 2])
    frame = plain.assign(**seen, kind=kind)
    study = prepared(frame)
    assert said(study, "too rare") == ["in 1", "in 4", "kind=w"] and "kind=v" in study.names
    assert prepared(frame, min_present=0.1).names == (*"abc", "in 30", "kind=v")


@pytest.mark.parametrize("form", ["shares", "centred log-ratios", "counts"])
def test_a_composition_keeps_its_parts_and_coefficients_in_any_order(amounts, form):
    logs = np.log(amounts)
    frame = {
        "shares": amounts.div(amounts.sum(axis=1), axis=0),
        "centred log-ratios": logs.sub(logs.mean(axis=1), axis=0),
        "counts": amounts,
    }[form]
    transform = "log-ratio" if form == "counts" else "auto"
    study = prepared(frame, transform=transform)
    backwards = prepared(frame.iloc[:, ::-1], transform=transform)
    np.testing.assert_allclose(study.mediators, backwards.mediators[:, ::-1], atol=1e-9)
    contrast = np.r_[2, -1, np.zeros(P - 3), -1]
    design = np.column_stack([study.mediators, np.ones(N)])
    np.testing.assert_allclose(np.linalg.lstsq(design, logs @ contrast)[0][:P], contrast, atol=1e-8)


def test_a_composition_is_found_among_other_mediators(amounts, plain):
    parts = amounts.iloc[:, :4]
    frame = plain.join(parts.div(parts.sum(axis=1), axis=0))
    study = prepared(frame)
    assert said(study, "parts of a whole") == list(parts) and study.names == tuple(frame)
    np.testing.assert_array_equal(study.mediators[:, :3], plain)
    assert "fixed total" in prepared(frame, transform="none").warnings[0]


def test_logs_take_zeros_and_refuse_negatives(amounts, plain):
    counts = np.floor(amounts.iloc[:, :3] * 5)
    expected = np.log(counts.replace(0, 0.5))
    np.testing.assert_allclose(prepared(counts, transform="log").mediators, expected)
    with pytest.raises(gkms.InputError, match="can be negative"):
        prepared(plain, transform="log")


def test_raw_counts_warn_until_a_transform_is_chosen():
    rng = np.random.default_rng(0)
    roles = {"exposure": rng.normal(size=200), "outcome": rng.normal(size=200)}
    counts = rng.poisson(np.exp(2 + 1.5 * rng.normal(size=(200, 30))))
    assert "raw counts" in " ".join(prepare(**roles, mediators=counts).warnings)
    assert not prepare(**roles, mediators=counts, transform="none").warnings
    assert not prepare(**roles, mediators=rng.poisson(500, (200, 30))).warnings


@pytest.mark.parametrize("plain", ["auto", "none", "log"])
@pytest.mark.parametrize(("p", "size"), [(30, 3), (12, 1)])
def test_counts_warn_where_the_depth_follows_the_exposure(plain, p, size):
    rng = np.random.default_rng(0)
    exposure, outcome, depth = rng.normal(size=(3, 200))
    abundance = np.exp(size + rng.normal(size=(200, p)))

    def warnings(log_depth, transform=plain, adjusted=False):
        counts = rng.poisson(abundance * np.exp(log_depth)[:, None])
        study = prepare(
            exposure=exposure,
            mediators=np.column_stack([np.exp(rng.normal(size=200)), counts]),
            outcome=outcome,
            confounders=np.log(counts.sum(axis=1)) if adjusted else None,
            transform=transform,
        )
        return " ".join(study.warnings)

    assert "totals differ with the exposure" in warnings(depth + 0.5 * exposure)
    assert "totals differ" not in warnings(depth)
    assert "totals differ" not in warnings(depth + 0.5 * exposure, "log-ratio")
    assert "totals differ" not in warnings(depth + 0.5 * exposure, adjusted=True)
