"""What is planted, and the simulated subjects beyond a pilot's rows."""

from functools import partial
from pathlib import Path
from shutil import copytree
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import ks_2samp
from studies import N, P

import gkms_jax as gkms

MATRIX = np.sin(np.arange(N * P) ** 1.5).reshape(N, P)  # that of the stored checkpoint
LARGE = 2000


def studies(planted, **grid):
    """What a method is given in each replicate, and the table."""
    seen = []

    def spy(**given):
        seen.append(SimpleNamespace(**given))
        return SimpleNamespace(selected=[])

    return seen, gkms.sweep(planted, methods=spy, **{"replicates": 1} | grid)


def diet():
    """Skewed measures, their sum, a pair of near copies and one that is mostly 0."""
    random = np.random.default_rng(0)
    parts = random.lognormal(sigma=0.7, size=(N, 4))
    total = parts[:, :3].sum(axis=1) + 0.1 * random.normal(size=N)
    twin = parts[:, 3] + 0.05 * random.normal(size=N)
    sparse = np.maximum(np.log(parts[:, 0]) + random.normal(size=N) - 0.5, 0)
    return np.column_stack([parts, total, twin, sparse, random.gamma(1, size=N)])


def unexplained(matrix):
    return 1 / np.diag(np.linalg.inv(np.corrcoef(matrix.T)))


def test_simulated_subjects_keep_distributions_sums_and_near_copies():
    planted = gkms.Planted(diet(), signals=1, exposure_only=0)
    (first, second), table = studies(planted, n=LARGE, a=0, replicates=2)
    pilot, drawn = planted.mediators, first.mediators
    assert len(np.unique(drawn, axis=0)) == LARGE and table["extrapolated"].all()
    assert not np.array_equal(drawn, second.mediators)
    assert max(ks_2samp(pilot, drawn).statistic) < 0.05
    assert set(drawn[:, 6]) <= set(pilot[:, 6])
    assert unexplained(pilot)[:6].max() < 0.02
    np.testing.assert_allclose(unexplained(drawn), unexplained(pilot), rtol=0.2)


def test_a_small_pilot_warns_only_beyond_its_rows():
    planted = gkms.Planted(MATRIX[:30], signals=3)
    assert not studies(planted)[1]["extrapolated"].any()
    with pytest.warns(gkms.GkmsWarning, match="30 subjects is too small.*at least 80"):
        (study,), _ = studies(planted, n=N)
    assert study.mediators.shape == (N, P) and np.isfinite(study.mediators).all()


@pytest.mark.parametrize(("family", "rate"), [("binomial", 0.3), ("poisson", 2.5), ("cox", 0.6)])
def test_outcomes_have_their_rate_and_their_effect(family, rate):
    planted = gkms.Planted(diet()[:, 7:], 1, 0, exposed=0.25, family=family, rate=rate)
    (study,), _ = studies(planted, n=LARGE, a=0.5, b=0.4)
    x, m, y = study.exposure, study.mediators[:, 0], study.outcome
    assert study.family == family and set(x) == {0, 1} and x.mean() == 0.25
    assert abs(m[x == 1].mean() - m[x == 0].mean()) == pytest.approx(0.5, abs=0.15)
    terms = np.column_stack([m / m.std(), x])
    if family == "cox":
        fit, y = sm.PHReg(y[:, 0], terms, y[:, 1]).fit(), y[:, 1]
    else:
        model = sm.families.Binomial() if family == "binomial" else sm.families.Poisson()
        fit = sm.GLM(y, sm.add_constant(terms, prepend=False), model).fit()
    assert y.mean() == pytest.approx(rate, rel=0.05)
    assert abs(fit.params[0]) == pytest.approx(0.4, abs=0.12)


def test_a_batch_of_survival_studies_is_what_select_gives(one_device):
    planted = gkms.Planted(MATRIX, 10, 10, exposed=0.4, family="cox", rate=0.7)
    methods = {"batch": "lasso", "each": partial(gkms.select, statistic="lasso")}
    table = gkms.sweep(planted, a=0.8, b=0.4, methods=methods, rule="knockoffs", replicates=3)
    batch, each = np.split(table.per_replicate[["selected", "correct"]].to_numpy(), 2)
    np.testing.assert_array_equal(batch, each)
    assert table["power"].min() > 0.5


def leading(*, exposure, mediators, outcome, **_):
    chosen = mediators[0] * outcome[0] > exposure[0]
    return SimpleNamespace(selected=np.flatnonzero(chosen).tolist())


def test_a_stored_checkpoint_resumes_with_the_same_data_sets(tmp_path):
    folder = copytree(Path(__file__).parents[1] / "data" / "sweep-v1-planted", tmp_path / "sweep")
    swept = partial(gkms.sweep, a=0.6, methods=leading, replicates=5)
    planted = partial(gkms.Planted, MATRIX, signals=10, exposure_only=10)
    with pytest.warns(gkms.GkmsWarning, match="gave other results"):
        resumed = swept(planted(), checkpoint=folder)
    assert resumed.per_replicate.equals(swept(planted()).per_replicate)
    for change in ({"exposed": 0.5}, {"family": "cox", "rate": 0.5}):
        with pytest.raises(gkms.InputError, match="other settings"):
            swept(planted(**change), checkpoint=folder)


@pytest.mark.parametrize(
    ("arguments", "n", "message"),
    [
        ({"exposed": 30}, N, "exposed=30"),
        ({"family": "logistic"}, N, "family='logistic'"),
        ({"family": "cox"}, N, "needs the share of subjects who have the event"),
        ({"family": "binomial", "rate": 1}, N, "rate=1 cannot be"),
        ({"rate": 0.2}, N, "rate= does nothing"),
        ({"family": "binomial", "rate": 0.98}, 100, "at least n=250"),
        ({"clusters": np.arange(N) // 2}, N + 1, f"at most n={N}"),
    ],
)
def test_impossible_studies_are_refused(arguments, n, message):
    with pytest.raises(gkms.InputError, match=message):
        gkms.sweep(gkms.Planted(MATRIX, **arguments), n=n)
