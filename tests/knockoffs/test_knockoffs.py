import cvxpy
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import ks_2samp, rankdata
from sklearn.covariance import ledoit_wolf

from gkms_jax.backend.runtime import numerics, root_key
from gkms_jax.kernels.knockoffs import copula, covariance, latent, sampler, sparse, svector
from gkms_jax.kernels.knockoffs.diagnostics import diagnose
from gkms_jax.knockoffs import neighbourhoods
from gkms_jax.knockoffs.gaussian import on_normal_scores

P, N = 12, 20_000
GROUPS = np.array([0, 1, 0, 1, 2, 2, 2, 3, 4, 4, 5, 0])


def correlation(seed=0):
    return np.corrcoef(np.random.default_rng(seed).normal(size=(P, 30)) + np.linspace(-1, 1, 30))


def standardised(rows):
    return ((rows - rows.mean(1, keepdims=True)) / rows.std(1, keepdims=True)).astype(np.float32)


def gaussian_rows(sigma, n=N):
    return standardised(
        np.linalg.cholesky(sigma) @ np.random.default_rng(1).normal(size=(len(sigma), n))
    )


def intercept(n=N):
    return np.ones((1, n), np.float32)


def solve(method, sigma):
    with numerics(float64=True):
        return np.asarray(jax.jit(svector.SOLVERS[method])(sigma, np.linalg.inv(sigma)))


def test_ledoit_wolf_agrees_with_scikit_learn():
    rows = gaussian_rows(correlation(), n=40)
    np.testing.assert_allclose(
        covariance.ledoit_wolf(rows), ledoit_wolf(rows.T.astype(float))[0], atol=1e-5
    )


def test_a_dominant_factor_does_not_switch_shrinkage_off():
    rows = gaussian_rows(0.1 * np.eye(100) + 0.9, n=200)
    weights = [
        1 - covariance.ledoit_wolf(rows, *floor)[0, 1] / covariance.sample(rows)[0, 1]
        for floor in ([0], [])
    ]
    assert weights[0] < 0.02 and weights[1] == pytest.approx(0.04, abs=1e-4)


def test_sdp_agrees_with_cvxpy():
    sigma, s = correlation(), cvxpy.Variable(P)
    best = cvxpy.Problem(
        cvxpy.Maximize(s.sum()), [s >= 0, s <= 1, 2 * sigma - cvxpy.diag(s) >> 0]
    ).solve("CLARABEL")
    ours = solve("sdp", sigma)
    assert ours.sum() == pytest.approx(best, rel=2e-3)
    np.testing.assert_allclose(ours, s.value, atol=5e-3)
    assert np.linalg.eigvalsh(2 * sigma - np.diag(ours))[0] > 0


def test_asdp_is_the_sdp_for_separate_blocks_and_feasible_otherwise(monkeypatch):
    monkeypatch.setattr(svector, "ASDP_BLOCK", 6)
    blocks = correlation() * np.kron(np.eye(2), np.ones((6, 6)))
    np.testing.assert_allclose(solve("asdp", blocks), solve("sdp", blocks), atol=3e-3)
    assert (
        0 < np.linalg.eigvalsh(2 * correlation() - np.diag(solve("asdp", correlation())))[0] < 0.01
    )


def test_equicorrelated_is_twice_the_least_eigenvalue():
    np.testing.assert_allclose(
        solve("equicorrelated", correlation()), 2 * np.linalg.eigvalsh(correlation())[0], rtol=2e-3
    )


@pytest.mark.parametrize(
    ("method", "loss"), [("maximum-entropy", lambda e: -np.log(e)), ("mvr", lambda e: 1 / e)]
)
def test_smooth_solvers_agree_with_a_general_optimiser(method, loss):
    sigma = correlation()

    def joint_loss(log_s):
        cross = sigma - np.diag(np.exp(log_s))
        eigenvalues = np.linalg.eigvalsh(np.block([[sigma, cross], [cross, sigma]]))
        return loss(eigenvalues).sum() if eigenvalues[0] > 0 else 1e9

    np.testing.assert_allclose(
        solve(method, sigma), np.exp(minimize(joint_loss, np.full(P, -3.0)).x), rtol=5e-3
    )


