"""Every kernel lowers for CUDA at full precision, and a second call compiles nothing."""

import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from lowering import assert_lowers_for_cuda
from studies import N, P, linear, roles

import gkms_jax as gkms
from gkms_jax.backend.runtime import root_key
from gkms_jax.kernels import path_a, threshold
from gkms_jax.kernels.clusters import Clusters
from gkms_jax.kernels.conditional import adafilter, held_out, tails
from gkms_jax.kernels.conditional import linear as conditional_linear
from gkms_jax.kernels.conditional import path_a as conditional_path_a
from gkms_jax.kernels.data import arrange, make_problem, unpaired_problem
from gkms_jax.kernels.knockoffs import copula, latent, sampler, sparse, svector
from gkms_jax.kernels.knockoffs.diagnostics import diagnose
from gkms_jax.kernels.knockoffs.spread import without_spread
from gkms_jax.kernels.models import permutation
from gkms_jax.kernels.padding import Real
from gkms_jax.selection.options import Options
from gkms_jax.simulation.planted import plant
from gkms_jax.simulation.replicates import replicate
from gkms_jax.simulation.settings import generate
from gkms_jax.statistics import screen

ROWS, GROUPS = np.ones((P, N), np.float32), np.arange(P, dtype=np.int32) // 2


def data(rows, family="gaussian"):
    outcome = rows[: {"cox": 2, "multinomial": 3}.get(family, 1)].T
    return arrange(rows[:1], rows[1:2], rows, outcome, family, (rows[1:4], rows[:3]))


def problem(key, rows, family="gaussian"):
    return make_problem(key, data(rows, family), rows, None, family)[0]


def sparse_knockoffs(key, rows, tiles=None, groups=None):
    factors, rest = sparse.shared_factors(key, rows)
    model = sparse.fit(factors, rest, sparse.correlated_predecessors(rest, 4), tiles, groups)
    return sparse.gaussian(key, model, rows, rows[:2])


def tree_importance(key, rows):
    nodes = jnp.zeros((2, 7), jnp.int32)
    trees = permutation.Trees(nodes, nodes * 1.0, nodes, nodes, nodes[:, 0])
    return permutation.importance(key, trees, rows.T, rows[:1].T, problem(key, rows), 2)


def sweep_batch(key, rows):
    def one(key):
        made = generate(key, 0.3, 0.3, 0.3, setting="cosine", n=N, p=P)
        return replicate(key, made, Options(0.2, gkms.Lasso(), rule="auto"))

    return jax.vmap(one)(jax.random.split(key, 2))


def glm(family, key, rows):
    return gkms.Lasso().measure(problem(key, rows, family), key)


def screening(key, rows):
    _, slope = screen._fitted(problem(key, rows))
    return screen._scores(rows, rows[:2], slope, curves=True)


