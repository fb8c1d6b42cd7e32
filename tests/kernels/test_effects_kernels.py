from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
from jax.sharding import Mesh
from lowering import assert_lowers_for_cuda
from scipy.stats import gmean

from gkms_jax.backend.runtime import numerics, root_key
from gkms_jax.effects import learner
from gkms_jax.effects.resampling import Job
from gkms_jax.kernels.effects import overall
from gkms_jax.kernels.effects.bootstrap import resample_counts, resampled_effects
from gkms_jax.kernels.effects.mediation import linear_effects
from gkms_jax.kernels.effects.quadratic import fit_start
from gkms_jax.kernels.effects.sample import Sample
from gkms_jax.kernels.effects.variance import interaction_scores, normal_theory, sandwich
from gkms_jax.kernels.models.regression import Response, regress, sweep

N = 200


@pytest.fixture
def sample():
    random = np.random.default_rng(0)
    v, x, *m = random.standard_normal((5, N))
    y = m[0] * m[1] - x * m[2] + v + 0.1 * random.standard_normal(N)
    response = Response(y, np.arange(N), np.arange(N))
    return Sample(
        np.array([np.ones(N), v]), x[None], np.array(m), response, np.zeros(1), np.ones((1, 1))
    )


def test_a_sweep_passes_over_dependent_columns():
    a, b, y = np.random.default_rng(0).standard_normal((3, 30))
    columns = np.array([a, 0 * a, b, a - b, y])
    with numerics(float64=True):
        swept = jax.jit(sweep, static_argnums=1)(columns @ columns.T, 4)
    assert swept.pivots.tolist() == [True, False, True, False, False]
    np.testing.assert_allclose(
        np.asarray(swept.matrix)[[0, 2], 4], np.linalg.lstsq(columns[[0, 2]].T, y)[0]
    )


def test_cox_weights_are_repeated_rows(sample):
    from statsmodels.api import PHReg

    random = np.random.default_rng(1)
    time, event, counts = np.arange(N) // 3, random.random(N) < 0.6, random.poisson(1, N)
    counts[-6:] = 0  # leaves the last events with nobody at risk
    response = Response(event.astype(float), 3 * time, np.minimum(3 * time + 2, N - 1))
    design, rows = np.vstack([np.ones(N), sample.mediators]), np.repeat(np.arange(N), counts)
    with numerics(float64=True):
        fit = jax.device_get(
            jax.jit(regress, static_argnums=0)("cox", design, response, counts.astype(float))
        )
    expected = PHReg(time[rows], design[1:, rows].T, event[rows].astype(int), ties="breslow").fit()
    np.testing.assert_allclose(fit.coefficients, [0, *expected.params], atol=1e-7)


def test_resamples_draw_every_row_equally():
    with numerics():
        counts = np.asarray(
            jax.vmap(lambda i: resample_counts(root_key(0), i, 20))(np.arange(2000))
        )
    assert (counts.sum(axis=1) == 20).all()
    np.testing.assert_allclose(counts.mean(axis=0), 1, atol=0.08)
    assert (counts == 0).mean() == pytest.approx(0.95**20, abs=0.01)


def test_the_start_finds_the_products_and_replaced_columns_predict_alike(sample):
    job = Job(sample, {0: ""}, "gaussian", "boosting", 0, 0.95, "cpu", 0)
    random = np.random.default_rng(0)
    model = learner.fit(job, np.ones(N, int), jax.devices()[0], random)
    expected = np.zeros((6, 6))
    expected[3, 4], expected[2, 5] = 0.5, -0.5
    np.testing.assert_allclose(model.quadratic, expected + expected.T, atol=0.02)

    rows, values = learner.design_rows(job), 3 * random.standard_normal((6, N))
    by_hand = [model.predict(np.where(np.arange(6) == j, values.T, rows)) for j in range(6)]
    np.testing.assert_allclose(
        model.predict_replaced(rows, np.arange(6), values), by_hand, atol=1e-9
    )
    through_a_matrix = replace(model, on_cpu=False)  # the route that a GPU takes
    np.testing.assert_allclose(through_a_matrix.predict(rows), model.predict(rows), atol=1e-6)


def test_a_dependent_mediator_makes_a_resample_fail(sample):
    sample = sample._replace(mediators=sample.mediators * (np.arange(N) < [[N], [N], [1]]))
    with numerics(float64=True):
        effects = jax.jit(partial(linear_effects, family="gaussian"))
        assert np.isfinite(effects(sample, np.ones(N))[0]).all()
        assert np.isnan(effects(sample, 1.0 * (np.arange(N) > 0))[0]).all()


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_kernels_lower_for_cuda(sample, family):
    mesh = Mesh(np.array(jax.devices()), ("resamples",))

    def kernels(key, sample):
        return (
            normal_theory(sample, family=family),
            sandwich(sample, family=family),
            interaction_scores(sample._replace(interacting=np.arange(1)), family=family),
            resampled_effects(key, np.arange(8), sample, family=family, mesh=mesh),
            fit_start(sample, np.ones(N), family=family, most=4),
        )

    assert_lowers_for_cuda(kernels, root_key(0), sample, float64=True)


def test_both_gram_matrices_give_the_ridges_residuals():
    columns = np.random.default_rng(0).normal(size=(12, 7))
    of_subjects = columns @ columns.T
    with numerics(float64=True):
        tall, wide = overall.tall_ridge(columns, 3), overall.wide_ridge(of_subjects, 3)
        for ridge, gram in ((tall, columns.T @ columns), (wide, of_subjects)):
            spectrum = np.linalg.eigvalsh(gram)
            evenness = gmean(spectrum / spectrum.mean() + overall.LEAST_EVENNESS)
            expected = np.linalg.inv(of_subjects / (3 * evenness) + np.eye(12))
            ridge = jax.device_get(ridge)
            np.testing.assert_allclose(ridge(np.eye(12)), expected, atol=1e-12)
            np.testing.assert_allclose(ridge.squared_diagonal(), np.diag(expected @ expected))


def test_the_overall_kernels_lower_for_cuda(sample):
    def kernels(columns, basis, exposure):
        unit, _ = overall.unit_residuals(columns, basis[0], basis)
        wide = overall.wide_ridge(overall.add_block(np.zeros((N, N)), unit), 1.0)
        variables = basis, exposure, exposure, unit.T, np.arange(N)
        return overall.tall_ridge(unit, 1.0), overall.direct_and_total(
            wide, *variables, 9.0, most=2
        )

    arrays = sample.mediators.T, sample.background, sample.exposure
    assert_lowers_for_cuda(kernels, *arrays, float64=True)
