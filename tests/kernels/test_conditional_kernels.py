from dataclasses import replace
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.linear_model import Lasso
from studies import N, P, assert_fdr_held, exposed

from gkms_jax.backend.runtime import numerics
from gkms_jax.kernels.clusters import Clusters
from gkms_jax.kernels.conditional import adafilter, linear, path_a, tails
from gkms_jax.kernels.data import unpaired_problem
from gkms_jax.kernels.knockoffs import sampler, sparse
from gkms_jax.kernels.linear import residual, unit_scale
from gkms_jax.selection import conditional, sets
from gkms_jax.selection.transfer import on_device
from gkms_jax.study.prepare import prepare


@pytest.mark.parametrize("freedom", [1, 2, 3, 8])
def test_chi_square_tails_match_scipy(freedom):
    x = np.array([0.01, 1, 5, 30, 400], np.float32)
    expected = stats.chi2.logsf(x, freedom)
    np.testing.assert_allclose(tails.chi_square(x, freedom), expected, rtol=1e-4, atol=1e-5)


def test_student_tails_are_close_to_scipy():
    t, freedom = np.meshgrid([-2, 0, 1, 3, 6], [5, 20, 300])
    found = np.exp(tails.student(t.astype(np.float32), freedom.astype(np.float32)))
    np.testing.assert_allclose(found, stats.t.sf(t, freedom), rtol=0.15)


def test_simes_is_the_least_adjusted_p_value_of_each_owner():
    p = np.random.default_rng(0).random(12) ** 3
    owner = np.array([0, 1, 2, 1, 1, 0, 3, 1, 2, 2, 0, 1])
    expected = [stats.false_discovery_control(p[owner == each]).min() for each in range(4)]
    np.testing.assert_allclose(np.exp(tails.simes(np.log(p), owner, 4)), expected, rtol=1e-5)


@given(st.integers(0, 1000), st.sampled_from([0.05, 0.2, 0.5]))
def test_adafilter_follows_its_definition_with_ties(seed, target):
    p = (np.random.default_rng(seed).integers(1, 31, (2, 25)) / 30.1) ** 4
    larger, smaller = p.max(axis=0), p.min(axis=0)
    passing = [t for t in larger if t * np.sum(smaller <= t) <= target * np.sum(larger <= t)]
    least = adafilter.least_target(*np.log(p))
    np.testing.assert_array_equal(least <= target, larger <= max(passing, default=0))


UNITS = 12
#: Each follows those within it.
NESTED = [[0, 1], [2, 3], [0, 1, 4], [5, 6], [0, 1, 2, 3, 4], [5, 6, 7]]


def by_definition(p_a, p_b, weights, members, target):
    """The hypotheses that weighted AdaFilter reports, when only the smallest count as findings."""
    b = p_b / weights
    larger = np.maximum(p_a, b)
    for t in sorted(larger, reverse=True):
        passed = np.flatnonzero(larger <= t)
        findings = [j for j in passed if not any(members[k] < members[j] for k in passed)]
        if t * np.maximum(weights * (p_a <= t), b <= t).sum() <= target * len(findings):
            return findings
    return []


@pytest.mark.parametrize("nested", [[], NESTED], ids=["weighted", "focused"])
def test_weights_and_sets_follow_their_definition(nested):
    members = [{unit} for unit in range(UNITS)] + [set(own) for own in nested]
    tree = sets.Tree(UNITS, [np.array(own) for own in nested]) if nested else None
    plan = SimpleNamespace(slots=UNITS + 4)
    reported = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        p_a, p_b = rng.random((2, len(members))) ** [[8], [3]]
        evidence = np.array([np.log(p_a), np.log(p_b), rng.uniform(0, 3, len(members))])
        found = conditional._chosen(evidence, 0.2, {}, plan, tree)
        expected = by_definition(p_a, p_b, found["weight"], members, 0.2)
        assert np.flatnonzero(found["selected"]).tolist() == expected
        reported += [len(members[j]) for j in expected]
    assert set(reported) >= {1, *map(len, nested[:3])}