def test_maximum_entropy_matches_the_closed_form_for_equal_correlations():
    rho = 0.6
    small, large = 2 * (1 - rho), 2 * (1 + (P - 1) * rho)
    # Setting the derivative P / s - (P - 1) / (small - s) - 1 / (large - s) to zero gives a
    # quadratic.
    root = np.roots([2 * P, -(P + 1) * small - (2 * P - 1) * large, P * small * large]).min()
    np.testing.assert_allclose(
        solve("maximum-entropy", (1 - rho) * np.eye(P) + rho), root, rtol=1e-3
    )


def test_a_singular_covariance_is_flagged():
    assert np.isinf(sampler.fit(np.ones((P, P), np.float32)).condition)


def assert_exchangeable(rows, knockoffs, same_group, tolerance):
    rows, knockoffs = np.asarray(rows, float), np.asarray(knockoffs, float)
    own, cross, copy = (
        a @ b.T / rows.shape[1]
        for a, b in ((rows, rows), (rows, knockoffs), (knockoffs, knockoffs))
    )
    np.testing.assert_allclose(copy, own, atol=tolerance)
    np.testing.assert_allclose(cross[~same_group], own[~same_group], atol=tolerance)
    assert np.diag(own - cross).min() > 0.02  # a plain copy would pass the rest
    return np.diag(own - cross)


@pytest.mark.parametrize("groups", [None, GROUPS])
def test_gaussian_knockoffs_have_the_right_moments(groups):
    rows = gaussian_rows(correlation())
    model = sampler.fit(covariance.sample(rows), groups)
    same = np.eye(P, dtype=bool) if groups is None else groups[:, None] == groups
    assert_exchangeable(rows, sampler.gaussian(root_key(0), model, rows, intercept()), same, 0.03)


def test_group_knockoffs_stay_far_from_near_duplicates():
    sigma = np.where(GROUPS[:, None] == GROUPS, 0.98, 0.1).astype(np.float32) + 0.02 * np.eye(
        P, dtype=np.float32
    )
    alone, together = (
        np.diag(sampler.fit(sigma, groups).shift @ sigma) for groups in (None, GROUPS)
    )
    assert np.median(alone) < 0.05
    assert together.min() > 0.5


def test_fixed_x_knockoffs_match_the_sample_exactly():
    rows = gaussian_rows(correlation(), n=2 * P + 1 + 20)
    knockoffs = sampler.fixed_x(
        root_key(0), sampler.fit(covariance.sample(rows)), rows, intercept(rows.shape[1])
    )
    assert_exchangeable(rows, knockoffs, np.eye(P, dtype=bool), 1e-4)


@pytest.mark.parametrize("groups", [None, np.arange(P) // 3])
def test_sparse_knockoffs_have_the_right_moments(groups):
    rows = standardised(
        lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(P, N)), axis=0)
    )
    tiles = None if groups is None else neighbourhoods.tiles(groups, None)
    model = sparse.fit(
        np.zeros((1, N), np.float32), rows, sparse.correlated_predecessors(rows, 3), tiles, groups
    )
    knockoffs = jax.jit(sparse.gaussian)(root_key(0), model, rows, intercept())
    same = np.eye(P, dtype=bool) if groups is None else groups[:, None] == groups
    assert np.median(assert_exchangeable(rows, knockoffs, same, 0.03)) > (
        0.2 if groups is None else 0.4
    )