def conditional_rule(key, rows):
    clusters = Clusters(*map(jnp.asarray, (np.arange(N) // 2, np.r_[:N:2], np.r_[1:N:2])))
    whole = data(rows)._replace(clusters=clusters)
    unpaired = unpaired_problem(whole, "gaussian")
    encoded = without_spread(latent.split(rows, whole.basis, weights=rows[0]))
    _, within = latent.by_level(encoded, clusters)
    innovations = sampler.innovations(within.rows @ within.rows.T, rows, GROUPS)
    log_p_a = conditional_path_a.log_p_values(whole._replace(weights=rows[0]), True)
    line = conditional_linear.fit(unpaired)
    log_p_b = conditional_linear.of_candidates(unpaired, line, innovations, GROUPS).log_p[:, 0]
    of_sets = conditional_linear.of_sets(unpaired, line, rows[:2, :P])
    fit = gkms.Basis().measure(unpaired, key)
    law = held_out.Law(encoded, innovations)
    values = held_out.redraw(law, GROUPS[:1], held_out.donors(key, rows[0]))
    score = held_out.score(unpaired, rows[0], fit.prediction, fit.predict(GROUPS[:1], values))
    least = adafilter.least_target(log_p_a, log_p_b)
    return least, tails.simes(log_p_b, GROUPS, P // 2), of_sets, score


def padded_analysis(key, rows):
    real = Real(*jnp.array([P - 1, N - 1]))
    scores, rank = latent.normal_scores(key, rows, real)
    whole = data(copula.settle_ties(key, scores, rank, rows[:2]))._replace(real=real)
    fit = gkms.Neural().measure(unpaired_problem(whole, "gaussian"), key)
    return fit.values, diagnose(rows, whole.mediators, whole.basis, None, real)


KERNELS = {
    "the conditional rule, with clusters": conditional_rule,
    "a batch of whole analyses": sweep_batch,
    "padding": padded_analysis,
    "planting": lambda key, rows: plant(key, rows.T, GROUPS[:3], 0.3, 0.3, n=N, shape="cosine"),
    "group knockoffs": lambda key, rows: sampler.fit(rows @ rows.T, GROUPS),
    "fixed-X": lambda key, rows: sampler.fixed_x(key, sampler.fit(rows @ rows.T), rows, rows[:1]),
    "wide copula": lambda key, rows: latent.normal_scores_in_chunks(key, jnp.tile(rows, (60, 1))),
    "sparse": sparse_knockoffs,
    "sparse groups": partial(sparse_knockoffs, tiles=np.arange(P).reshape(2, -1), groups=GROUPS),
    "spline path a": lambda key, rows: path_a.statistics(key, data(rows), GROUPS, True),
    "entry": lambda key, rows: gkms.Lasso(importance="entry").measure(problem(key, rows), key),
    "basis": lambda key, rows: gkms.Basis().measure(problem(key, rows), key),
    "neural": lambda key, rows: gkms.Neural().measure(problem(key, rows), key),
    "cross-validation": lambda key, rows: gkms.Lasso("cv").measure(problem(key, rows), key),
    "screen": screening,
    "tree importance": tree_importance,
    "e-values": lambda key, rows: threshold.decide(rows, 0.2),
    **{family: partial(glm, family) for family in ("binomial", "multinomial", "poisson", "cox")},
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_lower_for_cuda(name):
    assert_lowers_for_cuda(KERNELS[name], root_key(0), ROWS)


@pytest.mark.parametrize("method", svector.SOLVERS)
def test_solvers_lower_for_cuda_in_float64(method):
    assert "f64" in assert_lowers_for_cuda(
        partial(sampler.fit, method=method), np.eye(P), float64=True
    )


def test_select_runs_its_statistic_at_full_precision():
    class Spy:
        def measure(self, problem, key):
            self.text = (
                jax.jit(jnp.matmul).trace(problem.variables, problem.outcome).lower().as_text()
            )
            return np.ones(2 * P)

    gkms.select(**roles(linear()), statistic=(spy := Spy()), rule="knockoffs")
    assert "HIGHEST" in spy.text


@pytest.fixture
def compiled():
    """The names of the programs that any thread compiles, or reads from the cache."""
    names = []

    def note(event, _, fun_name=""):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)


@pytest.mark.parametrize("rule", ["knockoffs", "conditional"])
def test_a_second_call_of_nearly_the_same_size_compiles_nothing(compiled, rule):
    first, second = roles(linear(1)), roles(linear(2))
    smaller = {role: values[:-3] for role, values in second.items()}
    smaller["mediators"] = smaller["mediators"][:, :-2]
    threshold.decide._outermost.clear_cache()
    adafilter.least_target._outermost.clear_cache()
    gkms.select(**first, rule=rule)
    assert compiled
    compiled.clear()
    gkms.select(**smaller, rule=rule, seed=1, fdr=0.1)
    assert compiled == []


@pytest.mark.filterwarnings("ignore::gkms_jax.GkmsWarning")
@pytest.mark.parametrize("rule", ["knockoffs", "conditional"])
def test_a_new_layout_of_clusters_compiles_nothing(compiled, rule):
    options = {"statistic": "lasso", "rule": rule}
    gkms.select(**roles(linear()), clusters=np.arange(N) // 2, **options)
    compiled.clear()
    fewer = {role: values[:-5] for role, values in roles(linear()).items()}
    uneven = np.random.default_rng(0).integers(90, size=N - 5)
    result = gkms.select(**fewer, clusters=uneven, **options)
    assert result.settings["clusters"] == len(set(uneven))
    assert compiled == []


def test_importing_changes_no_setting_and_starts_no_backend():
    script = """
import os, sys, warnings, gkms_jax as gkms
assert "jax" not in sys.modules
import jax, matplotlib, pandas
from jax._src import xla_bridge
state = lambda: (dict(jax.config.values), dict(os.environ), repr(matplotlib.rcParams))
before = state()
for name in gkms.__all__:
    getattr(gkms, name)
assert state() == before and not xla_bridge.backends_are_initialized()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