def test_weights_follow_the_hints_and_average_one_over_those_with_a_path_a():
    hints = np.array([0, 1, 2, 3, 0.5, 9], np.float32)
    sizes = np.array([1, 1, 4, 1, 2, 1], np.float32)
    log_p_a = np.log([1e-5, 1e-3, 0.009, 1e-8, 1e-4, 0.5])
    odds = np.exp(hints[:5] ** 2 / 2)
    shares = (0.25 + 0.75 * odds / odds.mean()) / np.sqrt(sizes[:5])
    found = adafilter.weights(log_p_a, hints, sizes)
    np.testing.assert_allclose(found[:5], shares / shares.mean(), rtol=1e-5)


@pytest.mark.parametrize("correlation", [0.2, 0.7, 0.95])
def test_the_chance_of_passing_both_paths_matches_scipy(correlation):
    t = np.array([0.3, 0.01, 1e-4])
    z = stats.norm.ppf(t / 2)
    corners = [
        stats.multivariate_normal.cdf(np.c_[z, z], cov=[[1, r], [r, 1]], abseps=1e-12)
        for r in (correlation, -correlation)
    ]
    found = adafilter.chance_of_both(t, correlation)
    np.testing.assert_allclose(found, 2 * sum(corners), rtol=0.01)


def test_correlated_paths_select_by_chance_unless_that_is_allowed_for():
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], (200, 2000))
    log_p = np.log(2 * stats.norm.sf(np.abs(z)))

    def selects(chance=None):
        return [adafilter.least_target(*each.T, chance=chance).min() <= 0.2 for each in log_p]

    assert np.mean(selects()) > 0.5
    assert_fdr_held(np.array(selects((0.5, 2000)), float))


def test_path_a_is_the_most_cautious_of_the_plain_robust_and_skew_corrected_tests():
    rng = np.random.default_rng(0)
    dose = rng.choice(list("abc"), N)
    m = rng.normal(size=(N, P)) * (1 + 2 * (dose == "a"))[:, None] + 0.3 * (dose == "b")[:, None]
    m[:, ::2] = np.exp(m[:, ::2] / 2)
    study = prepare(exposure=dose, mediators=m, outcome=rng.normal(size=N))
    x = study.exposure - study.exposure.mean(axis=0)
    terms = np.linalg.qr(x)[0]
    expected = []
    for column in (m - m.mean(axis=0)).T:
        plain = N * sm.OLS(column, sm.add_constant(x)).fit().rsquared
        robust = N - sm.OLS(np.ones(N), x * column[:, None]).fit().ssr
        z = np.sign(column @ terms) * min(robust**0.5, 5)
        bend = z * stats.skew(terms) * stats.skew(column) / N**0.5 / 3
        corrected = robust * (1 + bend + bend**2 / 3).min() ** 2
        expected.append(stats.chi2.logsf(min(plain, robust, corrected) * (N - 1) / N, 2))
    with numerics():
        found = path_a.log_p_values(on_device(study)[0], False)
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