def test_shared_factors_finds_the_factors_that_exist():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(2, 200))
    factors, _ = sparse.shared_factors(
        root_key(0), standardised(rng.normal(size=(600, 2)) @ truth + rng.normal(size=(600, 200)))
    )
    assert np.any(np.asarray(factors) != 0, axis=1).sum() == 2
    assert (np.linalg.norm(standardised(truth) @ factors.T / 200, axis=1) > 0.99).all()


def test_neighbours_are_the_closest_earlier_variables(monkeypatch):
    monkeypatch.setattr(sparse, "SEARCH_TILE", 16)
    rows = standardised(np.random.default_rng(0).normal(size=(50, 30)) + np.linspace(-1.5, 1.5, 30))
    found, strength = np.asarray(sparse.correlated_predecessors(rows, 4)), np.abs(np.corrcoef(rows))
    for j in range(50):
        closest = np.argsort(-strength[j, :j])[:4]
        assert set(found[j]) - {j} == set(
            closest[strength[j, closest] > (np.sqrt(2 * np.log(51)) - 0.5) / 30**0.5]
        )
    line = neighbourhoods.nearest_predecessors(np.arange(20)[:, None], 2)
    assert line[[0, 1, 9]].tolist() == [[0, 0], [0, 1], [8, 7]]


def test_ranks_agree_with_scipy():
    rows = (
        np.random.default_rng(0).normal(size=(3, 200)).round(1).astype(np.float32)
    )  # has ties, 0 and -0
    rank = copula.ranks(rows)
    np.testing.assert_array_equal(rank.ordered, np.sort(rows))
    np.testing.assert_array_equal(rank.below + 1, rankdata(rows, "min", axis=1))
    np.testing.assert_array_equal(rank.through, rankdata(rows, "max", axis=1))
    np.testing.assert_array_equal(
        copula.values(copula.scores(root_key(0), rank), rank.ordered), rows
    )


@pytest.fixture(scope="module")
def awkward():
    """Skewed, heavy-tailed, zero-inflated, binary and three-valued columns that share a factor."""
    z = gaussian_rows(0.5 * np.eye(P) + 0.5, n=3000)
    shapes = (
        np.exp,
        lambda z: z**3,
        lambda z: np.maximum(z - 0.5, 0),
        np.sign,
        lambda z: np.clip(z.round(), -1, 1),
        lambda z: z,
    )
    return standardised(np.array([shapes[j % 6](row) for j, row in enumerate(z)]))


def knockoffs_of(rows, use_copula):
    basis = intercept(rows.shape[1])
    encoded = (
        on_normal_scores(root_key(0), rows, basis) if use_copula else latent.split(rows, basis)
    )
    return np.asarray(
        latent.draw(
            root_key(1), encoded, sampler.fit(covariance.sample(encoded.rows)), sampler.gaussian
        )
    )


def test_copula_knockoffs_keep_marginals_and_correlations(awkward):
    knockoffs = knockoffs_of(awkward, True)
    for row, copy in zip(awkward, knockoffs, strict=True):
        assert np.isin(copy, row).all()
        assert ks_2samp(row, copy, method="asymp").statistic < 0.04
    # Ties broken at random would leave the discrete knockoffs' correlations a fifth too low.
    discrete, plain = [2, 3, 4, 8, 9, 10], [5, 11]
    own, copied = (np.mean(rows[discrete] @ awkward[plain].T) for rows in (awkward, knockoffs))
    assert copied / own == pytest.approx(1, abs=0.05)


def test_diagnostics_tell_good_knockoffs_from_bad(awkward):
    def diagnosed(knockoffs):
        return diagnose(awkward, jnp.asarray(knockoffs), intercept(3000), None)

    good = diagnosed(knockoffs_of(awkward, True))
    assert good.marginal_gap < 2 and good.dependence_gap < 2 and good.similarity < 0.7
    assert diagnosed(knockoffs_of(awkward, False)).marginal_gap > 4
    assert diagnosed(np.random.default_rng(0).permuted(awkward, axis=1)).dependence_gap > 4
    assert diagnosed(awkward).similarity > 0.99
