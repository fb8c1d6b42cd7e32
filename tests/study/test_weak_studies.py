"""What silently costs a study its answer is warned of, and each remedy works."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata
from studies import exposed

import gkms_jax as gkms
from gkms_jax.study.prepare import prepare


def mediated(n=300, p=30, strength=1.0):
    rng = np.random.default_rng(0)
    x = np.arange(n) % 2
    m = rng.normal(size=(n, p))
    m[:, :8] += strength * x[:, None]
    y = 0.6 * m[:, :8].sum(axis=1) + rng.normal(size=n)
    return {"exposure": x, "mediators": m, "outcome": y}


def warned(roles, **changes):
    return " ".join(prepare(**roles | changes).warnings)


def true_findings(roles, **changes):
    return len(set(gkms.select(**roles | changes, statistic="lasso").selected) & set(range(8)))


@pytest.mark.parametrize(
    "copy",
    [
        lambda y: (y - y.mean()) / y.std(),
        lambda y: (100 - 7 * y).astype(np.float32),
        lambda y: y.round(),
        lambda y: np.log(y + 20),
        lambda y: rankdata(y),
        lambda y: y > np.median(y),
        lambda y: np.where(np.arange(len(y)) % 9, y.round(1), np.nan),
        lambda y: y + 0.05 * np.sin(np.arange(len(y))),
    ],
)
def test_the_outcome_on_another_scale_is_named(copy):
    roles = mediated()
    roles["mediators"][:, 20] = copy(roles["outcome"])
    assert "among the mediators as '20'," in warned(roles, incomplete="impute")
    assert not warned(roles, mediators=np.delete(roles["mediators"], 20, axis=1))


def test_copies_of_other_kinds_of_outcome_are_named():
    roles = mediated()
    time = np.exp(roles["outcome"] / 4)
    is_case = time > np.quantile(time, 0.9)
    frame = pd.DataFrame(roles["mediators"])
    survival = np.column_stack([time, np.arange(len(time)) % 3 > 0])
    assert "as 'days'" in warned(roles, outcome=survival, mediators=frame.assign(days=365 * time))
    assert "as 'code'" in warned(roles, outcome=is_case, mediators=frame.assign(code=1 + is_case))


def test_a_strong_or_sparse_mediator_is_no_copy():
    roles = mediated()
    y = roles["outcome"]
    roles["mediators"][:, 20] = y + 0.2 * y.std() * np.random.default_rng(1).normal(size=len(y))
    roles["mediators"][:, 21] = y > np.sort(y)[-7]
    assert not warned(roles)


@pytest.mark.parametrize(("n", "p"), [(16, 20), (25, 100), (40, 6000)])
def test_too_few_subjects_are_told_how_many_would_do(n, p):
    enough = int(re.search(r"too few.*About (\d+) subjects", warned(mediated(n, p)))[1])
    assert n < enough < 200
    assert not warned(mediated(enough, p))


def test_few_events_count_as_few_subjects():
    roles = mediated()
    assert "300 subjects with 5 events" in warned(roles, outcome=np.arange(300) < 5)
    assert not warned(roles, outcome=np.arange(300) < 30)


def test_a_skewed_outcome_is_found_again_by_each_remedy():
    roles = exposed(0, lambda x, m: 0.6 * m[:, :8].sum(axis=1))
    skewed = np.exp(0.6 * roles["outcome"])
    assert re.search("skewed.*logarithm or its ranks.*'quantile'", warned(roles, outcome=skewed))
    assert "Analyse its ranks" in warned(roles, outcome=-skewed)
    assert true_findings(roles, outcome=np.log(skewed)) == 8
    assert true_findings(roles, outcome=rankdata(skewed)) == 8
    assert not warned(roles, outcome=skewed, family="quantile")


def test_a_combination_that_only_some_rows_break_is_kept():
    roles = mediated()
    m = roles["mediators"]
    m[:, 20] = m[:, 0] + m[:, 1]
    m[:, 21] = np.where(np.arange(300) < 280, 0, m[:, 21])
    m[:, 22] = np.where(np.arange(300) < 280, 0, m[:, 22])
    assert prepare(**roles).names == (*range(20), *range(21, 30))
    m[1, 20] += 1
    assert prepare(**roles).names == tuple(range(30))