def test_leaving_members_out_matches_a_refitted_lasso(monkeypatch):
    monkeypatch.setattr(linear, "TOLERANCE", 1e-3)
    study = prepare(**exposed(0, lambda x, m: m[:, :6].sum(axis=1)))
    penalty = 0.08
    singles, pairs = np.arange(6)[:, None] == np.arange(P), np.arange(3)[:, None] == np.r_[:P] // 2
    left_out = np.vstack([singles, pairs])
    with numerics():
        problem = unpaired_problem(on_device(study)[0], "gaussian")
        rows = unit_scale(residual(problem.variables, problem.basis))
        columns, y = np.asarray(rows, float).T, np.asarray(problem.outcome, float)[:, 0]
        whole = Lasso(penalty, tol=1e-8).fit(columns, y).coef_
        start = jnp.asarray(np.r_[np.zeros(len(problem.basis)), whole][:, None], jnp.float32)
        fit = linear.Fit(
            white=replace(problem, variables=rows),
            robust=jnp.ones(N),
            factors=jnp.ones_like(start),
            coefficients=start,
            eta=None,
            penalty=jnp.full(1, penalty),
            converged=True,
            residual=None,
        )
        found = jax.jit(linear._residuals_without)(fit, left_out)
    entered = 0
    for own, is_out in zip(np.asarray(found)[:, 0], left_out, strict=True):
        refit = Lasso(penalty, tol=1e-8).fit(columns[:, ~is_out], y)
        plain = y - refit.predict(columns[:, ~is_out])
        limit = linear.HUBER * 1.25 * np.abs(plain).mean()
        np.testing.assert_allclose(own, plain.clip(-limit, limit), atol=2e-3)
        entered += np.count_nonzero(refit.coef_[whole[~is_out] == 0])
    assert entered  # in the place of those left out


@pytest.mark.parametrize("size", [1, 3])
def test_innovations_are_residuals_on_the_rows_outside_the_group(size):
    rows = np.random.default_rng(0).normal(size=(9, N)).cumsum(axis=0).astype(np.float32)
    group = np.arange(9) // size
    expected = [sm.OLS(rows[j], rows[group != group[j]].T).fit().resid for j in range(9)]
    groups = None if size == 1 else jnp.asarray(group)
    # With every earlier row as a neighbour, the sparse precision is the dense one.
    own = np.arange(9)[:, None]
    earlier = np.minimum(np.arange(8), own)
    tiles = None if size == 1 else jnp.arange(9)[None]
    with numerics():
        dense = sampler.innovations(rows @ rows.T / N, rows, groups)
        model = sparse.fit(jnp.zeros((1, N)), rows, earlier, tiles, groups, for_knockoffs=False)
        np.testing.assert_allclose(sparse.innovations(model, rows), expected, atol=0.03)
    np.testing.assert_allclose(dense, expected, atol=1e-3)


LABELS = np.array([3, 0, 3, 1, 2, 3, 0, 3, 7])


def test_whitening_undoes_the_correlation_within_unequal_clusters():
    correlation = 0.6 * (LABELS[:, None] == LABELS) + 0.4 * np.eye(9)
    root = np.asarray(jax.jit(Clusters.power)(Clusters.of(LABELS), jnp.eye(9), 0.6, -0.5))
    np.testing.assert_allclose(root @ correlation @ root.T, np.eye(9), atol=1e-5)


def test_the_reflection_separates_means_from_contrasts():
    clusters = Clusters.of(LABELS)
    matrix = np.asarray(jax.jit(Clusters.reflect)(clusters, jnp.eye(9)))
    np.testing.assert_allclose(matrix @ matrix, np.eye(9), atol=1e-5)
    together = matrix @ (LABELS[:, None] == LABELS) @ matrix.T
    expected = np.zeros(9)
    expected[np.asarray(clusters.first)] = [2, 1, 1, 4, 1]
    np.testing.assert_allclose(together, np.diag(expected), atol=1e-5)


def test_padded_clusters_give_what_unpadded_ones_do():
    def summaries(clusters, rows):
        by_row = [clusters.means(rows), clusters.power(rows, 0.6, -0.5), clusters.reflect(rows)]
        return jnp.stack(by_row)[..., :9], clusters.sums(rows)[:, :5], clusters.icc(rows[0])

    rows = (np.random.default_rng(0).normal(size=(2, 9)) + LABELS - 2).astype(np.float32)
    plain = jax.jit(summaries)(Clusters.of(LABELS), rows)
    padded = jax.jit(summaries)(Clusters.of(LABELS, 16), np.pad(rows, ((0, 0), (0, 7))))
    assert 0 < plain[2] < 0.95
    for ours, expected in zip(padded, plain, strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-5)
