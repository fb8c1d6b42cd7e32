"""The lasso's steps for a GPU, run on the CPU against the CPU's own."""

from functools import partial

import jax
import numpy as np
import pytest

from gkms_jax.kernels.models import descent, lasso

D, N = 40, 120


def correlated(rho, seed=0):
    random = np.random.default_rng(seed)
    variables = rho**0.5 * random.normal(size=N) + (1 - rho) ** 0.5 * random.normal(size=(D, N))
    variables[-1] = 0  # padding
    return variables.astype(np.float32), variables[:5].sum(axis=0) + random.normal(size=N)


@pytest.fixture
def solve(monkeypatch):
    def on(platform, *arguments, **options):
        monkeypatch.setattr(
            jax.lax, "platform_dependent", lambda *values, **ways: ways[platform](*values)
        )
        return jax.jit(partial(lasso.solve.kernel, free=1, **options))(*arguments)

    return on


@pytest.mark.parametrize(
    ("family", "rho", "capacity"), [("gaussian", 0.9, None), ("binomial", 0.3, 24)]
)
def test_both_reach_one_optimum_in_about_as_many_rounds(solve, family, rho, capacity):
    variables, signal = correlated(rho)
    outcome = np.float32(signal if family == "gaussian" else signal > 0)[:, None]
    problem = variables, outcome, np.float32([0.2, 0.05, 0.02])
    options = {"family": family, "capacity": capacity}
    on_cpu, on_gpu = (solve(platform, *problem, **options) for platform in ("cpu", "default"))
    assert on_cpu.violation <= 1 and on_gpu.violation <= 1
    np.testing.assert_allclose(on_gpu.coefficients, on_cpu.coefficients, atol=5e-3)
    assert (on_gpu.coefficients[-1] == 0).all()
    assert on_gpu.rounds <= 2 * on_cpu.rounds


def test_a_gpus_start_is_never_uphill_even_after_too_few_steps():
    variables, signal = correlated(0.99)
    gram = variables @ variables.T / N
    random = np.random.default_rng(1)
    start = np.float32(random.normal(size=(D, 200)) * (random.random((D, 200)) < 0.3))
    start[-1] = 0
    gradient = np.float32(gram @ start - (variables @ signal / N)[:, None])
    thresholds = np.float32(np.geomspace(0.01, 3, 200) * np.ones((D, 1)))
    end = jax.jit(descent.by_splitting, static_argnums=4)(gram, gradient, start, thresholds, 1)
    move = np.asarray(end) - start
    rise = move * (gradient + gram @ move / 2) + thresholds * (np.abs(end) - np.abs(start))
    assert (rise.sum(axis=0) <= 0).all() and (rise.sum(axis=0) < 0).any()


def test_wide_unrolled_blocks_take_the_same_steps_as_narrow_ones():
    variables, signal = correlated(0.5)
    start = np.zeros((D, 1), np.float32)
    model = variables @ variables.T / N, np.float32(-variables @ signal / N)[:, None], start
    sweep = jax.jit(descent.by_coordinates, static_argnums=(5, 6))
    narrow, wide = (sweep(*model, start + 0.05, 0, 1, width) for width in (descent.BLOCK, 20))
    assert np.count_nonzero(narrow) > 5
    np.testing.assert_allclose(wide, narrow, atol=1e-5)
